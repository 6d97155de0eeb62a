"""Bundles, format 1: three lines of text, and then a tar.xz. docs/reference/flashing.md describes it.

Nothing here trusts a bundle, but only `maintenance.signing` can say who made it.
"""

import base64
import hashlib
import io
import json
import lzma
import re
import tarfile
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from typing import Any, NamedTuple

from lineside_firmware.maintenance.protocol import RefusedError

MAGIC = b"lineside-bundle "
FORMAT = 1
BOARD_FILE = "board.toml"
MAX_HEAD_BYTES = 2500
MAX_BYTES = 8 << 20
MAX_UNPACKED_BYTES = 32 << 20
MAX_FILES = 5000

VERSION = re.compile(r"[0-9]{1,9}(\.[0-9]{1,9}){0,2}")
_PATH = re.compile(r"(\w[\w.+-]{0,99}/){0,12}\w[\w.+-]{0,99}", re.ASCII)


class Manifest(NamedTuple):
    type: str
    version: str
    python: str
    requires: list[str]
    requires_for_devices: list[str]
    """What only the Linux back end needs."""
    size: int
    sha256: str
    """This and `size` are of the archive."""
    packages: Sequence[str] = ()
    """Those that it carries besides Lineside, each with its version."""
    compiled: Mapping[str, str] = {}
    """The wheel's tag of each of those that runs only on some computers."""


class Head(NamedTuple):
    manifest: Manifest
    signed: bytes
    signature: bytes
    text: bytes

    @property
    def sha256(self) -> str:
        """Of all that is signed, so it stays the same when another key signs the bundle."""
        return hashlib.sha256(self.signed).hexdigest()


def version_key(version: str) -> tuple[int, ...]:
    return (*map(int, version.split(".")), 0, 0)[:3]


def assemble(about: Mapping[str, Any], files: Mapping[str, bytes], sign: Callable[[bytes], bytes]) -> bytes:
    """The same files and key always give the same bytes."""
    return seal(about, pack(files), sign)


def pack(files: Mapping[str, bytes]) -> bytes:
    """Return an archive. A board repeats this to apply a patch, so a change here makes patches fail."""
    with tarfile.open(fileobj=(raw := io.BytesIO()), mode="w") as tar:
        for name in sorted(files):
            entry = tarfile.TarInfo(name)
            entry.size = len(files[name])
            tar.addfile(entry, io.BytesIO(files[name]))
    filters = [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 20}]
    return lzma.compress(raw.getvalue(), filters=filters)


def seal(about: Mapping[str, Any], archive: bytes, sign: Callable[[bytes], bytes]) -> bytes:
    manifest = {**about, "size": len(archive), "sha256": hashlib.sha256(archive).hexdigest()}
    signed = b"%s%d\n%s\n" % (MAGIC, FORMAT, json.dumps(manifest).encode())
    return signed + base64.b64encode(sign(signed)) + b"\n" + archive


def signed_again(data: bytes, sign: Callable[[bytes], bytes]) -> bytes:
    """Return the same bundle, with another key's signature in place of its own."""
    head = read_head(data)
    return head.signed + base64.b64encode(sign(head.signed)) + b"\n" + data[len(head.text) :]


def is_plain_path(name: str) -> bool:
    return bool(_PATH.fullmatch(name))


def read_head(data: bytes) -> Head:
    lines = data[:MAX_HEAD_BYTES].split(b"\n", 3)
    if not data.startswith(MAGIC):
        raise RefusedError("it is not a Lineside bundle")
    if (found := lines[0].removeprefix(MAGIC)) != b"%d" % FORMAT:
        if found.endswith(b"\r"):
            raise RefusedError("the bundle was copied as text, which has altered it; copy it as binary")
        shown = found[:9].decode(errors="replace")
        raise RefusedError(f"the bundle's format is {shown}, but this release reads format {FORMAT}")
    try:
        first, text, signature, _ = lines
        fields = json.loads(text)
        manifest = Manifest(**{name: fields[name] for name in Manifest._fields if name in fields})
        if not _is_well_formed(manifest):
            raise ValueError
        signed = b"%s\n%s\n" % (first, text)
        head = Head(manifest, signed, base64.b64decode(signature, validate=True), signed + signature + b"\n")
    except (ValueError, LookupError, TypeError, RecursionError):
        raise RefusedError("the bundle's manifest is damaged or cut short") from None
    if (size := len(head.text) + manifest.size) > MAX_BYTES:
        raise RefusedError(f"the bundle is too large: {size} bytes; allowed: {MAX_BYTES >> 20} MiB")
    return head


def read_files(data: bytes) -> dict[str, bytes]:
    """Check all of the archive, in memory, and return its files by path."""
    head = read_head(data)
    archive, size = data[len(head.text) :], head.manifest.size
    if len(archive) < size:
        raise RefusedError(f"the bundle is cut short, by {size - len(archive)} bytes")
    if hashlib.sha256(archive).hexdigest() != head.manifest.sha256:
        raise RefusedError("the bundle has been altered: its contents do not match its checksum")
    files = unpack(archive)
    folders = {name[: slash.start()] for name in files for slash in re.finditer("/", name)}
    if both := sorted(folders & files.keys()):
        raise RefusedError(f"the bundle has {both[0]!r} as a file and as a folder")
    if BOARD_FILE not in files:
        raise RefusedError(f"the bundle has no {BOARD_FILE}")
    return files


def unpack(archive: bytes) -> dict[str, bytes]:
    """Return an archive's files by path. Its size is limited, and none of them can lead out of a slot."""
    try:
        unpacker = lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=128 << 20)
        raw = unpacker.decompress(archive, MAX_UNPACKED_BYTES + 1)
        if len(raw) > MAX_UNPACKED_BYTES:
            raise RefusedError(f"the bundle is too large: it unpacks to over {MAX_UNPACKED_BYTES >> 20} MiB")
        with tarfile.open(fileobj=io.BytesIO(raw), mode="r:") as tar:
            return _members(tar, raw)
    except (lzma.LZMAError, tarfile.TarError, ValueError, OverflowError) as error:
        raise RefusedError(f"the bundle's archive cannot be read: {error}") from None


def _members(tar: tarfile.TarFile, raw: bytes) -> dict[str, bytes]:
    files: dict[str, bytes] = {}
    for entry in tar:
        name = entry.name
        if not is_plain_path(name):
            raise RefusedError(f"the bundle's path {name[:120]!r} is not a plain one inside its slot")
        if not entry.isreg() or entry.issparse():
            raise RefusedError(
                f"the bundle's {name!r} is a link or a device, which could lead out of its slot"
            )
        if name in files:
            raise RefusedError(f"the bundle has {name!r} twice")
        if len(files) == MAX_FILES:
            raise RefusedError(f"the bundle is too large: it has over {MAX_FILES} files")
        files[name] = raw[entry.offset_data : entry.offset_data + entry.size]
    return files


def _is_well_formed(manifest: Manifest) -> bool:
    lists = (manifest.requires, manifest.requires_for_devices, manifest.packages or [])
    if not (all(type(each) is list for each in lists) and isinstance(manifest.compiled, Mapping)):
        return False
    texts = [manifest.type, manifest.version, manifest.python, manifest.sha256, *manifest.compiled.values()]
    return (
        all(type(text) is str for text in chain(texts, *lists))
        and bool(VERSION.fullmatch(manifest.version))
        and type(manifest.size) is int
        and manifest.size > 0
    )
