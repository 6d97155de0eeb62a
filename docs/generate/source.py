"""What the tables read from the source code: objects by name, and docstrings."""

import ast
import inspect
import pkgutil
import re
import textwrap
from functools import cache
from itertools import pairwise
from typing import Any


class TableError(Exception):
    """A table cannot be made, because its marker is wrong or the code lacks something."""


def find(name: str) -> Any:
    """Return the object that `module:name` names."""
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise TableError(f"cannot find {name}: {error}") from None


def summary(model: type) -> str:
    """Return the first paragraph of a class's own docstring."""
    if not model.__doc__:
        raise TableError(f"{model.__module__}:{model.__qualname__} has no docstring")
    return inspect.cleandoc(model.__doc__).split("\n\n")[0]


def field_docstring(model: type, field: str) -> str:
    """Return the docstring under a field, in the nearest class that has one."""
    for owner in model.__mro__:
        if field in inspect.get_annotations(owner) and field in _field_docstrings(owner):
            return _field_docstrings(owner)[field]
    raise TableError(
        f"{model.__module__}:{model.__qualname__} has no docstring under its field {field}; "
        "write a sentence there that says what the key means"
    )


def hex_default(model: type, field: str) -> str | None:
    """Return a field's default as the source writes it, if that is in hex, as a chip's address is."""
    found = re.search(rf"^    {field}: .* = (0x\w+)$", inspect.getsource(model), re.MULTILINE)
    return found[1] if found else None


@cache
def _field_docstrings(model: type) -> dict[str, str]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    assert isinstance(definition, ast.ClassDef)
    docstrings = {}
    for statements in pairwise(definition.body):
        match statements:
            case ast.AnnAssign(target=ast.Name(id=field)), ast.Expr(value=ast.Constant(value=str(text))):
                docstrings[field] = text
    return docstrings
