"""A board file as settings with dotted keys: to list them, compare them, and change some."""

import copy
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, MutableMapping
from contextlib import suppress
from typing import Any, NamedTuple

from lineside_boards import wiring
from lineside_boards.board import Board
from lineside_boards.reading.errors import InputError
from lineside_hal.ports import MS, SECOND

Key = tuple[str, ...]
ORDER: Key = ("controllers",)
"""As a setting, this is the order in which they step."""


class Change(NamedTuple):
    """TOML has no null, so None means that the key is not there."""

    key: Key
    old: Any
    new: Any

    def __str__(self) -> str:
        return f"{'.'.join(self.key)}: {shown(self.old)} -> {shown(self.new)}"


def shown(value: object) -> str:
    return "(not set)" if value is None else json.dumps(value, ensure_ascii=False, default=str)


def flatten(table: Mapping[str, Any], prefix: Key = ()) -> Iterator[tuple[Key, Any]]:
    for name, value in table.items():
        if isinstance(value, dict) and value:
            yield from flatten(value, (*prefix, name))
        else:
            yield (*prefix, name), value


def effective(board: Board, text: str) -> dict[str, Any]:
    """Every setting that has an effect, with those that are left at their defaults."""
    specs, pins = board.specs(), wiring.find_pins(board.wires, board.devices)
    tables = {
        "period_ms": board.period_ns / MS,
        "overrun_ms": board.overrun_ns / MS,
        "watchdog_s": board.watchdog_ns / SECOND,
        "linux": board.linux.model_dump(),
        "maintenance": board.maintenance.model_dump(),
        "telemetry": board.telemetry.model_dump(exclude_none=True) if board.telemetry.packages() else {},
        "controllers": {
            name: each.params.model_dump(mode="json") for name, each in board.controllers.items()
        },
        "devices": {name: device.model_dump() for name, device in board.devices.items()},
        "ports": {
            name: wire.model_dump(
                include=wiring.options_of(specs[name], pins[wire.all_pins[0]].kind) - {"pin", "pins"}
            )
            for name, wire in board.wires.items()
        },
    }
    found = dict(flatten(tables)) | dict(flatten(_tables(text)))
    return {".".join(key): found[key] for key in sorted(found) if found[key] != {}}


def keys_of(text: str) -> list[Key]:
    """Return the key of each setting that a board file gives."""
    return [key for key, _ in flatten(_tables(text))]


def value_of(text: str, key: Key) -> Any:
    """Return what a board file gives for a key, or None."""
    tables = _tables(text)
    return list(tables.get("controllers", ())) if key == ORDER else dict(flatten(tables)).get(key)


def differences(old_text: str, new_text: str) -> list[Change]:
    old_tables, new_tables = _tables(old_text), _tables(new_text)
    old, new = dict(flatten(old_tables)), dict(flatten(new_tables))
    changes = [
        Change(key, old.get(key), new.get(key)) for key in old | new if differ(old.get(key), new.get(key))
    ]
    was, now = (list(tables.get("controllers", ())) for tables in (old_tables, new_tables))
    if [name for name in was if name in now] + [name for name in now if name not in was] != now:
        changes.append(Change(ORDER, was, now))
    return changes


def edit(text: str, settings: Iterable[tuple[Key, Any]]) -> str:
    """Set each key, or remove it for None. The file keeps its comments and its layout."""
    import tomli_w
    import tomlkit

    tables = _tables(text)
    for key, value in settings:
        _put(tables, key, value)
    # tomlkit cannot edit every layout, so what it gives is checked.
    with suppress(Exception):
        document = tomlkit.parse(text)
        _follow(document, _tables(text), copy.deepcopy(tables))
        if _tables(edited := tomlkit.dumps(document)) == tables and not differences(
            edited, tomli_w.dumps(tables)
        ):
            return edited
    return tomli_w.dumps(tables)


def carry_over(old_base: str, config: str, new_base: str) -> str:
    """The new bundle's board file, with the changes that were made to the old one on this board."""
    if new_base == old_base:
        return config
    changes = differences(old_base, config)
    return edit(new_base, [(change.key, change.new) for change in changes]) if changes else new_base


def differ(old: object, new: object) -> bool:
    """Return whether two values of a setting differ. Unlike Python, TOML tells true from 1."""
    return old != new or isinstance(old, bool) != isinstance(new, bool)


def _tables(text: str) -> dict[str, Any]:
    """A port that is given as just its pin is made a table, so that both forms have the same keys."""
    tables = tomllib.loads(text)
    if isinstance(ports := tables.get("ports"), dict):
        for name, wire in ports.items():
            if not isinstance(wire, dict):
                ports[name] = {"pins" if isinstance(wire, list) else "pin": wire}
    return tables


def _put(table: dict[str, Any], key: Key, value: Any) -> None:
    if key == ORDER and isinstance(value, list):
        old = table.get("controllers", {})
        table["controllers"] = {name: old[name] for name in (*value, *old) if name in old}
        return
    if len(key) == 2 and key[0] == "ports" and isinstance(value, str | list):
        key = (*key, "pin" if isinstance(value, str) else "pins")
    parents = [table]
    for depth, name in enumerate(key[:-1], 1):
        if value is None and name not in parents[-1]:
            return
        parents.append(parents[-1].setdefault(name, {}))
        if not isinstance(parents[-1], dict):
            raise InputError(f"{'.'.join(key[:depth])} is a value, so it has no {key[depth]}")
    if value is not None:
        parents[-1][key[-1]] = value
        return
    for parent, name in zip(reversed(parents), reversed(key), strict=True):
        parent.pop(name, None)
        if parent:
            break


def _follow(document: MutableMapping[str, Any], old: dict[str, Any], new: dict[str, Any]) -> None:
    import tomlkit

    for name in old.keys() - new.keys():
        del document[name]
    for name, value in new.items():
        if not differ(old.get(name), value):
            continue
        if isinstance(value, dict) and isinstance(document.get(name), dict):
            _follow(document[name], old[name], value)
        elif isinstance(value, dict) and name in document:
            document[name] = tomlkit.value(tomlkit.inline_table().as_string())
            document[name].update(value)
        else:
            document[name] = value
