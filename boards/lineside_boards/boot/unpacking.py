"""A bundle's files and their bytecode, in a folder that Python can import from.

The folder is only a cache. Nothing in it is synced; each start checks it, and makes it again if need be.
"""

import hashlib
import math
import py_compile
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from lineside_boards.boot import bundle
from lineside_boards.boot.disk import Room

_STAMP = ".unpacked"
_BLOCK_BYTES = 4096
_BYTECODE_RATIO = 2.25
"""Bytecode's size over its source's. Lineside's own is 2.1."""


def holds(data: bytes, folder: Path) -> bool:
    """Return whether the folder is still as it was when that bundle was unpacked in it."""
    try:
        return (folder / _STAMP).read_bytes() == _digest(data, folder)
    except OSError:
        return False


def ensure(data: bytes, folder: Path) -> None:
    """Unpack the bundle, unless the folder already holds it. A failure leaves no folder."""
    if holds(data, folder):
        return
    files = bundle.read_files(data)
    discard(folder)
    try:
        _write(files, folder)
        (folder / _STAMP).write_bytes(_digest(data, folder))
    except OSError:
        discard(folder)
        raise


def discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)


def room_needed(files: Mapping[str, bytes]) -> Room:
    """Estimate what those files take once they are unpacked and compiled."""
    sources = [PurePosixPath(name) for name in files if name.endswith(".py")]
    folders = {folder for name in files for folder in PurePosixPath(name).parents}
    folders |= {source.parent / "__pycache__" for source in sources}
    sizes = [len(contents) for contents in files.values()]
    sizes += [round(_BYTECODE_RATIO * len(files[str(source)])) for source in sources]
    sizes += [_BLOCK_BYTES] * (len(folders) + 1)  # The last is for the stamp.
    return Room(size=sum(map(_in_blocks, sizes)), files=len(sizes))


def room_taken(*paths: Path) -> Room:
    """Measure what removing those files and folders would free."""
    found = [each for path in paths if path.exists() for each in (path, *path.rglob("*"))]
    return Room(size=sum(512 * each.lstat().st_blocks for each in found), files=len(found))


def _in_blocks(size: int) -> int:
    return max(1, math.ceil(size / _BLOCK_BYTES)) * _BLOCK_BYTES


def _write(files: Mapping[str, bytes], folder: Path) -> None:
    for name, contents in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
        if path.suffix == ".py":
            # Compiled here, to be under the stamp: Python would crash on bytecode that a power cut had torn.
            unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
            py_compile.compile(str(path), quiet=2, invalidation_mode=unchecked)


def _digest(data: bytes, folder: Path) -> bytes:
    digest = hashlib.sha256(data + str(sys.implementation.cache_tag).encode())
    for path in sorted(folder.rglob("*")):
        if path.name != _STAMP and path.is_file():
            digest.update(bytes(path.relative_to(folder)) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest().encode()
