"""Reads the checkpoints of format 1, which hold class paths and private field names.

A class's fields keep their names, less any leading underscore. Where one has been renamed or reshaped since,
its system's own `format_1` module says how, in `CHECKPOINTS`. Each key there is a class's path as it was
recorded, such as `zone.tracking:Mark`. Its value is either a mapping from old names to new, or a function
that changes the fields in place. For an enum, it is a mapping from old values to new.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.recorder.checkpoint import UNDECLARED, output_forms
from lineside_firmware.runtime.stored_forms import StateError

_Path = tuple[str | int, ...]
_CONTROLLERS = ("runtime", "_controllers")
_RUNTIME = ["same", ["runtime"]]
_NOT_STATE = ("outside", "constant")


def upgraded(recorded: Any, board: Board) -> dict[str, Any]:
    """Return a checkpoint of format 1 as today's, with each declared state at version 1."""
    try:
        (_, _, runtime_fields), (_, ports) = recorded[1]["runtime"], recorded[1]["ports"]
        nodes = (runtime_fields["_controllers"] or ["names", {}])[1]
    except (TypeError, ValueError, LookupError):
        raise StateError("its checkpoint is not one that a board writes") from None
    reader = _Reader()
    plain = reader.read(recorded, ())
    for change in reader.changes:
        change()
    runtime = plain["runtime"] | {"started": runtime_fields["_controllers"] is not None}
    controllers = {
        name: {UNDECLARED: _with_own_root(node, name)}
        if name in board.controllers and board.controllers[name].controller.STATE_VERSION is None
        else {"version": 1, "state": runtime["controllers"][name]}
        for name, node in nodes.items()
    }
    forms = output_forms(board)
    levels = {name: plain["ports"][name] if name in forms else fields for name, (_, fields) in ports.items()}
    ports = {name: {key.lstrip("_"): each for key, each in fields.items()} for name, fields in levels.items()}
    return {"runtime": runtime, "controllers": controllers, "ports": ports}


class _Reader:
    """Turns a recorded graph of objects into plain data. What was one object stays one."""

    def __init__(self) -> None:
        self._made: dict[_Path, Any] = {}
        self.changes: list[Callable[[], None]] = []
        """What the systems ask for, the innermost objects first. They wait until all has been read."""

    def read(self, node: Any, path: _Path) -> Any:
        match node:
            case None | bool() | int() | float() | str():
                return node
            case ["outside", _] | ["constant"]:
                return None
            case ["same", other]:
                return self._made.get(tuple(other))
            case ["bytes", digits]:
                return digits
            case ["complex", *parts]:
                return parts
            case ["array", form, shape, digits]:
                return {"type": form, "shape": shape, "hex": digits}
            case ["enum", kind, value]:
                old, new_values = self.read(value, path), _change_for(kind)
                return new_values.get(old, old) if new_values else old
            case ["method", owner, name]:
                return {"method": name, "of": self.read(owner, (*path, "self"))}
            case ["partial", parts]:
                return {"partial": self.read(parts, path)}
            case ["names" | "function", values]:
                named = self._made[path] = {}
                named.update({key: self.read(each, (*path, key)) for key, each in values.items()})
                return named
            case ["dict", items] | ["items", _, items, _]:
                listed = self._made[path] = []
                listed.extend([self.read(each, (*path, index)) for index, each in enumerate(items)])
                return listed
            case ["object", kind, fields]:
                return self._object(kind, fields, path)
        raise StateError(f"{'.'.join(map(str, path))} is not what a board writes")

    def _object(self, kind: str, fields: Mapping[str, Any], path: _Path) -> dict[str, Any]:
        named = self._made[path] = {}
        for key, node in fields.items():
            if not (isinstance(node, list) and node[0] in _NOT_STATE):
                named[key.lstrip("_")] = self.read(node, (*path, key))
        if change := _change_for(kind):
            self.changes.append(
                partial(change, named) if callable(change) else partial(_rename, named, change)
            )
        return named


def _change_for(kind: str) -> Any:
    """Return what a class's system says of it in `CHECKPOINTS`, or None."""
    package, _, inside = kind.partition(".")
    system, _, name = inside.partition(".")
    return catalogue.format_1(system, "CHECKPOINTS").get(name) if package == "lineside_firmware" else None


def _rename(fields: dict[str, Any], names: Mapping[str, str]) -> None:
    fields.update({new: fields.pop(old) for old, new in names.items() if old in fields})


def _with_own_root(node: Any, controller: str) -> Any:
    """Return an undeclared controller's snapshot, with nothing in it that refers to the runtime."""
    root = [*_CONTROLLERS, controller]
    match node:
        case ["method", owner, "_wake_at"] if owner == _RUNTIME:
            return ["outside", "wake_at"]
        case ["partial", ["items", kind, [["method", owner, "_log"], _, *rest], limit]] if owner == _RUNTIME:
            parts = [["outside", "log"], *(_with_own_root(each, controller) for each in rest)]
            return ["partial", ["items", kind, parts, limit]] if rest else parts[0]
        case ["outside", str(name)]:
            return ["outside", name.removeprefix(f"{controller}.")]
        case ["same", list(path)] if path[: len(root)] == root:
            return ["same", path[len(root) :]]
        case list():
            return [_with_own_root(each, controller) for each in node]
        case dict():
            return {key: _with_own_root(each, controller) for key, each in node.items()}
    return node
