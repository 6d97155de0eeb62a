"""The packages that a bundle carries besides Lineside: a user's own, and libraries from wheels.

Each lies in the slot as it would in an installation, with the metadata that names its entry points.
"""

import ast
import json
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from email.parser import BytesParser
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from lineside_boards import catalogue, device_types
from lineside_boards.boot import bundle
from lineside_boards.reading.errors import InputError, located, quoted
from lineside_tools.bundles import keys
from lineside_tools.bundles.contents import LAYERS

_OWN = {f"lineside_{layer}" for layer in LAYERS}
_PRIVATE_KEY = b"MC4CAQAwBQYDK2VwBCIEI"
"""How every Ed25519 private key begins, in PEM."""
_OF_THE_INSTALLER = ("RECORD", "INSTALLER", "REQUESTED", "direct_url.json")


class Package(NamedTuple):
    """One package, ready to go in a bundle."""

    name: str
    version: str
    files: Mapping[str, bytes]
    requires: list[Requirement]
    python: str
    compiled_for: str
    """Its wheel's tag, unless it runs on any computer."""


def gather(names: Iterable[str], wheels: Iterable[Path]) -> list[Package]:
    """Return those wheels and installed packages, and what they need that was installed from source."""
    found: dict[str, Package] = {}
    for path in wheels:
        with located(path):
            if (package := _from_wheel(path)).name in found:
                raise InputError(f"the bundle would have two wheels of {package.name}")
        found[package.name] = package
    waiting = [canonicalize_name(name) for name in names]
    while waiting:
        if (name := waiting.pop(0)) not in found:
            with located(f"the package {name}"):
                found[name] = package = _from_installation(name)
            waiting += (
                canonicalize_name(need.name) for need in package.requires if _is_from_source(need.name)
            )
    return sorted(found.values(), key=lambda package: package.name)


def _from_wheel(path: Path) -> Package:
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not each.is_dir()]
            if sum(each.file_size for each in members) > bundle.MAX_UNPACKED_BYTES:
                raise InputError(
                    f"unpacks to over {bundle.MAX_UNPACKED_BYTES >> 20} MiB, so no bundle can hold it"
                )
            placed = ((_place_of(each.filename), each) for each in members)
            return _package({place: archive.read(each) for place, each in placed if place})
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"is not a wheel, or is damaged: {error}") from None


def _place_of(member: str) -> str | None:
    """Return where a wheel's file goes in a slot. Scripts and headers go nowhere."""
    top, _, rest = member.partition("/")
    if not top.endswith(".data"):
        return member
    scheme, _, rest = rest.partition("/")
    return rest if scheme in ("purelib", "platlib") else None


def _from_installation(name: str) -> Package:
    try:
        found = metadata.distribution(name)
    except (metadata.PackageNotFoundError, ValueError):
        raise InputError("is not installed; install it here, or give its wheel with --wheel") from None
    is_editable = _origin(found).get("dir_info", {}).get("editable", False)
    listed = [
        each for each in found.files or () if not each.parts[0].endswith(("..", ".dist-info", ".egg-info"))
    ]
    paths = {each.as_posix(): Path(str(each.locate())) for each in listed}
    if is_editable or not paths:
        paths = dict(_source_files(found, with_neighbours=is_editable))
    try:
        files = {place: path.read_bytes() for place, path in paths.items() if _is_wanted(place)}
    except OSError as error:
        raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
    if not files:
        raise InputError("its code cannot be found; install it again, or give its wheel with --wheel")
    about = {name: found.read_text(name) for name in ("METADATA", "WHEEL", "entry_points.txt")}
    about["METADATA"] = about["METADATA"] or found.read_text("PKG-INFO")
    folder = f"{name.replace('-', '_')}-{found.version}.dist-info"
    return _package(files | {f"{folder}/{name}": text.encode() for name, text in about.items() if text})


