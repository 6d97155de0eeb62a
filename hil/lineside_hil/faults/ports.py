"""What the faults at a port have in common."""

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any, Literal, NamedTuple, TypeAlias

from lineside_boards.reading import InputError
from lineside_boards.wiring import Wire
from lineside_hal.ports import Frame, Nanos
from lineside_hal.sim.scheduler import Scheduler
from lineside_hal.sim.tampering import Onward
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.stimuli import AtAPort, Begin
from lineside_hil.world import World

Taker: TypeAlias = Callable[[Any], object]

PINS_IN = (Kind.DIGITAL_IN, Kind.WORD_IN, Kind.ANALOG_IN)
PINS_OUT = (Kind.DIGITAL_OUT, Kind.WORD_OUT, Kind.PWM_OUT, Kind.HEARTBEAT)
MESSAGES = (
    *(Kind.SERIAL, Kind.CAN, Kind.DATAGRAMS),
    *(Kind.MODEM_IN, Kind.MODEM_OUT, Kind.SAMPLES_IN, Kind.SAMPLES_OUT),
)


class Site(NamedTuple):
    """Where a fault is."""

    spec: PortSpec
    wire: Wire | None
    scheduler: Scheduler
    luck: Random

    def later(self, delay_ns: Nanos, onward: Onward, item: object) -> None:
        """A pulse or a frame bears the time at which it comes."""
        if self.spec.kind is Kind.PULSE_IN:
            item = self.scheduler.now + delay_ns
        elif isinstance(item, Frame):
            item = item._replace(ended_at=item.ended_at + delay_ns)

        def arrive() -> None:
            onward(item)

        self.scheduler.at(self.scheduler.now + delay_ns, arrive)


class Tampering(AtAPort):
    """It changes what passes between a simulated board and its plant."""

    def prepare(self, world: World, plant: Any) -> Begin:
        name, spec = self.target.rpartition(".")[0], self._port(world)[1]
        board, outward = world.simulated(name), self._is_outward(spec)
        if spec.internal and spec.name not in world.files[name].wires:
            raise InputError(f"{self.target} has no pin: it passes between controllers, inside the board")
        site = Site(spec, world.files[name].wires.get(spec.name), world.scheduler, world.luck(self.target))
        return lambda: board.tamper(spec.name, partial(self.tamper, site), outward)

    @abstractmethod
    def tamper(self, site: Site, onward: Onward) -> Taker:
        """Called when the fault begins. A level port is then given its present level."""

    def _is_outward(self, spec: PortSpec) -> bool:
        return not (spec.kind.is_input or spec.kind.is_link)


class OneWay(Tampering):
    """On a link, it is in one direction."""

    direction: Literal["in", "out"] | None = None

    def _is_outward(self, spec: PortSpec) -> bool:
        if self.direction is not None and not spec.kind.is_link:
            raise InputError(f"direction is for a link, and {spec.name} is a {spec.kind.value}")
        return self.direction == "out" or super()._is_outward(spec)
