"""Watches the run with no fault, to learn which ports the scenario uses, and how."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from lineside_boards.wiring import Wire
from lineside_hal.sim.tampering import Onward
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.scripting.faults.ports import MESSAGES, PINS_IN, PINS_OUT
from lineside_hil.simulation.world import World

_BETWEEN_BOARDS = (Kind.DATAGRAMS, Kind.CAN)
_REMEMBERED = 64


@dataclass
class Use:
    """What passed through one port, in one direction."""

    target: str
    spec: PortSpec
    wire: Wire | None
    outward: bool
    count: int = 0
    """Of its messages, or of its levels other than a failed reading."""
    peak: float = 0
    first: set[object] = field(default_factory=set)
    """Its first few messages."""

    def note(self, onward: Onward) -> Callable[[Any], object]:
        def take(item: Any) -> None:
            self.count += item is not None
            if self.spec.kind is Kind.ANALOG_IN and item is not None:
                self.peak = max(self.peak, abs(item))
            elif self.spec.kind in _BETWEEN_BOARDS and self.count <= _REMEMBERED:
                self.first.add(item)
            onward(item)

        return take


class Survey:
    def __init__(self, world: World) -> None:
        self.boards = list(world.files)
        self._uses: list[Use] = []
        for name, file in world.files.items():
            board = world.simulated(name)
            for port, spec in board.specs.items():
                has_pin = port in file.wires or not spec.internal
                if has_pin and spec.kind in (*PINS_IN, *PINS_OUT, Kind.PULSE_IN, *MESSAGES):
                    make = partial(Use, f"{name}.{port}", spec, file.wires.get(port))
                    for outward in (False, True) if spec.kind.is_link else (not spec.kind.is_input,):
                        self._uses.append(use := make(outward))
                        board.tamper(port, use.note, outward)

    def used(self) -> list[Use]:
        """Return the ports to try faults at. Traffic between two boards is tried once, where it arrives."""
        arrived = {item for use in self._uses if not use.outward for item in use.first}
        return [use for use in self._uses if use.count and not (use.outward and use.first & arrived)]

    def unused(self) -> list[str]:
        """Return the ports that nothing passed through, so that no fault there could show."""
        used = {use.target for use in self._uses if use.count}
        return list(dict.fromkeys(use.target for use in self._uses if use.target not in used))