def _source_files(found: metadata.Distribution, with_neighbours: bool) -> Iterator[tuple[str, Path]]:
    """Yield the files of a package that has no list of them, and of the modules beside it that it imports."""
    groups = (catalogue.GROUP, device_types.GROUP)
    names = [each.module.partition(".")[0] for each in found.entry_points if each.group in groups]
    names += (found.read_text("top_level.txt") or found.name.replace("-", "_").lower()).split()
    waiting = [place for name in dict.fromkeys(names) for place in _places(name)]
    seen = set(waiting)
    while waiting:
        top = waiting.pop()
        for path in sorted(top.rglob("*")) if top.is_dir() else [top]:
            if path.is_file():
                yield path.relative_to(top.parent).as_posix(), path
            for name in _imports(path) if with_neighbours and path.suffix == ".py" else ():
                beside = {place for place in _places(name) if place.parent == top.parent} - seen
                seen |= beside
                waiting += beside


def _places(module: str) -> list[Path]:
    """Return the folder or the file of a top-level module, without importing it."""
    if module in _OWN or not module.isidentifier() or (spec := find_spec(module)) is None:
        return []
    places = spec.submodule_search_locations or ([spec.origin] if spec.has_location and spec.origin else [])
    return [Path(place) for place in places]


def _imports(path: Path) -> Iterator[str]:
    try:
        tree = ast.parse(path.read_bytes())
    except (OSError, SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (each.name.partition(".")[0] for each in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _origin(found: metadata.Distribution) -> Mapping[str, Mapping[str, bool]]:
    """Return what pip recorded of a package that came from no index."""
    try:
        return dict(json.loads(found.read_text("direct_url.json") or "{}"))
    except (ValueError, TypeError):
        return {}


def _is_from_source(name: str) -> bool:
    try:
        return not {"dir_info", "vcs_info"}.isdisjoint(_origin(metadata.distribution(name)))
    except metadata.PackageNotFoundError:
        return False


def _is_wanted(place: str) -> bool:
    """Leave out bytecode, and what editors and installers leave behind."""
    path = PurePosixPath(place)
    is_hidden = any(part == "__pycache__" or (part[0] == "." and part != "..") for part in path.parts)
    is_installers = path.parts[0].endswith(".dist-info") and path.name in _OF_THE_INSTALLER
    return not (is_hidden or is_installers or place.endswith((".pyc", "~")))


def _package(files: Mapping[str, bytes]) -> Package:
    files = {place: contents for place, contents in files.items() if _is_wanted(place)}
    about = [place for place in files if place.endswith(".dist-info/METADATA") and place.count("/") == 1]
    fields = BytesParser().parsebytes(files[about[0]] if len(about) == 1 else b"", headersonly=True)
    if not (fields["Name"] and fields["Version"]):
        raise InputError("is not a wheel: it has no METADATA with a name and a version")
    if (name := canonicalize_name(fields["Name"])) == "lineside":
        raise InputError("every bundle carries Lineside itself; to choose its code, give --source")
    for place, contents in files.items():
        _check_file(place, contents)
    try:
        needs = [Requirement(text) for text in fields.get_all("Requires-Dist", ())]
    except InvalidRequirement as error:
        raise InputError(f"has a requirement that cannot be read: {str(error).splitlines()[0]}") from None
    wheel = BytesParser().parsebytes(files.get(about[0].replace("METADATA", "WHEEL"), b""))
    return Package(
        name=name,
        version=fields["Version"],
        files=files,
        requires=[
            each for each in needs if "extra" not in str(each.marker) and each.name.lower() != "lineside"
        ],
        python=fields.get("Requires-Python", ""),
        compiled_for=_compiled_for(wheel.get_all("Tag", [])),
    )


def _compiled_for(tags: list[str]) -> str:
    if not tags or any(tag.endswith("-none-any") for tag in tags):
        return ""
    return "-".join(
        ".".join(dict.fromkeys(part)) for part in zip(*(tag.split("-") for tag in tags), strict=False)
    )


def _check_file(place: str, contents: bytes) -> None:
    path = PurePosixPath(place)
    if not bundle.is_plain_path(place):
        raise InputError(
            f"has the file {quoted(place)}; a bundle's paths have only letters, digits, dots and hyphens"
        )
    if path.parts[0] in (*_OWN, bundle.BOARD_FILE):
        raise InputError(f"has the file {place}, which would replace a part of Lineside")
    if len(path.parts) == 1 and path.suffix == ".pth":
        raise InputError(f"needs its {place}, which works only in an installation; install it on the board")
    if path.name in (keys.SIGNING, keys.SITE) or _PRIVATE_KEY in contents.replace(b"\0", b""):
        raise InputError(f"its {place} holds a secret key, which must never be in a bundle")
