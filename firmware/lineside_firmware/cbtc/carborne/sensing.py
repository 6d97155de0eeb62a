"""Turns the frames on the train's bus into its speed and position."""

from collections.abc import Callable, Iterable
from typing import Any

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.odometry import MOST_MPS2, Moved, Odometry
from lineside_firmware.cbtc.carborne.position import Fix, Position
from lineside_firmware.cbtc.line import Graph
from lineside_hal.ports import MS, CanFrame, Nanos

SILENCE_NS = 350 * MS
_MOST_EARLY = 2


class Sensing:
    def __init__(self, graph: Graph, log: Callable[[str, str], None]) -> None:
        self._graph, self._log = graph, log
        self.odometry, self.position = Odometry(log), Position(graph, log)
        self._heard_at: Nanos | None = None
        self.moved_m = self.span_s = 0.0
        """In this cycle."""
        self._early: list[tuple[int, int, bool]] = []
        """Balises that were crossed after the odometers last spoke."""

    @property
    def works(self) -> bool:
        return self._heard_at is not None

    def step(self, frames: Iterable[CanFrame], may_pull: bool, now: Nanos) -> None:
        odometry, position, before = self.odometry, self.position, self.odometry.stamp
        stamp, counts, balises = _sort(frames)
        self.moved_m = self.span_s = 0.0
        balises, newest = [*self._early, *balises], before if stamp is None else stamp
        self._early = [each for each in balises if _is_early(each, newest)][-_MOST_EARLY:]
        if stamp is not None:
            gain_mps2 = self._graph.profile.steepest_mps2 + may_pull * self._graph.stock.traction_mps2
            if moved := odometry.update(stamp, counts, gain_mps2):
                self._heard_at, self.moved_m, self.span_s = (
                    now,
                    moved.best_m,
                    bus.wrapped(stamp - (before or 0)) / 1000,
                )
                position.move(moved, odometry.grips)
                for at, number, is_crossed in balises:
                    self._read(number, bus.wrapped(stamp - at) / 1000, is_crossed)
                position.judge()
        if self._heard_at is not None and now - self._heard_at >= SILENCE_NS:
            self._heard_at, self.odometry = None, Odometry(self._log)
            position.lose("both odometers are silent")

    def state(self) -> list[Any]:
        return [self.odometry.state(), list(vars(self.position.fix).values())] if self.works else []

    def adopt(self, state: list[Any], now: Nanos) -> None:
        if state:
            self.odometry.adopt(state[0])
            self.position.fix, self._heard_at = Fix(*state[1]), now

    def _read(self, number: int, ago_s: float, is_crossed: bool) -> None:
        odometry = self.odometry
        if not is_crossed:
            if not odometry.fastest_mps and ago_s < self.span_s:
                self.position.stand_over(number)
        # An older one came before the state that was inherited, which already holds it.
        elif 0 <= ago_s <= self.span_s:
            way, slack_m = (
                -1 if odometry.speed_mps < 0 else 1,
                MOST_MPS2 * ago_s * (self.span_s - ago_s) / 2,
            )
            least_m, most_m = sorted((way * odometry.slowest_mps * ago_s, way * odometry.fastest_mps * ago_s))
            self.position.cross(
                number, Moved(odometry.speed_mps * ago_s, least_m - slack_m, most_m + slack_m)
            )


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
