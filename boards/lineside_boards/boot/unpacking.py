"""A bundle's files and their bytecode, in a folder that Python can import from.

The folder is only a cache. Nothing in it is synced; each start checks it, and makes it again if need be.
"""

import hashlib
import py_compile
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from lineside_boards.boot import bundle

_STAMP = ".unpacked"


def ensure(data: bytes, folder: Path) -> None:
    with suppress(OSError):
        if (folder / _STAMP).read_bytes() == _digest(data, folder):
            return
    files = bundle.read_files(data)
    shutil.rmtree(folder, ignore_errors=True)
    for name, contents in files.items():
        (path := folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(contents)
        if path.suffix == ".py":
            # Compiled here, to be under the stamp: Python would crash on bytecode that a power cut had torn.
            unchecked = py_compile.PycInvalidationMode.UNCHECKED_HASH
            py_compile.compile(str(path), quiet=2, invalidation_mode=unchecked)
    (folder / _STAMP).write_bytes(_digest(data, folder))


def _digest(data: bytes, folder: Path) -> bytes:
    digest = hashlib.sha256(data + str(sys.implementation.cache_tag).encode())
    for path in sorted(folder.rglob("*")):
        if path.name != _STAMP and path.is_file():
            digest.update(bytes(path.relative_to(folder)) + hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest().encode()
