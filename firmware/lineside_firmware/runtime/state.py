"""A controller's state: the fields that it declares with `Kept`, under names that outlive any renaming."""

import inspect
from collections import abc, deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, Union, get_args, get_origin

from lineside_firmware.runtime.part import Part, annotations, is_part
from lineside_firmware.runtime.stored_forms import StateError, StoredAs, form_of, listed, pairs_in

_ABSENT: Any = object()


@dataclass(frozen=True)
class Kept:
    """Marks a field as state, as in `_due: Annotated[Nanos, Kept("due")]`.

    State is whatever `step` changes. What follows from the ports and the settings alone is not kept.
    """

    name: str
    """What it is stored as. This is a format, whereas the attribute's name can change freely."""
    make: Callable[[Any, Any], Part] | None = None
    """For parts that come and go: it takes the owner and the part's key or index, and returns a new part.

    The fields that are declared before this one have been restored by then.
    """


@dataclass(frozen=True)
class Scratch:
    """Marks a field that changes but is no state: a cache, or a value that each cycle sets before its use."""


class _Field(NamedTuple):
    attribute: str
    mark: Kept
    hint: Any
    form: StoredAs | None
    """None if it holds parts."""


def save_state(part: Part, before_each_part: Callable[[], None] = lambda: None) -> dict[str, Any]:
    """Return a copy of a part's state that JSON can hold. A field that has not been set yet is left out."""

    def save(part: Part, hint: Any) -> dict[str, Any]:
        before_each_part()
        if not isinstance(part, Part):
            raise StateError(f"found {part!r:.60} in a field that is declared to hold a part")
        return {
            field.mark.name: field.form.save(value) if field.form else save_parts(value, field.hint)
            for field in _fields_of(part, hint)
            if (value := getattr(part, field.attribute, _ABSENT)) is not _ABSENT
        }

    def save_parts(value: Any, hint: Any) -> Any:
        shape, inner = _shape(hint)
        if value is None:
            return None
        if shape is Part:
            return save(value, inner[0])
        if shape is list:
            return [save_parts(each, inner[0]) for each in value]
        pairs = [[form_of(inner[0]).save(key), save_parts(each, inner[1])] for key, each in value.items()]
        return dict(pairs) if inner[0] is str else pairs

    return save(part, type(part))


def restore_state(part: Part, saved: Mapping[str, Any]) -> None:
    """Lay a saved state over a part that has just started. A field that it lacks keeps its first value."""
    _restore(part, type(part), saved)


def state_layout(owner: Any) -> dict[str, Any]:
    """Describe the stored form of a class's state, for a test that keeps it from changing unnoticed."""
    fields = _fields(get_origin(owner) or owner, _type_arguments(owner))
    return {each.mark.name: each.form.layout if each.form else _parts_layout(each.hint) for each in fields}


@cache
def marks_of(owner: type) -> dict[str, Kept | Scratch]:
    """Return the mark of each attribute that has one."""
    return {
        attribute: mark
        for attribute, hint in annotations(owner).items()
        for mark in (get_args(hint)[1:] if get_origin(hint) is Annotated else ())
        if isinstance(mark, Kept | Scratch)
    }


def check_marks(owner: type) -> None:
    """Raise `TypeError` for a `Kept` that is written so that it would keep nothing."""
    example = 'as in {}: Annotated[int, Kept("name")]'
    for attribute, hint in annotations(owner).items():
        if any(mark is Kept for mark in get_args(hint)):
            raise TypeError(f"{owner.__name__} must give Kept a name, {example.format(attribute)}")
    for attribute, member in inspect.getmembers_static(owner):
        if isinstance(member, Kept):
            raise TypeError(f"{owner.__name__} must put Kept in an annotation, {example.format(attribute)}")


def _fields_of(part: Part, hint: Any) -> list[_Field]:
    owner: type = type(part)
    return _fields(owner, _type_arguments(hint))


