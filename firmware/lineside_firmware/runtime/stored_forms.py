"""How a value of each type is stored, as what JSON can hold. The type alone says how to read it back."""

import dataclasses
import sys
from collections import abc, deque
from collections.abc import Callable
from enum import Enum
from functools import cache, partial
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from lineside_firmware.runtime.part import annotations

_PLAIN = (NoneType, bool, int, float, str)
_NUMBERS = (bool, int, float)
_COLLECTIONS: dict[object, Callable[[Any], Any]] = {
    list: list,
    deque: deque,
    set: set,
    frozenset: frozenset,
    abc.Sequence: tuple,
    abc.Collection: tuple,
}


class StateError(Exception):
    """A stored state does not fit this firmware."""


@dataclasses.dataclass(frozen=True, eq=False)
class StoredAs:
    """A stored form. As a mark in `Annotated`, it gives one to a type that has none."""

    save: Callable[[Any], Any]
    load: Callable[[Any], Any]
    layout: Any
    """A description for a test to compare, so that no stored form can change unnoticed."""


@cache
def form_of(hint: Any) -> StoredAs:
    """Return the stored form of a type. A record is stored by its fields' names, and an enum by its value."""
    origin, inner = get_origin(hint), get_args(hint)
    kind = origin or hint
    if origin is Annotated:
        return next((mark for mark in inner[1:] if isinstance(mark, StoredAs)), None) or form_of(inner[0])
    if origin in (Union, UnionType):
        return _one_of(inner)
    if origin is Literal:
        return _checked(lambda value: value in inner, list(inner))
    if hint is None or hint in _PLAIN:
        # Where a float is annotated, a whole number stays one, since a message would show the difference.
        allowed = _NUMBERS if hint in _NUMBERS else hint or NoneType
        return _checked(
            lambda value: isinstance(value, allowed), "null" if allowed is NoneType else hint.__name__
        )
    if hint is bytes or hint is bytearray:
        return StoredAs(hint.hex, hint.fromhex, "bytes")
    if hint is complex:
        return StoredAs(lambda value: [value.real, value.imag], lambda saved: complex(*saved), "complex")
    if isinstance(kind, type) and issubclass(kind, Enum):
        return StoredAs(lambda member: kind(member).value, kind, [member.value for member in kind])
    if _is_record(kind):
        return _record(kind)
    if isinstance(hint, type) and issubclass(hint, tuple) and hint is not tuple:
        base = form_of(hint.__orig_bases__[0])  # type: ignore[attr-defined]
        return StoredAs(base.save, lambda saved: hint(base.load(saved)), base.layout)
    if origin is tuple and inner[-1:] != (...,):
        return _fixed_tuple([form_of(each) for each in inner])
    if origin is tuple or origin in _COLLECTIONS:
        return _collection(_COLLECTIONS.get(origin, tuple), form_of(inner[0]))
    if origin in (dict, abc.Mapping):
        return _mapping(*inner)
    if getattr(kind, "__module__", "").startswith("numpy"):
        return StoredAs(_save_array, _load_array, "array")
    raise TypeError(f"{hint} has no stored form; annotate it in full, or give it one with StoredAs")


Loaded = TypeVar("Loaded")


def load_as(kind: type[Loaded], saved: Any) -> Loaded:
    """Return a value from its stored form, in which a record may also be a list of its fields."""
    try:
        loaded: Loaded = form_of(kind).load(saved)  # type: ignore[arg-type]
    except (TypeError, ValueError, LookupError, AttributeError) as error:
        raise StateError(str(error)) from None
    return loaded


def pairs_in(saved: Any) -> list[Any]:
    """Return the keys and values of a stored mapping. It is a list of pairs unless its keys are text."""
    return list(saved.items()) if isinstance(saved, dict) else listed(saved)


def listed(saved: Any) -> list[Any]:
    if not isinstance(saved, list | tuple):
        raise ValueError(f"found {saved!r:.60}; allowed: a list")
    return list(saved)


def _same(value: Any) -> Any:
    return value


def _checked(is_allowed: Callable[[Any], bool], layout: Any) -> StoredAs:
    def load(saved: Any) -> Any:
        if not is_allowed(saved):
            raise ValueError(f"found {saved!r:.60}; allowed: {layout}")
        return saved

    return StoredAs(_same, load, layout)


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (dataclasses.is_dataclass(kind) or hasattr(kind, "_fields"))


