"""The code that goes into a bundle. `contents.toml` names it."""

from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from lineside_boards.reading import InputError, read_toml, validate
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Params

FORMAT = 1
LAYERS = ("hal", "firmware", "boards", "hil", "tools")
LIST = "bundles/contents.toml"
"""Its path in `lineside_tools`."""


class Contents(Params):
    """The packages and the modules that a bundle carries, by their import names."""

    packages: list[str]
    modules: list[str]


def code_files(source: Path | None = None) -> dict[str, bytes]:
    """Return each file by its path in the bundle, from the clone `source` or else from this installation."""
    roots = {f"lineside_{layer}": _root(layer, source) for layer in LAYERS}
    listing = roots["lineside_tools"] / LIST
    if source is not None and not listing.parent.joinpath("__init__.py").exists():
        paths = list(_of_the_first_release(roots))
    else:
        with located(listing):
            paths = list(_listed(validate(Contents, read_toml(listing, FORMAT)), roots))
    return {
        path.relative_to(root.parent).as_posix(): path.read_bytes()
        for root in roots.values()
        for path in paths
        if path.is_relative_to(root) and not path.name.startswith(".")  # Editors leave hidden files.
    }


def _root(layer: str, source: Path | None) -> Path:
    package = f"lineside_{layer}"
    folder = source / layer / package if source else Path(import_module(package).__path__[0])
    if not (folder / "__init__.py").is_file():
        raise InputError(f"{source}: is not a clone of Lineside, as it has no {layer}/{package}")
    return folder


def _listed(contents: Contents, roots: dict[str, Path]) -> Iterator[Path]:
    for name in (*contents.packages, *contents.modules):
        top, *parts = name.split(".")
        if top not in roots or not all(part.isidentifier() for part in parts):
            raise InputError(f"{name} is not a part of Lineside")
        place, is_package = roots[top].joinpath(*parts), name in contents.packages
        parents = [roots[top].joinpath(*parts[:depth], "__init__.py") for depth in range(len(parts))]
        for path in (*parents, place / "__init__.py" if is_package else place.with_suffix(".py")):
            if not path.is_file():
                raise InputError(f"it lists {name}, but there is no {path}")
            yield path
        if is_package:
            yield from place.rglob("*.py")


def _of_the_first_release(roots: dict[str, Path]) -> Iterator[Path]:
    """That release has no list. Its boards need only the top-level modules of the rig and of the tools."""
    for package, root in roots.items():
        yield from root.glob("*.py" if package in ("lineside_hil", "lineside_tools") else "**/*.py")
