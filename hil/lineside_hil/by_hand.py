"""A rig that someone drives while it runs: it says what can go wrong, and mends a fault when asked."""

from collections.abc import Mapping
from itertools import count
from typing import Any, NamedTuple

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import UnknownError
from lineside_boards.reading.validation import choices
from lineside_hal.ports import from_s
from lineside_hil.rig import Rig
from lineside_hil.stimuli import AtAPort, Begin, Stimulus, Undo

SECTIONS = ("fault", "action")


class InForce(NamedTuple):
    section: str
    what: str
    since_s: float
    undo: Undo


class HandRig(Rig):
    def __init__(self, system: str, **keys: Any) -> None:
        super().__init__(system, **keys)
        self.system, self.description = system, self._options.description
        self.world, self.plant, self.layout = self._world, self._plant, self._layout
        self.in_force: dict[int, InForce] = {}
        """The faults and actions that have begun and not ended, the scenario's among them."""
        self._numbers = count(1)

    def kinds(self, section: str) -> dict[str, type[Stimulus]]:
        return self._stimuli(section)

    def targets(self, kind: type[Stimulus]) -> list[str]:
        """A stimulus lists its targets when it refuses one. Those that it takes as it stands come first."""
        if issubclass(kind, AtAPort):
            ports = ((name, spec) for name, each in self.world.boards.items() for spec in each.specs.values())
            return [f"{name}.{spec.name}" for name, spec in ports if spec.kind in kind.ports]
        refusal = self._refusal(kind, "")
        names = refusal.allowed if isinstance(refusal, UnknownError) else ()
        return sorted(names, key=lambda name: self._refusal(kind, name) is not None)

    def apply(self, section: str, table: Mapping[str, Any]) -> None:
        """It takes effect before this returns, though no time passes."""
        self._schedule(section, table, section)
        self.world.run_until(self.world.scheduler.now)

    def end(self, number: int) -> None:
        if (ended := self.in_force.pop(number, None)) is not None:
            self.world.trace.log("rig", f"{ended.section}-ended", f"{ended.what} ends")
            ended.undo()

    def _refusal(self, kind: type[Stimulus], target: str) -> InputError | None:
        keys: dict[str, Any] = {
            name: next(iter(choices(field)), "1" if field.annotation is str else 1)
            for name, field in kind.model_fields.items()
            if field.is_required()
        }
        keys["target"] = target
        try:
            kind.model_construct(**keys).prepare(self.world, self.plant)
        except InputError as error:
            return error
        return None

    def _start(self, section: str, what: str, begin: Begin, until_s: float | None) -> None:
        self.world.trace.log("rig", section, what)
        if (undo := begin()) is not None:
            self.in_force[number := next(self._numbers)] = InForce(section, what, self.now_s, undo)
            if until_s is not None:
                self.world.scheduler.at(from_s(until_s), lambda: self.end(number))
