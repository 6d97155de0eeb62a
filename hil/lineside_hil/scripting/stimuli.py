"""What faults and actions are, and the actions that suit any board. A system adds its own."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Self, TypeAlias

from pydantic import Field, model_validator

from lineside_boards.reading.errors import InputError, quoted
from lineside_firmware.runtime import Params
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import LEVEL_INPUTS, Kind, PortSpec
from lineside_hil.simulation import inputs
from lineside_hil.simulation.world import World

MAX_DURATION_S = 86_400

Undo: TypeAlias = Callable[[], None]
Begin: TypeAlias = Callable[[], Undo | None]


class Stimulus(Params):
    """Something that happens to a target at `at_s`, and lasts until `until_s` or for ever."""

    lasts: ClassVar[bool] = True

    target: str
    """What it happens to: a board, a port as `BOARD.PORT`, or a part of the plant."""
    at_s: float | None = Field(default=None, ge=0, le=MAX_DURATION_S)
    """When it begins. Without this key it begins at once, which in a scenario file is at time 0."""
    until_s: float | None = Field(default=None, gt=0, le=MAX_DURATION_S)
    """When it ends. Without this key it lasts for ever. Something that takes only an instant has no end."""

    @model_validator(mode="after")
    def _can_end(self) -> Self:
        if self.until_s is not None and not self.lasts:
            raise ValueError("until_s has no meaning for something that takes an instant")
        return self

    @abstractmethod
    def prepare(self, world: World, plant: Any) -> Begin:
        """Find the target now, so that a wrong one is refused before the run."""

    def describe(self, kind: str) -> str:
        values = self.model_dump(exclude={"target", "at_s", "until_s"}, exclude_none=True)
        details = ", ".join(
            f"{key} = {value:g}" if type(value) is float else f"{key} = {quoted(value)}"
            for key, value in values.items()
            if value is not False or key == "value"
        )
        return f"{self.target}: {kind}" + (f" ({details})" if details else "")


class AtAPort(Stimulus):
    """A fault or an action whose target is a port, as BOARD.PORT."""

    ports: ClassVar[Collection[Kind]] = LEVEL_INPUTS

    def _port(self, world: World) -> tuple[Terminals, PortSpec]:
        name, _, port = self.target.rpartition(".")
        if self.target in world.boards or not name:
            raise InputError(f"target is {quoted(self.target)}; allowed: a board and its port, as BOARD.PORT")
        board = world.board(name)
        spec = inputs.find_input(board.specs, port, self.ports)
        return world.board(name, needs=port), spec


class Hold(AtAPort):
    """Holds an input at a value, as a switch does. The target is the input."""

    value: Any
    """The value that the board reads."""

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        value = inputs.checked(spec, self.value)
        return lambda: board.force(spec.name, value)


class Press(AtAPort):
    """Gives one pulse, as a button does. The target is a pulse input."""

    ports = (Kind.PULSE_IN,)
    lasts = False

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        return lambda: inputs.give(board, spec, True, world.scheduler.now)


class Command(AtAPort):
    """Types a line at a board. The target is a serial port, or the port that takes operators' commands."""

    ports = (Kind.SERIAL, Kind.COMMANDS)
    lasts = False
    text: str = Field(max_length=1000)
    """The line."""

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        return lambda: inputs.give(board, spec, inputs.checked(spec, self.text), world.scheduler.now)


ACTIONS: dict[str, type[Stimulus]] = {"set": Hold, "press": Press, "command": Command}
