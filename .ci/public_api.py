"""An extension that limits `griffe check` to the public API of the release. `.ci/api-check` loads it.

The command compares one package, and takes every name without an underscore as public. So this extension
loads all five packages, hides their contents, and lists each public name in the package that is compared.
"""

import os
import pkgutil
import re
import subprocess
from typing import Any

import griffe

COMPARED_PACKAGE = "lineside_tools"
OTHER_PACKAGES = ("lineside_hal", "lineside_firmware", "lineside_boards", "lineside_hil")
API_PAGE = "docs/api.md"
"""Its path in the released commit."""

# The page promises these to a plant, although their classes are internal. Each path leads through the type
# of an attribute or a result, so those classes may move or be renamed.
REACHED_THROUGH_THE_WORLD = (
    *(f"lineside_hil.World.scheduler.{name}" for name in ("now", "at", "timer")),
    "lineside_hil.World.trace.log",
    *(f"lineside_hil.World.add_board.{name}" for name in ("set", "put", "outputs", "watch")),
)


class PublicApi(griffe.Extension):
    """Shows griffe only the public API, first in the release and then in this tree."""

    def __init__(self) -> None:
        self._importable_paths = released_paths()
        self._is_release = True

    def on_package(self, *, pkg: griffe.Module, loader: griffe.GriffeLoader, **kwargs: Any) -> None:
        if pkg.name != COMPARED_PACKAGE:
            return
        for package in OTHER_PACKAGES:
            loader.load(package, try_relative_path=False)
        for member in pkg.members.values():
            member.public = False
        for path in (*self._importable_paths, *REACHED_THROUGH_THE_WORLD):
            found = find(path, loader.modules_collection)
            if self._is_release and found is None:
                raise SystemExit(f"error: {path} cannot be checked, because the release does not have it")
            # griffe reports a name that is left out here as removed.
            if found is not None and (self._is_release or self._works_when_run(path)):
                if isinstance(found, griffe.Class):
                    follow_renamed_methods(found)
                    describe_named_tuple(found)
                pkg.members[path] = listed = griffe.Alias(path, found, parent=pkg)
                listed.public = True
        self._is_release = False

    def _works_when_run(self, path: str) -> bool:
        """Some packages load their names on first use, in a `__getattr__` that griffe cannot read."""
        if path not in self._importable_paths:
            return True
        try:
            pkgutil.resolve_name(":".join(path.rsplit(".", 1)))
        except (AttributeError, ImportError):
            return False
        return True


def released_paths() -> list[str]:
    """Return each name in the released page's table of modules, and each longer path below that table."""
    command = ["git", "show", f"{os.environ['LINESIDE_RELEASE']}:{API_PAGE}"]
    page = subprocess.run(command, check=True, capture_output=True, encoding="utf-8").stdout
    table, _, rest = page.partition("| Module | Names |\n| --- | --- |\n")[2].partition("\n\n")
    if not table:
        raise SystemExit(f"error: the release's {API_PAGE} has no table of modules and names")
    paths, module = [], ""
    for row in table.splitlines():
        _, module_cell, names_cell, _ = row.split("|")
        # A row with an empty first cell continues the row above it.
        module = module_cell.strip(" `") or module
        paths += [f"{module}.{name}" for name in re.findall(r"`(\w+)`", names_cell)]
    return paths + re.findall(r"`(lineside_\w+(?:\.\w+)+)`", rest)


def find(path: str, modules: griffe.ModulesCollection) -> griffe.Object | None:
    """Return the definition that a dotted path leads to, or None if there is none."""
    package, *names = path.split(".")
    try:
        found: griffe.Object = modules[package]
        for name in names:
            found = definition_of(class_behind(found).all_members[name])
    except (KeyError, griffe.AliasResolutionError):
        return None
    return found


def class_behind(found: griffe.Object) -> griffe.Object:
    """Return the class of an attribute or of a function's result. A module or a class stands for itself."""
    if isinstance(found, griffe.Function):
        expression = found.returns
    elif isinstance(found, griffe.Attribute):
        expression = found.annotation or found.value
    else:
        return found
    path = expression.canonical_path if isinstance(expression, griffe.Expr) else str(expression)
    return definition_of(found.modules_collection[path])


def definition_of(member: griffe.Object | griffe.Alias) -> griffe.Object:
    """Follow imports, and `old_name = new_name` where it keeps a renamed class or function working."""
    found = member.final_target if isinstance(member, griffe.Alias) else member
    if isinstance(found, griffe.Attribute) and isinstance(found.value, griffe.ExprName) and found.parent:
        named = found.parent.members.get(found.value.name)
        if named is not None and named is not found and (named.is_class or named.is_function):
            return definition_of(named)
    return found


def follow_renamed_methods(cls: griffe.Class) -> None:
    """Let griffe compare a method's old name with the method, and not with an attribute."""
    for name, member in cls.members.items():
        if isinstance(member, griffe.Attribute) and (method := definition_of(member)) is not member:
            cls.members[name] = griffe.Alias(name, method, parent=cls)


def describe_named_tuple(cls: griffe.Class) -> None:
    """Give a named tuple its constructor, so that griffe compares the order and defaults of its fields."""
    if "NamedTuple" not in map(str, cls.bases):
        return
    kind = griffe.ParameterKind.positional_or_keyword
    fields = (
        griffe.Parameter(field.name, kind=kind, default=field.value)
        for field in cls.members.values()
        if isinstance(field, griffe.Attribute) and "property" not in field.labels
    )
    constructor = griffe.Function("__new__", parameters=griffe.Parameters(*fields), lineno=cls.lineno)
    cls.set_member("__new__", constructor)