@cache
def _fields(owner: Any, type_arguments: tuple[Any, ...]) -> list[_Field]:
    """`type_arguments` are those of a generic part, as its owner annotates it."""
    given = dict(zip(getattr(owner, "__parameters__", ()), type_arguments, strict=False))
    fields = []
    for attribute, mark in marks_of(owner).items():
        if isinstance(mark, Kept):
            hint = annotations(owner)[attribute]
            if variables := hint.__parameters__:
                hint = hint[tuple(given.get(each, each) for each in variables)]
            inner = get_args(hint)[0]
            fields.append(_Field(attribute, mark, inner, None if _holds_parts(inner) else form_of(hint)))
    if len({field.mark.name for field in fields}) < len(fields):
        raise TypeError(f"{owner.__name__} keeps two fields under one name")
    return fields


def _restore(part: Part, hint: Any, saved: Any) -> None:
    if not isinstance(saved, Mapping):
        raise StateError(f"found {saved!r:.60}; allowed: named fields")
    part.before_restore(saved)
    for field in _fields_of(part, hint):
        if field.mark.name in saved:
            try:
                _restore_field(part, field, saved[field.mark.name])
            except (StateError, TypeError, ValueError, LookupError, AttributeError) as error:
                raise StateError(f"{field.mark.name}: {error}") from None
    part.after_restore()


def _restore_field(owner: Part, field: _Field, saved: Any) -> None:
    old = getattr(owner, field.attribute, None)
    if field.form is not None:
        value = field.form.load(saved)
        setattr(owner, field.attribute, deque(value, old.maxlen) if isinstance(old, deque) else value)
    elif (make := field.mark.make) is not None:
        setattr(owner, field.attribute, _made(lambda key: make(owner, key), field.hint, saved, None))
    else:
        _lay_over(old, field.hint, saved)


def _made(make: Callable[[Any], Part], hint: Any, saved: Any, key: Any) -> Any:
    """Return new parts, as many as were saved."""
    shape, inner = _shape(hint)
    if saved is None:
        return None
    if shape is Part:
        _restore(part := make(key), inner[0], saved)
        return part
    if shape is list:
        return [_made(make, inner[0], each, index) for index, each in enumerate(listed(saved))]
    return {key: _made(make, inner[1], each, key) for key, each in _by_key(inner[0], saved).items()}


def _lay_over(old: Any, hint: Any, saved: Any) -> None:
    """Restore the parts that `start` made. With other settings there may be more of them, or fewer."""
    shape, inner = _shape(hint)
    if old is None or saved is None:
        return
    if shape is Part:
        _restore(old, inner[0], saved)
    elif shape is list:
        for part, each in zip(old, listed(saved), strict=False):
            _lay_over(part, inner[0], each)
    else:
        for key, each in _by_key(inner[0], saved).items():
            _lay_over(old.get(key), inner[1], each)


def _by_key(key_hint: Any, saved: Any) -> dict[Any, Any]:
    return {form_of(key_hint).load(key): each for key, each in pairs_in(saved)}


def _parts_layout(hint: Any) -> Any:
    shape, inner = _shape(hint)
    if shape is Part:
        return state_layout(inner[0]) if len(inner) == 1 else {"one of": list(map(state_layout, inner))}
    if shape is list:
        return {"list of": _parts_layout(inner[0])}
    return {"map of": [form_of(inner[0]).layout, _parts_layout(inner[1])]}


@cache
def _type_arguments(hint: Any) -> tuple[Any, ...]:
    return get_args(hint)


def _holds_parts(hint: Any) -> bool:
    return is_part(hint) or any(map(_holds_parts, get_args(hint)))


@cache
def _shape(hint: Any) -> tuple[type, tuple[Any, ...]]:
    """Return how a field holds its parts (`Part` itself, `dict` or `list`), and the types inside."""
    origin, inner = get_origin(hint), get_args(hint)
    members = [each for each in inner if each is not NoneType] if origin in (Union, UnionType) else [hint]
    if all(map(is_part, members)):
        return Part, tuple(members)
    if origin in (Union, UnionType) and len(members) == 1:
        return _shape(members[0])
    if origin in (dict, abc.Mapping):
        return dict, inner
    if origin in (list, abc.Sequence):
        return list, inner
    raise TypeError(f"{hint} holds parts; allowed: a part, a list of them or a dict of them")
