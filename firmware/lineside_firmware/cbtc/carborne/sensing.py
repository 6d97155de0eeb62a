"""A train's speed and position from the frames on its bus, and the proof that it stands."""

from collections.abc import Iterable
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.brake import Brake, BrakeHandover
from lineside_firmware.cbtc.carborne.effort import Effort
from lineside_firmware.cbtc.carborne.odometry import MOST_MPS2, Forces, Moved, Odometry, OdometryHandover
from lineside_firmware.cbtc.carborne.position import Fix, LossCause, Position
from lineside_firmware.cbtc.carborne.unseen import Unseen
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.packing import OptionalTail
from lineside_firmware.runtime import Kept, Log, Part, Scratch
from lineside_hal.ports import MS, SECOND, CanFrame, Nanos

SILENCE_NS = 350 * MS
"""After this long with no new reading, both odometers are taken to be silent."""
READING_AGE_S = 0.12
"""The odometers send every 100 ms, and the bus may take 20 ms more."""
_MOST_EARLY_BALISES = 2


class BaliseReading(NamedTuple):
    """One frame from the balise reader."""

    stamp: int
    balise: int
    is_crossed: bool
    """Its centre was crossed at that moment. Otherwise the reader was over it."""


class SensingHandover(NamedTuple):
    """What a successor inherits of the train's movement."""

    odometry: Annotated[OdometryHandover | None, OptionalTail()] = None
    """Nothing is handed over while the odometers do not work."""
    fix: Fix | None = None
    brake: Annotated[BrakeHandover | None, OptionalTail()] = None
    """This and the next are handed over only while the emergency brake is stopping the train."""
    unseen: Unseen | None = None


class _Readings(NamedTuple):
    """What the frames of one cycle say."""

    stamp: int | None
    """The newest stamp from either odometer."""
    counts: dict[int, int]
    """The count of each wheel that has one at that stamp."""
    balises: list[BaliseReading]


