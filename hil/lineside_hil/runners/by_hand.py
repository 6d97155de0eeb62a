"""A rig that someone drives while it runs: it says what can go wrong, and mends a fault when asked."""

from collections.abc import Mapping
from typing import Any

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import UnknownError
from lineside_boards.reading.validation import choices
from lineside_hil.rig import Rig
from lineside_hil.scripting.stimuli import AtAPort, Stimulus
from lineside_hil.simulation.result import Verdict


class HandRig(Rig):
    """A rig whose faults, actions and world are open to the console and to campaigns."""

    def __init__(self, system: str, **keys: Any) -> None:
        super().__init__(system, **keys)
        self.system, self.description = system, self._options.description
        self.world, self.plant, self.layout = self._world, self._plant, self._layout
        self.kinds, self.in_force = self._stimuli, self._in_force

    def targets(self, kind: type[Stimulus]) -> list[str]:
        """Return the targets that a kind of stimulus can have.

        A stimulus lists its targets when it refuses one. Those that it takes with its default keys come
        first.
        """
        if issubclass(kind, AtAPort):
            ports = ((name, spec) for name, each in self.world.boards.items() for spec in each.specs.values())
            return [f"{name}.{spec.name}" for name, spec in ports if spec.kind in kind.ports]
        refusal = self._refusal(kind, "")
        names = refusal.allowed if isinstance(refusal, UnknownError) else ()
        return sorted(names, key=lambda name: self._refusal(kind, name) is not None)

    def apply(self, section: str, table: Mapping[str, Any]) -> None:
        self._schedule(section, table, section)

    def verdicts(self) -> list[Verdict]:
        """Return the verdicts of the scenario's own checks."""
        return [judge() for judge in self._judges]

    def end(self, number: int) -> None:
        self._end(number)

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
