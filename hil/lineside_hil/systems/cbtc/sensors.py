"""A train's two odometers and its balise reader."""

from bisect import bisect_left
from collections.abc import Iterator
from random import Random

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.line import Graph
from lineside_hal.ports import MS, CanFrame, Nanos
from lineside_hil.systems.cbtc.vehicle import STEP_S, Vehicle

_LOOSE_ABOVE_MPS = 3
_LOOSE_EFFORT = 0.4
_PROTECTION_CYCLE_MS = 700
_READER_ERROR_M = 0.03


class Sensors:
    def __init__(self, graph: Graph, vehicle: Vehicle, luck: Random, dead_balises: list[int]) -> None:
        self._graph, self._vehicle, self._luck, self._dead = graph, vehicle, luck, dead_balises
        wear = luck.uniform(-0.012, 0.012)
        self._per_m = [(1 + wear + luck.uniform(-0.003, 0.003)) / bus.COUNT_M for _ in bus.ODOMETERS]
        self._counts = [luck.uniform(0, 0xFFFF) for _ in bus.ODOMETERS]
        self._clock_ms = luck.randrange(0x10000)
        self.loose: list[int] = []
        self.stuck: list[int] = []
        self.silent: list[int] = []
        self.worn: list[float] = []
        """Each adds that share to what both count."""

    def read(self, run_m: float, effort: float, now: Nanos) -> Iterator[CanFrame]:
        stamp = self._clock_ms + now // MS
        for wheel, identifier in enumerate(bus.ODOMETERS):
            if run_m and wheel not in self.stuck:
                slip = self._slip(effort, stamp + 130 * wheel) if wheel in self.loose else 0
                self._counts[wheel] += run_m * self._per_m[wheel] * (1 + slip + sum(self.worn))
            if wheel not in self.silent:
                yield CanFrame(
                    identifier, bus.ODOMETER_DATA.pack(stamp & 0xFFFF, int(self._counts[wheel] // 1) & 0xFFFF)
                )
        at_m = self._vehicle.at_m
        west_m, east_m = sorted((at_m - run_m, at_m)) if run_m else (at_m - bus.OVER_M, at_m + bus.OVER_M)
        along = self._graph.balises_along[self._vehicle.track]
        index = bisect_left(along, (west_m, 0))
        if index < len(along) and along[index][0] < east_m and (number := along[index][1]) not in self._dead:
            if run_m:
                error_m = self._luck.uniform(-_READER_ERROR_M, _READER_ERROR_M)
                stamp -= round(1000 * STEP_S * min(max((at_m - along[index][0] + error_m) / run_m, 0), 0.99))
            yield CanFrame(bus.BALISE, bus.BALISE_DATA.pack(stamp & 0xFFFF, number, bool(run_m)))

    def _slip(self, effort: float, at_ms: int) -> float:
        """The wheel runs away from the train's speed until its protection catches it, again and again."""
        if abs(effort) < _LOOSE_EFFORT or abs(self._vehicle.velocity_mps) < _LOOSE_ABOVE_MPS:
            return 0
        share = 0.3 * (at_ms % _PROTECTION_CYCLE_MS) / _PROTECTION_CYCLE_MS
        return share if effort > 0 else -share
