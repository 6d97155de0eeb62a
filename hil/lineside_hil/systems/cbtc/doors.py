"""Sliding doors, on trains and on platforms."""

from enum import Enum, auto
from functools import partial

from lineside_firmware.cbtc.line import parts
from lineside_hal.sim.terminals import Terminals
from lineside_hil.systems.cbtc.dynamics import STEP_S
from lineside_hil.systems.cbtc.track_plan import Segment

_TRAVEL_S = 2.5
_PANEL = ("local", "local_open", "local_depart", "local_reset")
_NOMINAL = {"dc_v": 52.0, "ac_v": 230.0, "ac_hz": 50.0}


class PlatformFault(Enum):
    """What can make a platform unsafe."""

    DOOR_OPEN = auto()
    EXIT_OPEN = auto()
    INTRUSION = auto()


class Doors:
    """One set of sliding doors."""

    def __init__(self) -> None:
        self.opening = 0.0
        """From 0, where they are closed and locked, to 1."""

    def step(self, opens: bool) -> bool:
        """Return whether they have just locked or unlocked."""
        was_locked = not self.opening
        self.opening = min(max(self.opening + (STEP_S if opens else -STEP_S) / _TRAVEL_S, 0), 1)
        return was_locked == bool(self.opening)


def switch_on_station(board: Terminals) -> None:
    """Put a station's alarm contacts and supplies at their healthy values."""
    for port in board.specs:
        if port.endswith("_normal") or port in _NOMINAL:
            board.set(port, _NOMINAL.get(port, True))


class Platform:
    """A platform's doors, its detectors and its local panel."""

    def __init__(self, entry: parts.Platform, segment: Segment, board: Terminals) -> None:
        self.entry, self.segment = entry, segment
        self._board = board
        self.doors = Doors()
        self.faults: list[PlatformFault] = []
        self.panel = dict.fromkeys(_PANEL, False)
        self.is_driven = False
        self.awaits_reset = False
        """Its intrusion detector has seen something, and nobody has pressed the panel's reset since."""
        board.watch(f"{self.entry.name}_local_reset", self._reset)
        board.watch(f"{self.entry.name}_open", partial(setattr, self, "is_driven"))
        for port in _PANEL:
            board.watch(f"{self.entry.name}_{port}", partial(self.panel.__setitem__, port))
            board.set(f"{self.entry.name}_{port}", False)
        self.show()

    @property
    def is_unsafe(self) -> bool:
        is_unlocked = self.doors.opening or PlatformFault.DOOR_OPEN in self.faults
        is_vouched_for = self.panel["local"] and self.panel["local_depart"]
        return (
            bool(is_unlocked and not is_vouched_for)
            or PlatformFault.EXIT_OPEN in self.faults
            or PlatformFault.INTRUSION in self.faults
        )

    def step(self) -> None:
        if self.doors.step(self.is_driven):
            self.show()

    def show(self) -> None:
        """Give the board the state of the platform's contacts."""
        name = self.entry.name
        self.awaits_reset |= PlatformFault.INTRUSION in self.faults
        self._board.set(f"{name}_locked", not (self.doors.opening or PlatformFault.DOOR_OPEN in self.faults))
        self._board.set(f"{name}_exits_closed", PlatformFault.EXIT_OPEN not in self.faults)
        self._board.set(f"{name}_track_clear", PlatformFault.INTRUSION not in self.faults)

    def _reset(self, is_pressed: bool) -> None:
        if is_pressed:
            self.awaits_reset = PlatformFault.INTRUSION in self.faults
