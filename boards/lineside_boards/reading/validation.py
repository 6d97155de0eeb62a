"""Checks data against a pydantic model, and says what was found and what is allowed."""

from collections.abc import Collection, Iterator, Mapping, Sequence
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
    if not isinstance(kind, str) or kind not in types:
        raise InputError(f"{key}: {unknown('type', kind, types)}")
    return kind, rest


def typed(models: Mapping[str, type[Model]], table: Mapping[str, Any], key: str) -> Model:
    """Validate a table against the model that its `type` names."""
    kind, rest = split_type(models, table, key)
    return validate(models[kind], rest, key)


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


def _allowed(field: FieldInfo | None) -> str:
    words = [_TYPES[option] for option in types_of(field) if option in _TYPES]
    if field is None or not words:
        return " or ".join(choices(field))
    bounds = {name: getattr(rule, name) for name in _BOUNDS for rule in field.metadata if hasattr(rule, name)}
    return " ".join([" or ".join(words), *(f"{_BOUNDS[name]} {limit}" for name, limit in bounds.items())])
