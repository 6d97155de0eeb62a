"""The radio in the tunnel: coverage, errors in frames, slots that collide, and delay."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from random import Random
from typing import NamedTuple

from lineside_firmware.cbtc.line.parts import Parts
from lineside_firmware.cbtc.radio import cycle
from lineside_firmware.cbtc.radio.frames import BIT_RATE, FRAME_BYTES
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.radio_plan import Budget
from lineside_hil.systems.cbtc.vehicle import Vehicle
from lineside_hil.world import World

FRAME_ERRORS = 0.01
"""Within the planned range, the share of frames that one end loses. Twice as many more need correcting."""
_FRAME_NS = 8 * FRAME_BYTES * SECOND // BIT_RATE


class Trouble(NamedTuple):
    frame_errors: float
    delay_ns: Nanos


@dataclass
class Cell:
    name: str
    controller: Pair
    antennas_m: list[float]
    troubles: list[Trouble] = field(default_factory=list)
    began_at: Nanos = 0
    sending: dict[tuple[Nanos, int], dict["End", bytes]] = field(default_factory=dict)
    """By the end of a slot, and the frequency."""


class End:
    """The radio at one end of a train."""

    def __init__(self, vehicle: Vehicle, controller: Pair, side: str) -> None:
        self.vehicle, self.controller, self.port = vehicle, controller, f"radio_{side}"
        self._is_east = side == "east"
        self.tuned = b""
        self.troubles: list[Trouble] = []
        self.cell: Cell | None = None
        """The one whose cycle it keeps time with."""

    @property
    def at_m(self) -> float:
        return self.vehicle.east_m if self._is_east else self.vehicle.west_m


class Air:
    def __init__(self, world: World, line: Parts, pairs: Mapping[str, Pair], luck: Random) -> None:
        self._scheduler, self._luck, self._budget = world.scheduler, luck, Budget()
        self._range_m = self._budget.range_m
        self.cells: dict[str, Cell] = {}
        self._listening: dict[bytes, list[End]] = {}
        self.frames = self.frames_lost = 0
        for entry in line.cell:
            pair = next(each for each in pairs.values() if f"{entry.name}_radio" in each.units[0].specs)
            cell = self.cells[entry.name] = Cell(
                entry.name, pair, self._budget.antennas_m(entry, line.stock.length_m)
            )
            pair.watch(f"{entry.name}_radio", partial(self._from_ground, cell))

    def fit(self, vehicle: Vehicle, controller: Pair) -> dict[str, End]:
        ends = {side: End(vehicle, controller, side) for side in ("west", "east")}
        for end in ends.values():
            controller.watch(end.port, partial(self._from_train, end))
        return ends

    def _from_ground(self, cell: Cell, datagram: bytes) -> None:
        cell.began_at, burst = self._scheduler.now, datagram[3:]
        ends_at = cell.began_at + len(burst) // FRAME_BYTES * _FRAME_NS
        channels = (bytes((frequency, datagram[2])) for frequency in datagram[:2])
        if ends := [end for channel in channels for end in self._listening.get(channel, ())]:
            self._scheduler.at(ends_at, partial(self._to_trains, cell, ends, burst))

    def _to_trains(self, cell: Cell, ends: list[End], burst: bytes) -> None:
        for end in ends:
            if self._carry(cell, end, burst, end.controller, end.port, b""):
                end.cell = cell

    def _from_train(self, end: End, datagram: bytes) -> None:
        if datagram[:2] != end.tuned:
            if end.tuned:
                self._listening[end.tuned].remove(end)
            end.tuned, end.cell = datagram[:2], None
            self._listening.setdefault(end.tuned, []).append(end)
        if (cell := end.cell) is not None and len(datagram) > 3:
            slot, now = datagram[2], self._scheduler.now
            begins_at = (
                now + (cell.began_at + cycle.SLOTS_FROM_NS + slot * cycle.SLOT_NS - now) % cycle.CYCLE_NS
            )
            if (key := (begins_at + cycle.SLOT_NS, datagram[0])) not in cell.sending:
                self._scheduler.at(key[0], partial(self._to_ground, cell, key, slot))
            cell.sending.setdefault(key, {})[end] = datagram[3 : 3 + cycle.SLOT_FRAMES * FRAME_BYTES]

    def _to_ground(self, cell: Cell, key: tuple[Nanos, int], slot: int) -> None:
        (end, burst), *others = cell.sending.pop(key).items()
        if not others:
            self._carry(cell, end, burst, cell.controller, f"{cell.name}_radio", bytes((slot,)))

    def _carry(self, cell: Cell, end: End, burst: bytes, to: Pair, port: str, head: bytes) -> bool:
        at_m = end.at_m
        beyond_m = min([abs(at_m - each) for each in cell.antennas_m]) - self._range_m
        # Rayleigh fading: the margin is used up as the level falls.
        short_db = min(60, max(0, beyond_m) * self._budget.loss_per_100_m_db / 100)
        errors, delay_ns = -math.expm1(-FRAME_ERRORS * 10 ** (short_db / 10)), 0
        for trouble in (*cell.troubles, *end.troubles):
            errors, delay_ns = max(errors, trouble.frame_errors), delay_ns + trouble.delay_ns
        if errors > 0.95:
            return False
        datagram = head + self._damage(burst, errors)
        if delay_ns:
            self._scheduler.at(self._scheduler.now + delay_ns, partial(to.put, port, datagram))
        else:
            to.put(port, datagram)
        return True

    def _damage(self, burst: bytes, errors: float) -> bytes:
        luck, count, touched = self._luck, len(burst) // FRAME_BYTES, min(3 * errors, 0.99)
        self.frames += count
        frame, damaged = -1, None
        while (frame := frame + 1 + int(math.log(1 - luck.random()) / math.log(1 - touched))) < count:
            damaged, is_lost = damaged or bytearray(burst), luck.random() * touched < errors
            self.frames_lost += is_lost
            for place in luck.sample(
                range(FRAME_BYTES), luck.randint(4, 9) if is_lost else luck.randint(1, 3)
            ):
                damaged[frame * FRAME_BYTES + place] ^= luck.randint(1, 255)
        return burst if damaged is None else bytes(damaged)
