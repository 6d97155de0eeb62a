"""Whether a train that should be running has kept running."""

from lineside_hal.ports import SECOND, Nanos, from_s
from lineside_hil.plants.train import Train
from lineside_hil.simulation.applied import is_upset
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.carpet import Carpet
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.hazards import AT_PLATFORM_M
from lineside_hil.systems.autopilot.planning.line import Line, Station
from lineside_hil.systems.autopilot.specification import Mode

LONGEST_STAND_S = 60
"""Beyond a station's dwell. It allows for the longest proof of standstill."""
CREEP_M = 1.0
"""A train that moves less than this is still standing."""
PROGRESS = f"the train never stands {LONGEST_STAND_S} s past its dwell without a fault, a signal or an order"


class Progress:
    """A cause explains a stand while it lasts. One that has stranded the train explains it for good."""

    def __init__(self, world: World, equipment: Equipment, train: Train, carpet: Carpet, line: Line) -> None:
        self._applied = world.applied
        self._applied_before = 0
        """How many faults and actions had begun by the last sample."""
        self._equipment = equipment
        self._train = train
        self._carpet = carpet
        self._line = line
        self._stands_at_m = train.position_m
        self._unexplained_since: Nanos = 0
        self._was_upset = False
        """A fault, a signal or an order has acted on the train since it left its last station."""
        self._longest_ns = 0
        self._stall: str | None = None

    def verdict(self) -> Verdict:
        longest = f"its longest stand with no such cause was {self._longest_ns / SECOND:.0f} s"
        return Verdict(PROGRESS, self._stall is None, self._stall or longest)

    def sample(self, now: Nanos, *, after_emergency_stop: bool) -> None:
        at_m = self._train.position_m
        station = self._station_at(at_m)
        if abs(at_m - self._stands_at_m) >= CREEP_M:
            if station is None and self._station_at(self._stands_at_m) is not None:
                self._was_upset = False
            self._stands_at_m, self._unexplained_since = at_m, now

        has_news, self._applied_before = len(self._applied) > self._applied_before, len(self._applied)
        is_held = is_upset(self._applied) or self._is_told_to_stand()
        self._was_upset = self._was_upset or has_news or is_held
        can_rearm = "ZR" in (self._carpet.tones(at_m) or ())
        is_stranded = self._was_upset and (after_emergency_stop or not can_rearm)
        has_arrived = at_m >= self._line.station[-1].at_m - AT_PLATFORM_M
        if is_held or is_stranded or has_arrived:
            self._unexplained_since = now

        stood_ns = now - self._unexplained_since
        self._longest_ns = max(self._longest_ns, stood_ns)
        if self._stall is None and stood_ns > from_s(LONGEST_STAND_S + (station.dwell_s if station else 0)):
            self._stall = f"it stood at {at_m:.1f} m from {self._unexplained_since / SECOND:.1f} s"

    def _is_told_to_stand(self) -> bool:
        equipment, at_m = self._equipment, self._train.position_m
        controls = equipment.controls
        if controls.selector is Mode.OFF or equipment.holds:
            return True
        if not (controls.authority or equipment.lines[controls.selector]):
            return True
        return any(post.at_stop and post.cable.covers(at_m) for post in self._carpet.signals)

    def _station_at(self, at_m: float) -> Station | None:
        return next((each for each in self._line.station if abs(each.at_m - at_m) <= AT_PLATFORM_M), None)
