"""Checks data against a pydantic model, and says what was found and what is allowed."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from copy import deepcopy
from types import NoneType
from typing import Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo
from pydantic_core import ErrorDetails

from lineside_boards.reading.errors import InputError, quoted, unknown

Model = TypeVar("Model", bound=BaseModel)

_MAX_PROBLEMS = 10
_TYPES = {int: "a whole number", float: "a number", bool: "true or false", str: "text in quotes"}
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


def validate(model: type[Model], data: object, key: str = "") -> Model:
    """`key` is where the data sits in its file. Entries of a list are counted from 1."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        if (respelt := _respelt(data, error.errors())) is not None:
            return validate(model, respelt, key)
        # A misspelt key also makes the right one missing, so it is the one to read first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        lines = [_explain(model, problem, key) for problem in problems[:_MAX_PROBLEMS]]
        raise InputError("\n".join(lines)) from None


def split_type(types: Collection[str], table: Mapping[str, Any], key: str) -> tuple[str, dict[str, Any]]:
    """Return a table's `type`, and its other keys."""
    rest = dict(table)
    if "type" not in rest:
        raise InputError(f"{key}.type: is missing; give one of {', '.join(types)}")
    kind = rest.pop("type")
    if not isinstance(kind, str) or spelt(kind, types) not in types:
        raise InputError(f"{key}: {unknown('type', kind, types)}")
    return spelt(kind, types), rest


def typed(models: Mapping[str, type[Model]], table: Mapping[str, Any], key: str) -> Model:
    """Validate a table against the model that its `type` names."""
    kind, rest = split_type(models, table, key)
    return validate(models[kind], rest, key)


def spelt(found: str, allowed: Collection[str]) -> str:
    """Return the choice that differs from what was found only in letter case, or else what was found."""
    same = [choice for choice in allowed if choice.casefold() == found.casefold()]
    return same[0] if len(same) == 1 else found


def _respelt(data: object, problems: Sequence[ErrorDetails]) -> object:
    """Return a copy with each choice in its own letter case, or None if that would mend nothing."""
    if not (wrong := [each for each in problems if each["type"] in ("literal_error", "enum")]):
        return None
    copy, is_mended = deepcopy(data), False
    for problem in wrong:
        holder, name = _holder(copy, problem["loc"])
        if holder is not None and isinstance(found := holder[name], str):
            holder[name] = spelt(found, re.findall("'([^']*)'", problem["ctx"]["expected"]))
            is_mended |= found == problem["input"] != holder[name]
    return copy if is_mended else None


def _holder(data: Any, path: Sequence[int | str]) -> tuple[Any, int | str]:
    """Return the table or list that holds the value at a path, and the value's key or index there."""
    found: tuple[Any, int | str] = None, ""
    for part in path:
        # A path also names the branches of a union, which are not in the data.
        if part in (data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()):
            found, data = (data, part), data[part]
    return found


def _explain(model: type[BaseModel], problem: ErrorDetails, key: str) -> str:
    path, kind = problem["loc"], problem["type"]
    owner, field = _follow(model, path)
    if kind == "extra_forbidden":
        path, text = path[:-1], str(unknown("key", path[-1], owner.model_fields))
    elif kind == "value_error":
        text = str(problem["ctx"]["error"])
    elif kind == "missing":
        text = "is missing" + (f"; give {allowed}" if (allowed := _allowed(field)) else "")
    elif kind == "literal_error" and choices(field):
        text = str(unknown("value", problem["input"], choices(field)))
    elif kind == "list_type" and isinstance(problem["input"], dict):
        text = f"found one table; allowed: a list of them, each headed with double brackets, [[{path[-1]}]]"
    elif kind in ("model_type", "dict_type", "list_type"):
        text = f"found {quoted(problem['input'])}; allowed: a {'list' if kind == 'list_type' else 'table'}"
    else:
        plain = kind not in ("string_too_short", "string_too_long") and _allowed(field)
        reason = f"allowed: {plain}" if plain else problem["msg"].lower()
        text = f"found {quoted(problem['input'])}; {reason}"
    for part in path:
        name = part if str(part).isprintable() else quoted(part)
        key += f"[{part + 1}]" if isinstance(part, int) else f".{name}" if key else str(name)
    return f"{key}: {text}" if key else text


def _follow(model: type[BaseModel], path: Sequence[int | str]) -> tuple[type[BaseModel], FieldInfo | None]:
    """Return the model that holds the path's last key, and that key's field if it has one."""
    owner, field = model, None
    inner: Any = model
    for part in path:
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            owner, field = inner, inner.model_fields.get(str(part))
            inner = next(types_of(field), None)
        else:
            inner, field = (get_args(inner) or [None])[-1], None
    return owner, field


def types_of(field: FieldInfo | None) -> Iterator[Any]:
    if field is not None:
        options = get_args(field.annotation)
        yield from (o for o in options if o is not NoneType) if NoneType in options else [field.annotation]


def choices(field: FieldInfo | None) -> list[str]:
    return [str(value) for o in types_of(field) if get_origin(o) is Literal for value in get_args(o)]


def bounds(field: FieldInfo) -> dict[str, float]:
    """Return a number's limits, by pydantic's names for them: `ge`, `gt`, `le` and `lt`."""
    return {name: getattr(rule, name) for name in _BOUNDS for rule in field.metadata if hasattr(rule, name)}


def _allowed(field: FieldInfo | None) -> str:
    words = [_TYPES[option] for option in types_of(field) if option in _TYPES]
    if field is None or not words:
        return " or ".join(choices(field))
    limits = (f"{_BOUNDS[name]} {limit}" for name, limit in bounds(field).items())
    return " ".join([" or ".join(words), *limits])