class Sensing(Part):
    """All that a train knows of its own movement."""

    odometry: Annotated[Odometry, Kept("odometry")]
    position: Annotated[Position, Kept("position")]
    brake: Annotated[Brake, Kept("brake")]
    unseen: Annotated[Unseen, Kept("unseen")]
    age_s: Annotated[float, Kept("age_s")]
    """How old the position may be."""
    speed_age_s: Annotated[float, Kept("speed_age_s")]
    """How old the speed may be. It is older, since it is a mean over the odometers' last span."""
    moved_m: Annotated[float, Scratch()]
    """How far east the train has gone in this cycle."""
    span_s: Annotated[float, Scratch()]
    """The time that this cycle's reading covers. It is zero in a cycle that has none."""
    _heard_at: Annotated[Nanos | None, Kept("heard_at")]
    _early_balises: Annotated[list[BaliseReading], Kept("early_balises")]
    """Those that were crossed after the odometers' last reading."""

    def __init__(self, graph: Graph, log: Log) -> None:
        self._graph, self.log = graph, log
        self.odometry, self.position = Odometry(log), Position(graph, log)
        self.brake, self.unseen = Brake(graph), Unseen()
        self.age_s = self.speed_age_s = 0.0
        self.moved_m = self.span_s = 0.0
        self._heard_at = None
        self._early_balises = []

    @property
    def works(self) -> bool:
        """Whether either odometer is giving readings."""
        return self._heard_at is not None

    @property
    def fastest_mps(self) -> float:
        """The highest speed that the wheels and the effort allow."""
        return max(self.odometry.fastest_mps, self.unseen.speed_mps)

    @property
    def seems_to_stand(self) -> bool:
        """Whether a run may end. That needs less than proof, since the holding brake then supplies it."""
        return self.works and not (self.odometry.fastest_mps or self.brake.speed_mps)

    @property
    def is_standing(self) -> bool:
        """Whether the train is proved to stand. Wheels that count nothing are not enough."""
        return self.seems_to_stand and not self.unseen.speed_mps

    def step(self, frames: Iterable[CanFrame], effort: Effort, now: Nanos) -> None:
        """Take one cycle's frames. `effort` is what the traction and the service brake were asked for."""
        stamp, counts, new_balises = _readings_in(frames)
        self.moved_m = self.span_s = 0.0
        balises = [*self._early_balises, *new_balises]
        newest = self.odometry.stamp if stamp is None else stamp
        self._early_balises = [each for each in balises if _is_early(each, newest)][-_MOST_EARLY_BALISES:]
        if stamp is not None and self._move(stamp, counts, effort):
            self._heard_at = now
            self._take_balises(balises, stamp)
        if self._heard_at is not None and now - self._heard_at >= SILENCE_NS:
            self._heard_at, self.odometry, self.unseen = None, Odometry(self.log), Unseen()
            self.brake.assume_worst()
            self.position.lose(LossCause.ODOMETERS_SILENT)
        if self._heard_at is not None:
            self.age_s = READING_AGE_S + (now - self._heard_at) / SECOND
            self.speed_age_s = self.age_s + self.odometry.span_s / 2

    def handover(self) -> SensingHandover:
        if not self.works:
            return SensingHandover()
        if not self.brake.speed_mps:
            return SensingHandover(self.odometry.handover(), self.position.fix)
        return SensingHandover(
            self.odometry.handover(), self.position.fix, self.brake.handover(), self.unseen
        )

    def inherit(self, handover: SensingHandover, now: Nanos) -> None:
        """Go on from a partner's handover. One that lacks a part counts for nothing."""
        odometry, fix, brake, unseen = handover
        if odometry is None or fix is None or (brake is None) != (unseen is None):
            return
        self.odometry.inherit(odometry)
        self.position.fix, self._heard_at = fix, now
        if brake is not None:
            self.brake.inherit(brake)
        self.unseen = unseen or self.unseen

    def catch_up(self, cycles: Iterable[Iterable[CanFrame]], was_pulling: bool, now: Nanos) -> None:
        """Take the frames that a successor heard while it stood by. Call it after any `inherit`.

        `was_pulling` says that its partner had traction, and that the wheels had yet to count.
        """
        knew_nothing = not self.works
        if knew_nothing:
            self.brake.assume_worst()
        for frames in cycles:
            self.step(frames, Effort(), now)
        if was_pulling and not self.odometry.fastest_mps:
            # The partner does not share how far and how fast the train may have gone unseen.
            self.position.lose(LossCause.STALLED_IN_CHANGEOVER)
            self.brake.assume_worst()
        elif knew_nothing and self.brake.speed_mps:
            # The brake may have been off in those cycles, so they do not count towards the stop.
            self.brake.assume_worst()

    def _move(self, stamp: int, counts: dict[int, int], effort: Effort) -> bool:
        """Move the position by the odometers' reading, and return whether that was new."""
        odometry, unseen, brake = self.odometry, self.unseen, self.brake
        before_mps = odometry.fastest_mps
        forces = Forces(
            gain_mps2=brake.gain_mps2(effort.may_pull),
            may_pull=effort.may_pull and not brake.is_fully_on,
            may_brake=effort.may_brake or brake.is_applied,
        )
        if unseen.is_too_much:
            odometry.distrust()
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
        """Return what the effort does to the speed of a slow train.

        If the master controller is not on the bus, the driver is taken to hold the train while its wheels
        stand.
        """
        gain_mps2 = None if self.brake.is_fully_on else effort.gain_mps2(self._graph, self.position.fix)
        return -self.brake.guaranteed_mps2 if gain_mps2 is None else gain_mps2

    def _take_balises(self, readings: list[BaliseReading], stamp: int) -> None:
        """Give the balises to the brake's proof and to the position, after a new reading at that stamp."""
        aged = [(each, bus.seconds_between(each.stamp, stamp)) for each in readings]
        is_over_balise = any(ago_s < self.span_s for _, ago_s in aged)
        self.brake.step(self.span_s, self.fastest_mps, is_over_balise)
        for reading, ago_s in aged:
            if not reading.is_crossed:
                if self.is_standing and ago_s < self.span_s:
                    self.position.stand_over(reading.balise)
            # An older crossing came before the state that was inherited, which already holds it.
            elif 0 <= ago_s <= self.span_s:
                self._cross(reading.balise, ago_s)
        self.position.judge()

    def _cross(self, balise: int, ago_s: float) -> None:
        odometry = self.odometry
        if self.brake.speed_mps and not odometry.fastest_mps:
            self.position.lose(LossCause.BALISE_ON_STANDING_WHEELS)
            return
        direction = WEST if odometry.speed_mps < 0 else EAST
        # The speeds are means over the span, from which a train that accelerates strays by this much.
        slack_m = MOST_MPS2 * ago_s * (self.span_s - ago_s) / 2
        slowest_m, fastest_m = odometry.slowest_mps * ago_s, odometry.fastest_mps * ago_s
        least_m, most_m = sorted((direction * slowest_m, direction * fastest_m))
        self.position.cross(balise, Moved(odometry.speed_mps * ago_s, least_m - slack_m, most_m + slack_m))


def _is_early(reading: BaliseReading, stamp: int | None) -> bool:
    """Return whether it is a crossing that came a little after the odometers' reading at that stamp."""
    if stamp is None or not reading.is_crossed:
        return False
    return 0 < bus.wrapped(reading.stamp - stamp) * MS < SILENCE_NS


def _readings_in(frames: Iterable[CanFrame]) -> _Readings:
    newest: dict[int, bytes] = {}
    balises = []
    for frame in frames:
        if frame.id in bus.ODOMETERS and len(frame.data) == bus.ODOMETER_DATA.size:
            newest[bus.ODOMETERS.index(frame.id)] = frame.data
        elif frame.id == bus.BALISE and len(frame.data) == bus.BALISE_DATA.size:
            balises.append(BaliseReading._make(bus.BALISE_DATA.unpack(frame.data)))
    stamp, counts = None, {}
    for wheel, data in newest.items():
        wheels_stamp, count = bus.ODOMETER_DATA.unpack(data)
        if stamp is None or bus.wrapped(wheels_stamp - stamp) > 0:
            stamp, counts = wheels_stamp, {wheel: count}
        elif wheels_stamp == stamp:
            counts[wheel] = count
    return _Readings(stamp, counts, balises)
