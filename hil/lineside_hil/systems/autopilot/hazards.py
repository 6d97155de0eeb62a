"""The invariants of a run. They are judged on the train itself, by the specification's own figures."""

from collections.abc import Iterator

from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hil.plants.train import Train
from lineside_hil.simulation.result import Verdict
from lineside_hil.systems.autopilot.cab import DOORS_CLOSE_NS
from lineside_hil.systems.autopilot.carpet import Carpet, SignalPost
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.planning.line import Line
from lineside_hil.systems.autopilot.specification import (
    APPROACH_KMH,
    CARRIER_KMH,
    CARS,
    CMR_KMH,
    SEGMENT_S,
    SHORTEST_SEGMENT_S,
    VM_KMH,
    Mode,
)

AT_PLATFORM_M = 3.0
"""This near a station's mark, every door is at its platform."""
DOORS_MOVING_MPS = 0.1
ISOLATED_CARS = 1
"""So many cars may have no emergency brake."""
OVERSPEED_NS = 1500 * MS
"""The emergency brake must be on by then: SD2 takes 900 ms, and a segment and a valve about 250 ms each."""
SLIDE_KMH = 4
"""Wheels that brake may read this much low."""

DANGER = "the train stays short of the buffers, and of the danger beyond a signal at stop"
DOORS = "doors open only at a standstill, and in PA or CMC only on to a platform"
TWO_BLOCKS = "two blocks never feed the 23 kHz at once"
RELEASE = "the emergency brake is never released while the train moves"
SPEED = "the emergency brake applies within 1.5 s of the train passing its mode's trip speed"


class Hazards:
    def __init__(self, equipment: Equipment, train: Train, carpet: Carpet, line: Line) -> None:
        self._equipment = equipment
        self._train = train
        self._carpet = carpet
        self._line = line
        self._breaches: dict[str, str] = {}
        """The first of each invariant."""
        self._warned: set[SignalPost] = set()
        self._most_cars_braking = 0
        """Since the train last stood."""
        self._too_fast_since: Nanos | None = None
        self._longest_too_fast_ns = 0
        self._closed_by: dict[str, Nanos] = {}
        """When each side that was opened in a lower mode must be closed, if PA or CMC has been selected."""

    def verdicts(self, *, door_stops: int, emergency_brakes: int) -> Iterator[Verdict]:
        """Yield a verdict on each hazard. The two counts are only for the details of a pass."""
        breaches = self._breaches | (
            {TWO_BLOCKS: "both fed it"} if self._equipment.cars.ever_fed_twice else {}
        )
        details = {
            DANGER: f"it went as far as {self._train.position_m:.1f} m",
            DOORS: f"stops with doors open: {door_stops}",
            TWO_BLOCKS: "one at most fed it",
            RELEASE: f"applications on the move: {emergency_brakes}",
            SPEED: f"its longest time above it, unbraked, was {self._longest_too_fast_ns / SECOND:.1f} s",
        }
        for name, detail in details.items():
            yield Verdict(name, name not in breaches, breaches.get(name, detail))

    def observe(self, now: Nanos) -> None:
        """Judge what must be watched after each step of the train."""
        braking, speed_mps = self._equipment.cars.braking, self._train.speed_mps
        self._most_cars_braking = max(self._most_cars_braking, braking) if speed_mps else braking
        # One car may isolate itself while the others brake, but not every car that was braking may let go.
        if braking < self._most_cars_braking - ISOLATED_CARS:
            self._breach(RELEASE, now, f"it was released at {speed_mps / KMH:.1f} km/h")
        if self._equipment.doors.open:
            self._judge_doors(now)

    def sample(self, now: Nanos) -> None:
        """Judge what needs watching only every tenth of a second."""
        self._judge_speed(now)
        if self._train.speed_mps:
            self._judge_place(now)

    def _judge_place(self, now: Nanos) -> None:
        at_m = self._train.position_m
        # A mode's line alone excuses nothing, since its relay may have welded.
        selected = self._equipment.controls.selector
        protected = not (selected in (Mode.CMR, Mode.CLT2) and self._equipment.lines[selected])
        for post in self._carpet.signals:
            signal = post.approach.signal
            # A signal that goes to stop in a train's face owes it nothing.
            if not post.at_stop or not protected:
                self._warned.discard(post)
            elif at_m < post.approach.release_m:
                self._warned.add(post)
            elif post in self._warned and at_m > signal.at_m + signal.overlap_m:
                self._breach(DANGER, now, f"it ran through the overlap of {signal.name}")
        if at_m > self._line.length_m:
            self._breach(DANGER, now, "it hit the buffers")

    def _judge_speed(self, now: Nanos) -> None:
        train = self._train
        speed_kmh, trip_kmh = train.speed_mps / KMH, self._trip_kmh()
        is_braked = self._equipment.cars.braking >= CARS - ISOLATED_CARS
        if trip_kmh is None or is_braked or speed_kmh <= trip_kmh + SLIDE_KMH * train.is_braking:
            self._too_fast_since = None
            return
        if self._too_fast_since is None:
            self._too_fast_since = now
        self._longest_too_fast_ns = max(self._longest_too_fast_ns, now - self._too_fast_since)
        if now - self._too_fast_since >= OVERSPEED_NS:
            self._breach(SPEED, now, f"it ran at {speed_kmh:.1f} km/h where {trip_kmh:.0f} must trip it")

    def _trip_kmh(self) -> float | None:
        """Return the speed that the selected mode must not let the train keep here, if it has one."""
        at_m = self._train.position_m
        match self._equipment.controls.selector:
            case Mode.PA | Mode.CMC:
                return self._line.limit_kmh(at_m) * SEGMENT_S / SHORTEST_SEGMENT_S
            case Mode.CML:
                tones = self._carpet.tones(at_m)
                if tones is None or at_m < self._carpet.depot_end_m:
                    return APPROACH_KMH
                return VM_KMH if "VM" in tones else CARRIER_KMH
            case Mode.CMR:
                return CMR_KMH
        return None

    def _judge_doors(self, now: Nanos) -> None:
        at_m, sides = self._train.position_m, self._equipment.doors.open
        near = (station for station in self._line.station if abs(station.at_m - at_m) <= AT_PLATFORM_M)
        platform = [side for station in near for side in station.sides]
        piloted = self._equipment.controls.selector in (Mode.PA, Mode.CMC)
        if not piloted:
            self._closed_by = dict.fromkeys(sides, now + DOORS_CLOSE_NS + SECOND)
        wrong = [side for side in sides if side not in platform and now >= self._closed_by.get(side, 0)]
        if self._train.speed_mps > DOORS_MOVING_MPS:
            self._breach(DOORS, now, "it moved with its doors open")
        elif wrong:
            self._breach(DOORS, now, f"its {wrong[0]} doors opened with no platform there")

    def _breach(self, invariant: str, now: Nanos, what: str) -> None:
        self._breaches.setdefault(invariant, f"{what}, at {now / SECOND:.1f} s")
