"""CB-5: train protection, which decides whether the emergency brake may be held off."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.envelope import Envelope, TripSpeed
from lineside_firmware.cbtc.carborne.mission import Mission
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import UNDER_AUTHORITY, Mode
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, StoredAs, alarm

RESTRICTED_KMH = 25
"""The top speed in ATPR."""
ROLLBACK_M = 0.5
"""The furthest that a train may roll back."""
_STALLED_S = 5
"""The longest that a train may be under traction with no count from its wheels."""

_STORED_FAULTS = {
    None: "",
    BrakeCause.ROLLED_BACK: "it has rolled back",
    BrakeCause.STALLED: "its odometers show no movement under traction",
}
"""How a latched fault is stored and sent. A partner with older firmware reads these, so they never change."""
_FAULT_STORED_AS = {stored: fault for fault, stored in _STORED_FAULTS.items()}
_FAULT_FORM = StoredAs(_STORED_FAULTS.__getitem__, _FAULT_STORED_AS.__getitem__, list(_FAULT_STORED_AS))

_TRIP = alarm(
    "protection-trip",
    code=0x400005,
    priority=Priority.HIGH,
    title=Phrase("Train protection has braked", "Frenado de la protección del tren"),
)


@dataclass
class Latch:
    """What protection remembers from one cycle to the next."""

    tripped: bool = False
    """It holds the brake on until the train is proved to stand."""
    fault: Annotated[BrakeCause | None, _FAULT_FORM] = None
    """It holds the brake on until someone moves the selector."""
    rolled_m: float = 0
    """How far the train is behind the furthest point that it has reached."""
    stalled_s: float = 0
    """For how long it has been under traction with no count."""


class Protection(Part):
    """Watches a train's speed and movement against its envelope."""

    envelope: Annotated[Envelope, Kept("envelope")]
    latch: Annotated[Latch, Kept("latch")]
    cause: Annotated[BrakeCause | None, Kept("cause")]
    """What keeps the brake on in this cycle, if anything does."""

    def __init__(self, graph: Graph, log: Log) -> None:
        self._graph, self.log = graph, log
        self.envelope = Envelope(graph)
        self.latch = Latch()
        self.cause = None

    def permits(
        self, sensing: Sensing, mission: Mission, hindrance: BrakeCause | None, is_pulling: bool
    ) -> bool:
        """Return whether the train may move. `hindrance` is any reason for which it must not move at all."""
        latch = self.latch
        self._watch_motion(sensing, mission.direction, is_pulling)
        self.cause = latch.fault or hindrance or self._overspeed(sensing, mission)
        if sensing.is_standing:
            latch.tripped = False
        elif self.cause is not None and not latch.tripped:
            latch.tripped = True
            if sensing.fastest_mps:
                self._tripped(abs(sensing.odometry.speed_mps) / KMH, self.cause)
        return self.cause is None and not latch.tripped

    def reset_fault(self) -> None:
        """Forget a rollback or a stall. A trip still holds until the train is proved to stand."""
        self.latch = Latch(tripped=self.latch.tripped)

    def _watch_motion(self, sensing: Sensing, direction: Direction, is_pulling: bool) -> None:
        """Latch a fault if the train rolls back, or if its wheels count nothing under traction."""
        latch = self.latch
        latch.rolled_m = max(0, latch.rolled_m - direction * sensing.moved_m)
        latch.stalled_s = latch.stalled_s + sensing.span_s if is_pulling and not sensing.moved_m else 0
        if latch.rolled_m > ROLLBACK_M:
            latch.fault = BrakeCause.ROLLED_BACK
        elif latch.stalled_s > _STALLED_S and latch.fault is None:
            # If both odometers have stuck, it is moving unseen.
            latch.fault, latch.tripped = BrakeCause.STALLED, True
            self._stalled()

    def _overspeed(self, sensing: Sensing, mission: Mission) -> BrakeCause | None:
        """Return what the train could pass at its present speed, if there is anything."""
        speed_mps = self._worst_speed_mps(sensing, mission.direction)
        trip = self._trip_speed(sensing, mission, speed_mps)
        return trip.cause if speed_mps > trip.speed_mps else None

    def _worst_speed_mps(self, sensing: Sensing, direction: Direction) -> float:
        """Return the most that it can be doing. It may have had full traction since the last reading."""
        fix, profile = sensing.position.fix, self._graph.profile
        if fix.piece is None:
            fall_mps2 = profile.steepest_mps2
        else:
            fall_mps2 = direction * profile.gravity_at(fix.at_m).eastward_mps2
        gain_mps2 = self.envelope.pull_mps2(sensing.fastest_mps) + fall_mps2
        return sensing.fastest_mps + max(0, gain_mps2) * sensing.speed_age_s

    def _trip_speed(self, sensing: Sensing, mission: Mission, speed_mps: float) -> TripSpeed:
        graph, fix, mode = self._graph, sensing.position.fix, mission.mode
        top_mps = (RESTRICTED_KMH if mode == Mode.ATPR else graph.stock.max_kmh) * KMH
        knows_limits = mode in UNDER_AUTHORITY or (mode == Mode.CONVENTIONAL and fix.piece is not None)
        if not knows_limits:
            return TripSpeed(top_mps - self.envelope.rise_mps(speed_mps), BrakeCause.MODE_SPEED)
        behind_m, ahead_m = fix.bounds_along(mission.direction)
        ahead_m += sensing.unseen.run_m + speed_mps * sensing.age_s
        energy_j_per_kg = graph.profile.gravity_at(mission.direction * ahead_m).energy_j_per_kg
        return self.envelope.trip_speed(behind_m, ahead_m, energy_j_per_kg, speed_mps, top_mps)

    @_TRIP
    def _tripped(self, speed_kmh: float, cause: BrakeCause) -> str:
        """Protection has applied the emergency brake of a moving train. The event gives the cause."""
        return f"it brakes at {speed_kmh:.1f} km/h: {cause.in_words}"

    @_TRIP
    def _stalled(self) -> str:
        """Protection also trips after 5 s of traction with no count, until the selector is moved."""
        return BrakeCause.STALLED.in_words
