"""Records as JSON, for the messages between boards on the ground and for the handover within a pair.

A record is a NamedTuple or a dataclass. It goes as a list of its fields in order, so that order is a format.
Every other value goes in its stored form.
"""

import dataclasses
import json
from collections import abc
from collections.abc import Callable
from enum import StrEnum
from functools import cache, lru_cache
from operator import attrgetter
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from lineside_firmware.runtime.part import annotations
from lineside_firmware.runtime.stored_forms import StateError, StoredAs, load_as

Record = TypeVar("Record")
_Flatten = Callable[[Any], Any]

# A message is sent again and again, so the last few that were read are worth remembering.
_MESSAGES_REMEMBERED = 256
_TEXTS_REMEMBERED = 64

_encode = json.JSONEncoder(separators=(",", ":"), check_circular=False).encode


@dataclasses.dataclass(frozen=True)
class OptionalTail:
    """Marks a field that is left off while it has its default, together with every field after it."""


@dataclasses.dataclass(frozen=True)
class OwnLine:
    """Marks a message's first field as text that goes before the JSON, on a line of its own."""


def pack(message: object) -> bytes:
    """Return a record as it is sent. One that has a single field goes as that field alone.

    Bytes are taken to be packed already.
    """
    kind: type = type(message)
    return _packer(kind)(message)


def unpack(kind: type[Record], data: bytes) -> Record:
    """Return the record that `pack` made those bytes from, or raise `StateError`."""
    try:
        fields = _fields_in(data, kind)
    except (ValueError, TypeError, RecursionError) as error:
        raise StateError(str(error)) from None
    return load_as(kind, fields)


def unpack_shared(kind: type[Record], data: bytes) -> Record:
    """Unpack a message that is sent again and again. The record is remembered, so never change it."""
    record: Record = _remembered(kind, data)  # type: ignore[arg-type]
    return record


_remembered = lru_cache(maxsize=_MESSAGES_REMEMBERED)(unpack)


def own_line_of(data: bytes) -> str:
    """Return the `OwnLine` field of a packed record, without the cost of reading the rest."""
    return data.partition(b"\n")[0].decode()


def as_characters(kind: type[StrEnum]) -> StoredAs:
    """Return the form in which a tuple of that enum is sent and stored: a character for each member."""

    @lru_cache(maxsize=_TEXTS_REMEMBERED)
    def load(text: str) -> tuple[StrEnum, ...]:
        return tuple(map(kind, text))

    return StoredAs("".join, load, {"characters of": [member.value for member in kind]})


def to_json(value: object) -> bytes:
    """Return a plain value as JSON with no spaces."""
    return _encode(value).encode()


def from_json(data: bytes) -> Any:
    return json.loads(data.decode())


def _fields_in(data: bytes, kind: type) -> Any:
    if _has_own_line(kind):
        return [own_line_of(data), *from_json(data.partition(b"\n")[2])]
    return [from_json(data)] if len(_field_names(kind)) == 1 else from_json(data)


@cache
def _packer(kind: type) -> Callable[[Any], bytes]:
    if kind is bytes:
        return bytes
    if not _is_record(kind):
        return to_json
    flatten = _flattener(kind) or tuple

    def with_own_line(record: Any) -> bytes:
        text, *rest = flatten(record)
        return f"{text}\n{_encode(rest)}".encode()

    if _has_own_line(kind):
        return with_own_line
    if len(_field_names(kind)) == 1:
        return lambda record: to_json(flatten(record)[0])
    return lambda record: to_json(flatten(record))


def _flattener(hint: Any) -> _Flatten | None:
    """Return what makes a value of that type fit for the JSON encoder, or None if it already is.

    A unit packs its handover in every cycle, so whatever the encoder can take as it is must cost nothing.
    """
    origin, inner = get_origin(hint), get_args(hint)
    if origin is Annotated:
        form = next((mark for mark in inner[1:] if isinstance(mark, StoredAs)), None)
        return form.save if form else _flattener(inner[0])
    if origin in (Union, UnionType):
        return _union_flattener(inner)
    if hint is bytes:
        return bytes.hex
    if _is_record(hint):
        return _record_flattener(hint)
    if origin in (dict, abc.Mapping):
        return _mapping_flattener(*inner)
    if origin is tuple and inner[-1:] != (...,):
        return _each_by_place([_flattener(each) for each in inner])
    if origin in (list, tuple, abc.Sequence):
        item = _flattener(inner[0])
        return None if item is None else lambda items: list(map(item, items))
    if isinstance(hint, type) and issubclass(hint, NoneType | int | float | str | tuple):
        return None
    raise TypeError(f"{hint} cannot be sent; allowed: a record, a list, a mapping, bytes or a plain value")


def _union_flattener(members: tuple[Any, ...]) -> _Flatten | None:
    flatteners = [_flattener(each) for each in members if each is not NoneType]
    if not any(flatteners):
        return None
    if len(flatteners) > 1 or (flatten := flatteners[0]) is None:
        raise TypeError(f"{members} cannot be told apart when they are sent")
    return lambda value: None if value is None else flatten(value)


def _mapping_flattener(key_hint: Any, value_hint: Any) -> _Flatten | None:
    """A mapping goes as a list of pairs, unless its keys are text."""
    flatten_key, flatten_value = _flattener(key_hint), _flattener(value_hint)
    if key_hint is str:
        if flatten_value is None:
            return None
        return lambda mapping: {key: flatten_value(value) for key, value in mapping.items()}
    if (flatten_pair := _each_by_place([flatten_key, flatten_value])) is None:
        return lambda mapping: list(mapping.items())
    return lambda mapping: list(map(flatten_pair, mapping.items()))


def _record_flattener(kind: Any) -> _Flatten | None:
    names, hints = _field_names(kind), annotations(kind)
    flatten_fields = _each_by_place([_flattener(hints[name]) for name in names])
    tails = [(place, name, _default(kind, name)) for place, name in _marked(kind, OptionalTail)]
    if issubclass(kind, tuple) and not tails:
        return flatten_fields
    values_of: _Flatten = attrgetter(*names) if len(names) > 1 else lambda each: (getattr(each, names[0]),)
    if flatten_fields is None and not tails:
        return values_of

    def flatten(record: Any) -> Any:
        values = flatten_fields(values_of(record)) if flatten_fields else values_of(record)
        for place, name, default in tails:
            if getattr(record, name) == default:
                return values[:place]
        return values

    return flatten


def _each_by_place(flatteners: list[_Flatten | None]) -> _Flatten | None:
    needed = [(place, flatten) for place, flatten in enumerate(flatteners) if flatten]

    def flatten_each(values: Any) -> list[Any]:
        flat = list(values)
        for place, flatten in needed:
            flat[place] = flatten(flat[place])
        return flat

    return flatten_each if needed else None


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))


@cache
def _field_names(kind: Any) -> tuple[str, ...]:
    if issubclass(kind, tuple):
        return tuple(kind._fields)
    return tuple(each.name for each in dataclasses.fields(kind) if each.init)


@cache
def _has_own_line(kind: Any) -> bool:
    return any(place == 0 for place, _ in _marked(kind, OwnLine))


def _marked(kind: Any, mark: type) -> list[tuple[int, str]]:
    """Return the place and the name of each field that has that mark."""
    hints = annotations(kind)
    return [
        (place, name)
        for place, name in enumerate(_field_names(kind))
        if any(isinstance(each, mark) for each in getattr(hints[name], "__metadata__", ()))
    ]


def _default(kind: Any, name: str) -> Any:
    return kind._field_defaults[name] if issubclass(kind, tuple) else getattr(kind, name)
