"""The keys of a pydantic model, in words: each one's default, what is allowed, and its meaning."""

import json
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from generate.markdown import either
from generate.source import TableError, field_docstring, find, hex_default

HEADINGS = ("Key", "Default", "Allowed", "Meaning")

_PLAIN_TYPES = {bool: "`true` or `false`", str: "text", Any: "any value"}
_NUMBERS = {int: "a whole number", float: "a number"}
_BOUNDS = {"ge": "of at least", "gt": "above", "le": "up to", "lt": "below"}


class Key(NamedTuple):
    """One row of a table of keys."""

    name: str
    default: str
    allowed: str
    meaning: str


def keys_of(model: type[BaseModel], names: Sequence[str]) -> Iterator[Key]:
    for name in names:
        field = model.model_fields[name]
        allowed = _allowed(field.annotation, field.metadata)
        default = f"`{in_hex}`" if (in_hex := hex_default(model, name)) else _default(field)
        yield Key(f"`{field.alias or name}`", default, allowed, field_docstring(model, name))


def field_names(listed: str) -> list[str]:
    """Return the names in a list with commas. An entry `module:Class` stands for all of that model's."""
    entries = filter(None, listed.split(","))
    return [name for entry in entries for name in (find(entry).model_fields if ":" in entry else [entry])]


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None:
        return "not set"
    if isinstance(value, BaseModel) and not value.model_fields_set:
        return "its keys' defaults"
    return "empty" if value in ("", [], {}, ()) else f"`{_toml(value)}`"


def _toml(value: object) -> str:
    match value:
        case Enum():
            return _toml(value.value)
        case BaseModel():
            return _toml(value.model_dump(exclude_unset=True))
        case Mapping():
            return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
        case list() | tuple():
            return f"[{', '.join(map(_toml, value))}]"
        case float():
            return f"{value:.12g}"
    return json.dumps(value, ensure_ascii=False)


def _allowed(kind: Any, rules: Sequence[object]) -> str:
    """Say what a type allows. The `rules` are pydantic's bounds on it."""
    origin, arguments = get_origin(kind) or kind, get_args(kind)
    if origin is Annotated:
        inner = [each.metadata if isinstance(each, FieldInfo) else [each] for each in arguments[1:]]
        return _allowed(arguments[0], [*(rule for each in inner for rule in each), *rules])
    if origin in (Union, UnionType):
        return either([_allowed(each, rules) for each in arguments if each is not NoneType])
    if origin is Literal or _is_a(kind, Enum):
        # Python caches a Literal whatever its order, so that order depends on what was imported first.
        return either([f"`{_toml(choice)}`" for choice in sorted(arguments) or kind])
    if kind in _NUMBERS:
        return _NUMBERS[kind] + _bounds(rules)
    if origin in (list, tuple, Sequence):
        entry = _allowed(arguments[0], []) if arguments else _PLAIN_TYPES[Any]
        return f"a list{_length(rules, 'entries')}, each {entry}"
    if origin in (dict, Mapping) or _is_a(kind, BaseModel):
        return f"a table{_length(rules, 'entries')}"
    if kind in _PLAIN_TYPES:
        return _PLAIN_TYPES[kind] + _length(rules, "characters")
    raise TableError(f"there are no words for the type {kind}; add them to docs/generate/fields.py")


def _bounds(rules: Sequence[object]) -> str:
    limits = {name: _number(limit) for name in _BOUNDS if (limit := _rule(rules, name)) is not None}
    if limits.keys() == {"ge", "le"}:
        return f" from {limits['ge']} to {limits['le']}"
    return " and".join(f" {_BOUNDS[name]} {limit}" for name, limit in limits.items())


def _length(rules: Sequence[object], things: str) -> str:
    least, most = _rule(rules, "min_length"), _rule(rules, "max_length")
    if most is None:
        return "" if not least else " that is not empty" if least == 1 else f" of at least {least} {things}"
    span = f"up to {most:,}" if not least else f"{most:,}" if least == most else f"{least} to {most:,}"
    return f" of {span} {things}"


def _rule(rules: Sequence[object], name: str) -> Any:
    """Return the limit of that name, or None. The last rule that gives one applies."""
    return next((getattr(rule, name) for rule in reversed(rules) if hasattr(rule, name)), None)


def _number(value: float) -> str:
    digits = f"{value:,}" if isinstance(value, int) else f"{value:,.15g}"
    return digits.replace("-", "\N{MINUS SIGN}")


def _is_a(kind: object, base: type) -> bool:
    return isinstance(kind, type) and issubclass(kind, base)
