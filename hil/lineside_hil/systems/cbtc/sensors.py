"""A train's two odometers and its balise reader. None of them knows whether the train stands."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random
from typing import NamedTuple

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.line.parts import Parts
from lineside_hal.ports import MS, CanFrame, Nanos
from lineside_hil.systems.cbtc.dynamics import STEP_S
from lineside_hil.systems.cbtc.vehicle import Vehicle
from lineside_hil.systems.cbtc.wheels import Load, Slip

_COUNTS_PER_M = 200
_COMMON_WEAR, _OWN_WEAR = 0.012, 0.003
"""The most by which both wheels count wrongly, and by which each differs from that, as shares."""
_FIELD_M = 0.5
"""A balise answers a reader that is this near."""
_READER_ERROR_M = 0.03
_OUT_OF_STEP_MS = 130
"""Between the two wheels' cycles of slip."""


class LaidBalise(NamedTuple):
    """A balise, and the place where it really lies."""

    at_m: float
    id: int


class Balises:
    """The balises, where they really lie. Faults add to the lists."""

    def __init__(self, line: Parts) -> None:
        self._line = line
        self.dead: list[int] = []
        self.misplaced: list[tuple[int, float]] = []
        """Each is a balise, and how far to the east of its surveyed place it lies."""
        self.lay()

    def lay(self) -> None:
        """Call it after a change to either list."""
        errors_m = dict(self.misplaced)
        self._along: dict[str, list[LaidBalise]] = {track.name: [] for track in self._line.track}
        for each in self._line.balise:
            if each.id not in self.dead:
                self._along[each.track].append(LaidBalise(each.at_m + errors_m.get(each.id, 0), each.id))
        for balises in self._along.values():
            balises.sort()

    def first_between(self, track: str, west_m: float, east_m: float) -> LaidBalise | None:
        """Return the westernmost working balise between two places, if there is one."""
        along = self._along[track]
        index = bisect_left(along, (west_m, 0))
        return along[index] if index < len(along) and along[index].at_m < east_m else None


@dataclass
class Odometer:
    """The counter on one wheel. Faults add to the lists."""

    wear: float
    count: float
    slips: list[Slip] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    """Each is `stuck` or `silent`."""


class Sensors:
    """The odometers and the balise reader of one train."""

    def __init__(self, vehicle: Vehicle, balises: Balises, random: Random) -> None:
        self._vehicle, self._balises, self._random = vehicle, balises, random
        wear = random.uniform(-_COMMON_WEAR, _COMMON_WEAR)
        wears = [wear + random.uniform(-_OWN_WEAR, _OWN_WEAR) for _ in bus.ODOMETERS]
        self.odometers = [Odometer(each, count=random.uniform(0, 0xFFFF)) for each in wears]
        self._clock_ms = random.randrange(0x10000)
        self.more_wear: list[float] = []
        """Each adds that share to what both count."""
        self.whole_wear: list[float] = []
        """The last takes the place of their own."""

    def read(self, run_m: float, now: Nanos) -> Iterator[CanFrame]:
        """Yield the CAN frames that the sensors send after the train has run that far east."""
        stamp, dynamics = self._clock_ms + now // MS, self._vehicle.dynamics
        for number, (identifier, odometer) in enumerate(zip(bus.ODOMETERS, self.odometers, strict=True)):
            turned_m = run_m
            for slip in odometer.slips:
                load = Load(dynamics.pull_mps2, dynamics.brake_mps2, abs(dynamics.velocity_mps))
                turned_m *= 1 + slip.share(load, stamp + _OUT_OF_STEP_MS * number)
            if turned_m and "stuck" not in odometer.failures:
                wear = (self.whole_wear[-1] if self.whole_wear else odometer.wear) + sum(self.more_wear)
                odometer.count += turned_m * (1 + wear) * _COUNTS_PER_M
            if "silent" not in odometer.failures:
                data = bus.ODOMETER_DATA.pack(stamp & 0xFFFF, int(odometer.count // 1) & 0xFFFF)
                yield CanFrame(identifier, data)
        yield from self._read_balise(run_m, stamp)

    def _read_balise(self, run_m: float, stamp: int) -> Iterator[CanFrame]:
        at_m, track = self._vehicle.at_m, self._vehicle.track
        if run_m and (crossed := self._balises.first_between(track, *sorted((at_m - run_m, at_m)))):
            error_m = self._random.uniform(-_READER_ERROR_M, _READER_ERROR_M)
            ago_ms = round(1000 * STEP_S * min(max((at_m - crossed.at_m + error_m) / run_m, 0), 0.99))
            yield CanFrame(bus.BALISE, bus.BALISE_DATA.pack((stamp - ago_ms) & 0xFFFF, crossed.id, True))
        elif below := self._balises.first_between(track, at_m - _FIELD_M, at_m + _FIELD_M):
            yield CanFrame(bus.BALISE, bus.BALISE_DATA.pack(stamp & 0xFFFF, below.id, False))