def _record(kind: Any) -> StoredAs:
    names = (
        kind._fields
        if issubclass(kind, tuple)
        else [each.name for each in dataclasses.fields(kind) if each.init]
    )
    forms = {name: form_of(annotations(kind)[name]) for name in names}

    def save(record: Any) -> dict[str, Any]:
        return {name: form.save(getattr(record, name)) for name, form in forms.items()}

    def load(saved: Any) -> Any:
        """A field that is missing takes its default, so a record can gain one at its end."""
        if not isinstance(saved, dict):
            saved = dict(zip(names[: len(listed(saved))], saved, strict=True))
        if strangers := saved.keys() - forms.keys():
            raise ValueError(f"there is no field {min(strangers)}")
        return kind(**{name: forms[name].load(each) for name, each in saved.items()})

    return StoredAs(save, load, {name: form.layout for name, form in forms.items()})


def _fixed_tuple(forms: list[StoredAs]) -> StoredAs:
    return StoredAs(
        lambda items: [form.save(each) for form, each in zip(forms, items, strict=True)],
        lambda saved: tuple(form.load(each) for form, each in zip(forms, listed(saved), strict=True)),
        {"tuple of": [form.layout for form in forms]},
    )


def _collection(build: Callable[[Any], Any], item: StoredAs) -> StoredAs:
    return StoredAs(
        list if item.save is _same else lambda items: list(map(item.save, items)),
        lambda saved: build(map(item.load, listed(saved))),
        {"list of": item.layout},
    )


def _mapping(key_hint: Any, value_hint: Any) -> StoredAs:
    key, value = form_of(key_hint), form_of(value_hint)

    def save(mapping: Any) -> Any:
        pairs = [[key.save(name), value.save(each)] for name, each in mapping.items()]
        return dict(pairs) if key_hint is str else pairs

    def load(saved: Any) -> dict[Any, Any]:
        return {key.load(name): value.load(each) for name, each in pairs_in(saved)}

    return StoredAs(save, load, {"map of": [key.layout, value.layout]})


def _one_of(hints: tuple[Any, ...]) -> StoredAs:
    """Nothing stored says which member of a union it is, so the members must differ in their form."""
    forms = {hint: form_of(hint) for hint in hints}
    layout = {"one of": [form.layout for form in forms.values()]}
    if all(form.save is _same for form in forms.values()):
        return StoredAs(_same, partial(_load_first, list(forms.values())), layout)
    is_optional = forms.pop(NoneType, None) is not None
    member = next(iter(forms.values())) if len(forms) == 1 else _one_record_of(forms)
    return StoredAs(
        lambda value: None if value is None else member.save(value),
        lambda saved: None if saved is None and is_optional else member.load(saved),
        layout,
    )


def _one_record_of(forms: dict[Any, StoredAs]) -> StoredAs:
    by_fields = {frozenset(form.layout): form for hint, form in forms.items() if _is_record(hint)}
    if len(by_fields) < len(forms):
        raise TypeError(
            f"the stored forms of {list(forms)} cannot be told apart; give them one with StoredAs"
        )

    def load(saved: Any) -> Any:
        exact = by_fields.get(frozenset(saved)) if isinstance(saved, dict) else None
        return _load_first([exact] if exact else list(forms.values()), saved)

    return StoredAs(lambda record: forms[type(record)].save(record), load, None)


def _load_first(forms: list[StoredAs], saved: Any) -> Any:
    """Load it as the first of those forms that it fits."""
    errors = []
    for form in forms:
        try:
            return form.load(saved)
        except (TypeError, ValueError) as error:
            errors.append(error)
    raise errors[0]


def _save_array(array: Any) -> dict[str, Any]:
    return {"type": array.dtype.str, "shape": list(array.shape), "hex": array.tobytes().hex()}


def _load_array(saved: Any) -> Any:
    # Only firmware that has imported NumPy can hold an array, and other firmware must not pay for it.
    return (
        sys.modules["numpy"]
        .frombuffer(bytearray.fromhex(saved["hex"]), saved["type"])
        .reshape(saved["shape"])
    )
