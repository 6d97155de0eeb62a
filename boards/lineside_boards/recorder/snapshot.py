"""A copy of all that a controller holds, as plain JSON, for one that does not declare its state.

`capture` walks what the controller holds, and `restore` lays that over a new one. The copy has the
controller's own class and field names in it, so it fits only the code that made it.
Pickle cannot do the job: controllers hold closures, and opening a log must not run what the log says.
"""

import inspect
import sys
from collections import deque
from collections.abc import Callable, Collection, Mapping
from enum import Enum
from functools import cache, partial
from types import FunctionType, MethodType
from typing import Any

from lineside_firmware.runtime import Derived, Kept, Params, Part
from lineside_firmware.runtime.state import marks_of
from lineside_firmware.runtime.stored_forms import StateError

_PLAIN = {type(None), bool, int, float, str}
_FROZEN = (tuple, frozenset)
_CHANGING = (list, set, deque, bytearray)
_CONTAINERS = {f"{kind.__module__}:{kind.__name__}": kind for kind in (*_FROZEN, *_CHANGING, dict)}

Path = tuple[str | int, ...]


def capture(
    root: object, outside: Mapping[str, object], packages: Collection[str], keep_to_budget: Callable[[], None]
) -> Any:
    """Objects in `outside` are only named. Others must be of classes from `packages`."""
    names = {id(each): name for name, each in outside.items()}
    seen: dict[int, Path] = {}
    allowed = set(_CONTAINERS.values())

    def walk(item: Any, path: Path) -> Any:
        kind: Any = type(item)
        if kind in _PLAIN:
            return item
        if id(item) in names:
            return ["outside", names[id(item)]]
        if id(item) in seen:
            return ["same", list(seen[id(item)])]
        if kind is bytes:
            return ["bytes", item.hex()]
        if kind is complex:
            return ["complex", item.real, item.imag]
        if _name(kind) == "numpy:ndarray" and item.dtype.kind in "biufc":
            return ["array", item.dtype.str, list(item.shape), item.tobytes().hex()]
        if issubclass(kind, Enum):
            return ["enum", _name(kind), walk(item.value, path)]
        if kind is MethodType:
            return ["method", walk(item.__self__, (*path, "self")), item.__name__]
        if kind is partial and not item.keywords:
            return ["partial", walk((item.func, *item.args), path)]
        if not isinstance(item, _FROZEN):
            seen[id(item)] = path
            if len(seen) % 64 == 0:
                keep_to_budget()
        if kind is FunctionType:
            cells = zip(item.__code__.co_freevars, item.__closure__ or (), strict=True)
            return ["function", {key: walk(cell.cell_contents, (*path, key)) for key, cell in cells}]
        if kind not in allowed:
            if isinstance(item, Params | Derived | type):
                del seen[id(item)]
                return ["constant"]
            if not _is_in(_name(kind), packages):
                raise StateError(
                    f"{'.'.join(map(str, path))} holds a {kind.__name__}, which cannot be copied"
                )
            allowed.add(kind)
        if kind is dict:
            if all(type(key) is str for key in item):
                return ["names", named(item, path)]
            return ["dict", [walk(pair, (*path, number)) for number, pair in enumerate(item.items())]]
        if isinstance(item, _FROZEN + _CHANGING):
            items = [walk(each, (*path, number)) for number, each in enumerate(item)]
            return ["items", _name(kind), items, getattr(item, "maxlen", None)]
        stored = _stored_names(kind)
        return ["object", _name(kind), named({stored.get(k, k): v for k, v in _fields(item).items()}, path)]

    def named(items: Mapping[str, object], path: Path) -> dict[str, Any]:
        return {
            key: each if type(each) in _PLAIN else walk(each, (*path, key)) for key, each in items.items()
        }

    return walk(root, ())


