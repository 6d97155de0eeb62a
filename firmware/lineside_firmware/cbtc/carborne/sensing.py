"""Turns the frames on the train's bus into its speed and position, and says when it is proved to stand."""

from collections.abc import Callable, Iterable
from dataclasses import astuple
from typing import Any

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.brake import Brake
from lineside_firmware.cbtc.carborne.effort import Effort
from lineside_firmware.cbtc.carborne.odometry import MOST_MPS2, Forces, Moved, Odometry
from lineside_firmware.cbtc.carborne.position import Fix, Position
from lineside_firmware.cbtc.carborne.unseen import Unseen
from lineside_firmware.cbtc.line import Graph
from lineside_hal.ports import MS, SECOND, CanFrame, Nanos

SILENCE_NS = 350 * MS
READING_AGE_S = 0.12
"""The odometers speak every 100 ms, and the bus may take 20 ms more."""
_MOST_EARLY = 2


class Sensing:
    def __init__(self, graph: Graph, log: Callable[[str, str], None]) -> None:
        self._graph, self._log = graph, log
        self.odometry, self.position = Odometry(log), Position(graph, log)
        self.brake, self.unseen = Brake(graph), Unseen()
        self._heard_at: Nanos | None = None
        self.moved_m = self.span_s = 0.0
        """In this cycle."""
        self.age_s = self.speed_age_s = 0.0
        """How old its place may be, and its speed, which is a mean over the odometers' last span."""
        self._early: list[tuple[int, int, bool]] = []
        """Balises that were crossed after the odometers last spoke."""

    @property
    def works(self) -> bool:
        return self._heard_at is not None

    @property
    def fastest_mps(self) -> float:
        """The most that its wheels and its effort allow."""
        return max(self.odometry.fastest_mps, self.unseen.speed_mps)

    @property
    def seems_to_stand(self) -> bool:
        """It is enough for ending a run, since the holding brake then supplies the proof."""
        return self.works and not (self.odometry.fastest_mps or self.brake.speed_mps)

    @property
    def is_standing(self) -> bool:
        """Whether that is proved. Wheels that count nothing are not enough."""
        return self.seems_to_stand and not self.unseen.speed_mps

    def step(self, frames: Iterable[CanFrame], effort: Effort, now: Nanos) -> None:
        stamp, counts, balises = _sort(frames)
        self.moved_m = self.span_s = 0.0
        balises, newest = [*self._early, *balises], self.odometry.stamp if stamp is None else stamp
        self._early = [each for each in balises if _is_early(each, newest)][-_MOST_EARLY:]
        if stamp is not None and self._move(stamp, counts, effort):
            self._heard_at = now
            readings = [(number, bus.wrapped(stamp - at) / 1000, crossed) for at, number, crossed in balises]
            is_over_balise = any(ago_s < self.span_s for _, ago_s, _ in readings)
            self.brake.step(self.span_s, self.fastest_mps, is_over_balise)
            for reading in readings:
                self._read(*reading)
            self.position.judge()
        if self._heard_at is not None and now - self._heard_at >= SILENCE_NS:
            self._heard_at, self.odometry, self.unseen = None, Odometry(self._log), Unseen()
            self.brake.assume_worst()
            self.position.lose("both odometers are silent")
        if self._heard_at is not None:
            self.age_s = READING_AGE_S + (now - self._heard_at) / SECOND
            self.speed_age_s = self.age_s + self.odometry.span_s / 2

    def state(self) -> list[Any]:
        """The brake is given only while it stops the train. So ordinary running keeps its format."""
        if not self.works:
            return []
        stopping = [self.brake.state(), astuple(self.unseen)] if self.brake.speed_mps else []
        return [self.odometry.state(), list(vars(self.position.fix).values()), *stopping]

    def adopt(self, state: list[Any], now: Nanos) -> None:
        if not state:
            return
        odometry, fix, *stopping = state
        self.odometry.adopt(odometry)
        self.position.fix, self._heard_at = Fix(*fix), now
        if stopping:
            self.brake.adopt(stopping[0])
            self.unseen = Unseen(*stopping[1])

    def catch_up(self, cycles: Iterable[Iterable[CanFrame]], was_pulling: bool, now: Nanos) -> None:
        """Take the frames that a successor heard while it stood by. Call it after any `adopt`.

        `was_pulling` says that its partner had traction, and that the wheels had yet to count.
        """
        knew_nothing = not self.works
        if knew_nothing:
            self.brake.assume_worst()
        for frames in cycles:
            self.step(frames, Effort(), now)
        if was_pulling and not self.odometry.fastest_mps:
            # The partner does not share how far and how fast the train may have gone unseen.
            self.position.lose("its wheels counted nothing under traction during a changeover")
            self.brake.assume_worst()
        elif knew_nothing and self.brake.speed_mps:
            # The brake may have been off in those cycles, so they do not count towards the stop.
            self.brake.assume_worst()

    def _move(self, stamp: int, counts: dict[int, int], effort: Effort) -> bool:
        """Return whether the reading was new."""
        odometry, unseen, brake = self.odometry, self.unseen, self.brake
        before_mps = odometry.fastest_mps
        forces = Forces(
            gain_mps2=brake.gain_mps2(effort.may_pull),
            may_pull=effort.may_pull and not brake.is_fully_on,
            may_brake=effort.may_brake or brake.is_applied,
        )
        if unseen.is_too_much:
            odometry.doubt()
        moved = odometry.update(stamp, counts, forces, unseen.speed_mps)
        if moved is None:
            return False
        self.moved_m, self.span_s = moved.best_m, odometry.span_s
        if odometry.grips:
            wider_m = unseen.step(self.span_s, self._slow_gain_mps2(effort), before_mps, odometry.fastest_mps)
        else:
            wider_m = unseen.settle()
        bounds = Moved(moved.best_m, moved.least_m - wider_m, moved.most_m + wider_m)
        self.position.move(bounds, odometry.grips and not wider_m)
        return True

    def _slow_gain_mps2(self, effort: Effort) -> float:
        """A driver whose desk is not on the bus is taken to hold the train while its wheels stand."""
        gain_mps2 = None if self.brake.is_fully_on else effort.gain_mps2(self._graph, self.position.fix)
        return -self.brake.sure_mps2 if gain_mps2 is None else gain_mps2

    def _read(self, number: int, ago_s: float, is_crossed: bool) -> None:
        if not is_crossed:
            if self.is_standing and ago_s < self.span_s:
                self.position.stand_over(number)
        # An older one came before the state that was inherited, which already holds it.
        elif 0 <= ago_s <= self.span_s:
            self._cross(number, ago_s)

    def _cross(self, number: int, ago_s: float) -> None:
        odometry = self.odometry
        if self.brake.speed_mps and not odometry.fastest_mps:
            self.position.lose("it has crossed a balise with its wheels standing")
            return
        way = -1 if odometry.speed_mps < 0 else 1
        slack_m = MOST_MPS2 * ago_s * (self.span_s - ago_s) / 2
        least_m, most_m = sorted((way * odometry.slowest_mps * ago_s, way * odometry.fastest_mps * ago_s))
        self.position.cross(number, Moved(odometry.speed_mps * ago_s, least_m - slack_m, most_m + slack_m))


def _is_early(balise: tuple[int, int, bool], stamp: int | None) -> bool:
    at, _, is_crossed = balise
    return is_crossed and stamp is not None and 0 < bus.wrapped(at - stamp) * MS < SILENCE_NS


def _sort(frames: Iterable[CanFrame]) -> tuple[int | None, dict[int, int], list[tuple[int, int, bool]]]:
    """The newest stamp, each odometer's count at that moment, and the balises."""
    newest: dict[int, bytes] = {}
    balises = []
    for frame in frames:
        if frame.id in bus.ODOMETERS and len(frame.data) == bus.ODOMETER_DATA.size:
            newest[frame.id - bus.ODOMETERS[0]] = frame.data
        elif frame.id == bus.BALISE and len(frame.data) == bus.BALISE_DATA.size:
            balises.append(bus.BALISE_DATA.unpack(frame.data))
    stamp, counts = None, dict[int, int]()
    for wheel, data in newest.items():
        at, count = bus.ODOMETER_DATA.unpack(data)
        if stamp is None or bus.wrapped(at - stamp) > 0:
            stamp, counts = at, {}
        if at == stamp:
            counts[wheel] = count
    return stamp, counts, balises
