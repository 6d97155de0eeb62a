"""A checkpoint: the state of a running board, from which a replay can begin in the middle of a run."""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from lineside_boards.board import Board
from lineside_boards.recorder import snapshot
from lineside_firmware.blocks import CommandHandler
from lineside_firmware.runtime import Controller, Derived, Kept, Runtime
from lineside_firmware.runtime.state import marks_of, restore_state, save_state
from lineside_firmware.runtime.stored_forms import StateError, StoredAs, form_of
from lineside_hal.image import Output, Port, Stateful
from lineside_hal.ports import Nanos

UNDECLARED = "copy"
"""The key under which a snapshot stands in for a state that has not been declared."""
GIVEN = ("ports", "params", "wake_at", "log")
"""What a controller is given, and does not own."""


class Checkpoints:
    """Captures and restores one board's runtime, controllers and outputs."""

    def __init__(self, board: Board, ports: Mapping[str, Port]) -> None:
        self._ports = ports
        self._packages = {"lineside_firmware", "lineside_hal.ports"}
        self._packages |= {each.controller.__module__.split(".")[0] for each in board.controllers.values()}
        self._forms = output_forms(board)

    def capture(self, runtime: Runtime, budget_ns: Nanos) -> dict[str, Any]:
        """Return what JSON can hold. Raise `StateError` if that would take longer than the budget."""
        # Processor time, so that being preempted does not spend it.
        deadline = time.thread_time_ns() + budget_ns

        def keep_to_budget() -> None:
            if time.thread_time_ns() > deadline:
                raise StateError("the controllers hold too much to copy between two cycles")

        controllers = {}
        for name, controller in runtime.controllers.items():
            if (version := controller.STATE_VERSION) is None:
                copy = snapshot.capture(controller, self._outside(controller), self._packages, keep_to_budget)
                controllers[name] = {UNDECLARED: copy}
            else:
                controllers[name] = {"version": version, "state": save_state(controller, keep_to_budget)}
        ports = {
            name: self._with_levels(name, port.save(), self._save_level)
            for name, port in self._ports.items()
            if isinstance(port, Stateful)
        }
        return {"runtime": save_state(runtime), "controllers": controllers, "ports": ports}

    def restore(self, runtime: Runtime, saved: Mapping[str, Any]) -> list[str]:
        """Lay a checkpoint over a runtime whose controllers have just started.

        Return a sentence for each thing that it could not account for, and that might explain a difference.
        """
        if saved["controllers"] and not runtime.controllers:
            raise StateError("its controllers do not start with those inputs")
        gaps = []
        for name, controller in runtime.controllers.items():
            if (entry := saved["controllers"].get(name)) is not None:
                try:
                    gaps += self._restore_controller(name, controller, entry)
                except StateError as error:
                    raise StateError(f"the state of {name} does not fit this firmware: {error}") from None
        restore_state(runtime, saved["runtime"])
        for name, fields in saved["ports"].items():
            if isinstance(port := self._ports.get(name), Stateful):
                port.restore(self._with_levels(name, fields, self._load_level))
        return gaps

    def _restore_controller(self, name: str, controller: Controller, entry: Mapping[str, Any]) -> list[str]:
        if UNDECLARED in entry:
            snapshot.restore(entry[UNDECLARED], controller, self._outside(controller), self._packages)
            return []
        state, newest = entry["state"], controller.STATE_VERSION or 0
        if not 1 <= entry["version"] <= newest:
            raise StateError(f"it is at version {entry['version']}, and this firmware reads up to {newest}")
        for version in range(entry["version"], newest):
            state = _upgraded(controller, state, version)
        restore_state(controller, state)
        # The tests prove that a shipped controller's state is whole.
        is_shipped = type(controller).__module__.startswith("lineside_firmware.")
        return [] if is_shipped else list(_gaps(name, controller, state))

    def _with_levels(self, name: str, fields: Any, convert: Callable[[str, Any], Any]) -> dict[str, Any]:
        """An output's levels may be of a controller's own type. Other ports hold only what JSON can."""
        is_output = isinstance(self._ports[name], Output)
        return {key: convert(name, each) if is_output else each for key, each in fields.items()}

    def _save_level(self, name: str, level: object) -> Any:
        if name in self._forms:
            return self._forms[name].save(level)
        return snapshot.capture(level, {}, self._packages, lambda: None)

    def _load_level(self, name: str, saved: Any) -> object:
        if name in self._forms:
            return self._forms[name].load(saved)
        return snapshot.restore(saved, None, {}, self._packages)

    def _outside(self, controller: Controller) -> dict[str, object]:
        given = {name: getattr(controller, name) for name in GIVEN}
        return given | {f"port {name}": port for name, port in self._ports.items()}


def _upgraded(controller: Controller, state: Any, version: int) -> Any:
    try:
        upgraded = controller.upgrade_state(state, version)
    except Exception as error:
        raise StateError(f"upgrade_state raised {error!r} for version {version}") from None
    if not isinstance(upgraded, Mapping):
        raise StateError(f"upgrade_state returned {upgraded!r:.60} for version {version}, and not a dict")
    return upgraded


def _gaps(name: str, controller: Controller, state: Mapping[str, Any]) -> Iterator[str]:
    marks = marks_of(type(controller))
    kept = {mark.name for mark in marks.values() if isinstance(mark, Kept)}
    unmarked = (
        attribute
        for attribute, value in vars(controller).items()
        if attribute not in (*marks, *GIVEN) and not isinstance(value, Derived | CommandHandler)
    )
    for names, sentence in (
        (sorted(unmarked), "{} does not mark {} with Kept, so no checkpoint holds it"),
        (sorted(kept - state.keys()), "{} keeps {}, which the checkpoint lacks"),
        (sorted(state.keys() - kept), "{} does not keep {}, which the checkpoint holds"),
    ):
        yield from (sentence.format(name, each) for each in names)


def output_forms(board: Board) -> dict[str, StoredAs]:
    """Return the stored form of each state output whose controller declares its state."""
    forms = {}
    for configured in board.controllers.values():
        for spec in configured.specs() if configured.controller.STATE_VERSION is not None else ():
            if spec.kind.is_output and spec.holds is not None:
                try:
                    forms[spec.name] = form_of(spec.holds)
                except TypeError:
                    continue  # It is copied as it is.
    return forms


def rebase(data: Any, old: Any, new: Any) -> Any:
    """Make a checkpoint follow new settings. `old` and `new` are of controllers that have just started."""
    if data == old:
        return new
    if type(data) is type(old) is type(new) is dict:
        return {key: rebase(value, old.get(key), new.get(key, value)) for key, value in data.items()}
    if type(data) is type(old) is type(new) is list and len(data) == len(old) == len(new):
        return [rebase(*three) for three in zip(data, old, new, strict=True)]
    return data