def restore(data: Any, fresh: object, outside: Mapping[str, object], packages: Collection[str]) -> Any:
    """Return what was captured. `fresh` supplies closures, constants, and fields that are new.

    If it is an object of the class that was captured, it is itself changed and returned.
    """
    made: dict[Path, object] = {}

    def find(name: str) -> Any:
        module, _, qualified = name.partition(":")
        found: Any = sys.modules.get(module)
        for part in qualified.split("."):
            found = getattr(found, part, None)
        if name not in _CONTAINERS and not (isinstance(found, type) and _is_in(_name(found), packages)):
            raise StateError(f"this firmware has no class {name}")
        return found

    def each(items: list[Any], olds: Any, path: Path) -> list[Any]:
        olds = [*(olds if isinstance(olds, list | tuple | deque) else ()), *[None] * len(items)]
        return [build(item, olds[number], (*path, number)) for number, item in enumerate(items)]

    def build(node: Any, old: Any, path: Path) -> Any:
        match node:
            case _ if type(node) in _PLAIN:
                return node
            case ["outside", name]:
                return outside.get(name)
            case ["same", other]:
                return made[tuple(other)]
            case ["bytes", digits]:
                return bytes.fromhex(digits)
            case ["complex", real, imaginary]:
                return complex(real, imaginary)
            case ["array", form, shape, digits]:
                # Only firmware that has imported NumPy can hold one, and others must not pay for it.
                return sys.modules["numpy"].frombuffer(bytearray.fromhex(digits), form).reshape(shape)
            case ["enum", name, value] if issubclass(kind := find(name), Enum):
                return kind(build(value, None, path))
            case ["constant"]:
                return old
            case ["method", owner, name]:
                owner = build(owner, getattr(old, "__self__", None), (*path, "self"))
                if not name.startswith("__") and inspect.isfunction(getattr(type(owner), name, None)):
                    return getattr(owner, name)
            case ["partial", parts]:
                return partial(*build(parts, (old.func, *old.args) if type(old) is partial else None, path))
            case ["function", values] if type(old) is FunctionType:
                made[path] = old
                for key, cell in zip(old.__code__.co_freevars, old.__closure__ or (), strict=True):
                    cell.cell_contents = build(values[key], cell.cell_contents, (*path, key))
                return old
            case ["names", values]:
                olds, named = old if type(old) is dict else {}, dict[str, Any]()
                made[path] = named
                named.update(
                    {key: build(value, olds.get(key), (*path, key)) for key, value in values.items()}
                )
                return named
            case ["dict", pairs]:
                table = made[path] = dict[Any, Any]()
                table.update(each(pairs, list(old.items()) if type(old) is dict else None, path))
                return table
            case ["items", name, items, _] if issubclass(kind := find(name), _FROZEN):
                base: Any = tuple if issubclass(kind, tuple) else frozenset
                return base.__new__(kind, each(items, old, path))
            case ["items", name, items, limit] if issubclass(kind := find(name), _CHANGING):
                held: Any = deque(maxlen=limit) if kind is deque else kind()
                made[path] = held
                (held.update if isinstance(held, set) else held.extend)(each(items, old, path))
                return held
            case ["object", name, fields] if not issubclass(kind := find(name), Params | Enum):
                item = made[path] = old if type(old) is kind and not path else object.__new__(kind)
                attributes = {name: attribute for attribute, name in _stored_names(kind).items()}
                for key, value in _fields(old).items() if type(old) is kind else ():
                    object.__setattr__(item, key, value)
                for key, value in fields.items():
                    if not key.startswith("__"):
                        name = attributes.get(key.lstrip("_"), key)
                        object.__setattr__(item, name, build(value, getattr(item, name, None), (*path, key)))
                return item
        raise StateError(f"{'.'.join(map(str, path))} does not fit this firmware")

    return build(data, fresh, ())


@cache
def _name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


@cache
def _stored_names(kind: type) -> dict[str, str]:
    """One of our blocks goes by its declared names even here, so that its attributes can be renamed."""
    is_ours = issubclass(kind, Part) and kind.__module__.startswith("lineside_firmware.blocks.")
    marks = marks_of(kind) if is_ours else {}
    return {attribute: mark.name for attribute, mark in marks.items() if isinstance(mark, Kept)}


def _is_in(name: str, packages: Collection[str]) -> bool:
    return any(name.startswith((f"{package}.", f"{package}:")) for package in packages)


def _fields(item: object) -> dict[str, object]:
    kind: type = type(item)
    slots = {key: getattr(item, key) for key in _slots(kind) if hasattr(item, key)}
    return slots | getattr(item, "__dict__", {})


@cache
def _slots(kind: type) -> list[str]:
    return [
        key for base in kind.__mro__ for key in getattr(base, "__slots__", ()) if not key.startswith("__")
    ]
