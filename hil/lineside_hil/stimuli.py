"""What faults and actions are, and the actions that suit any board. A system adds its own."""

from abc import abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Self, TypeAlias

from pydantic import Field, model_validator

from lineside_boards.reading.errors import InputError, quoted
from lineside_firmware.runtime import Params
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import Kind, PortSpec
from lineside_hil import inputs
from lineside_hil.world import World

MAX_DURATION_S = 86_400

Undo: TypeAlias = Callable[[], None]
Begin: TypeAlias = Callable[[], Undo | None]


class Stimulus(Params):
    """Something that happens to a target at `at_s`, and lasts until `until_s` or for ever."""

    lasts: ClassVar[bool] = True

    target: str
    at_s: float | None = Field(default=None, ge=0, le=MAX_DURATION_S)
    until_s: float | None = Field(default=None, gt=0, le=MAX_DURATION_S)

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
    """Its target is a port, as BOARD.PORT."""

    ports: ClassVar[Collection[Kind]] = inputs.LEVELS

    def _port(self, world: World) -> tuple[Terminals, PortSpec]:
        name, _, port = self.target.rpartition(".")
        if self.target in world.boards or not name:
            raise InputError(f"target is {quoted(self.target)}; allowed: a board and its port, as BOARD.PORT")
        board = world.board(name)
        spec = inputs.find_input(board.specs, port, self.ports)
        return world.board(name, needs=port), spec


class Hold(AtAPort):
    value: Any

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        value = inputs.checked(spec, self.value)
        return lambda: board.force(spec.name, value)


class Press(AtAPort):
    ports = (Kind.PULSE_IN,)
    lasts = False

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        return lambda: inputs.give(board, spec, True, world.scheduler.now)


class Command(AtAPort):
    ports = (Kind.SERIAL,)
    lasts = False
    text: str = Field(max_length=1000)

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        return lambda: inputs.give(board, spec, inputs.checked(spec, self.text), world.scheduler.now)


ACTIONS: dict[str, type[Stimulus]] = {"set": Hold, "press": Press, "command": Command}
