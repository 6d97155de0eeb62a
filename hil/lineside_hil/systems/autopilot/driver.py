"""The driver: works the doors and the departure button, drives in the manual modes, and can misbehave."""

import math
from collections.abc import Callable
from dataclasses import replace

from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import SECOND, Nanos, from_s
from lineside_hil.plants.train import Train
from lineside_hil.systems.autopilot.cab import DOORS_CLOSE_NS, SIDES
from lineside_hil.systems.autopilot.carpet import Carpet
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.planning.line import Line, Station
from lineside_hil.systems.autopilot.planning.plan import DOORS_M
from lineside_hil.systems.autopilot.specification import (
    APPROACH_KMH,
    CARRIER_KMH,
    CMR_KMH,
    FULL_TRACTION,
    HALF_STEPS,
    VM_KMH,
    Mode,
)

REACTION_NS = 1 * SECOND
PRESS_NS = 8 * SECOND
PATIENCE_NS = 3 * SECOND
"""How much longer than the dwell the driver waits for doors that have not opened."""
FORESIGHT_S = 1.2
BRAKING_MPS2 = 0.6
CARPET_SHARE = 0.88
UNDER_LIMIT_KMH = 4


class Driver:
    def __init__(
        self,
        equipment: Equipment,
        train: Train,
        carpet: Carpet,
        line: Line,
        pickup_behind_m: Callable[[], float],
    ) -> None:
        self.habits: list[str] = []
        self.speeding_mps: list[float] = []
        self.draws_up_m = 0.0
        """In CMC, how far past PA's stopping place to take the train at a signal."""
        self.waits = False
        """After an emergency stop, until told to go on."""
        self._equipment = equipment
        self._train = train
        self._carpet = carpet
        self._line = line
        self._pickup_behind_m = pickup_behind_m
        self._ahead = [station for station in line.station if station.at_m > train.position_m - DOORS_M]
        self._moved_at = self._pressed_at = 0
        self._closes_at: Nanos | None = None

    def step(self, now: Nanos) -> None:
        equipment, train = self._equipment, self._train
        controls, before = equipment.controls, replace(equipment.controls)
        if train.speed_mps:
            self._moved_at, self._closes_at = now, None
        while self._ahead and self._ahead[0].at_m < train.position_m - DOORS_M:
            del self._ahead[0]
        rested = now - self._moved_at >= REACTION_NS
        station = self._ahead[0] if self._ahead and self._ahead[0].at_m < train.position_m + DOORS_M else None
        controls.asks = self._serve(station, now) if station and rested else ()
        if "opens-doors" in self.habits:
            controls.asks = SIDES

        stop_m = self._next_stop_m()
        may_go = bool(self._ahead) and stop_m > train.position_m + DOORS_M and not self.waits
        goes = rested and may_go and not (equipment.doors.open or equipment.holds)
        if not (goes or "impatient" in self.habits) or now - self._pressed_at > PRESS_NS + REACTION_NS:
            self._pressed_at = now
        controls.depart = (goes or "impatient" in self.habits) and now - self._pressed_at < PRESS_NS
        controls.dr_key = controls.selector is Mode.CMR and (controls.depart or train.speed_mps > 0)
        if controls != before:
            equipment.changed()
        drives = controls.selector is not Mode.PA and not self.waits
        controls.handle = self._handle(stop_m) if drives and (train.speed_mps or controls.depart) else -0.5

    def _serve(self, station: Station, now: Nanos) -> tuple[str, ...]:
        if self._closes_at is None:
            self._closes_at = now + from_s(station.dwell_s) - REACTION_NS - DOORS_CLOSE_NS
        if now >= self._closes_at + (0 if self._equipment.doors.open else PATIENCE_NS):
            del self._ahead[0]
            return ()
        return tuple(side for side in SIDES if (side in station.sides) != ("wrong-doors" in self.habits))

    def _next_stop_m(self) -> float:
        places_m = [self._ahead[0].at_m if self._ahead else self._line.station[-1].at_m]
        if "ignores-signals" not in self.habits:
            beyond_m = self.draws_up_m if self._equipment.controls.selector is Mode.CMC else 0
            places_m += (
                post.approach.stop_m + beyond_m
                for post in self._carpet.signals
                if post.at_stop and post.approach.signal.at_m > self._train.position_m
            )
        return min(places_m)

    def _handle(self, stop_m: float) -> float:
        """Return where the driver puts the handle.

        A driver knows the train and the road, and so which notch gives the acceleration that is wanted.
        """
        train = self._train
        speed_mps, left_m = train.speed_mps, stop_m - train.position_m
        target_mps = self.speeding_mps[-1] if self.speeding_mps else self._target_mps()
        wanted_mps2 = (target_mps - speed_mps) / FORESIGHT_S
        if not self.speeding_mps:
            needed_mps2 = speed_mps**2 / (2 * max(0.05, left_m - speed_mps * 0.2))
            if needed_mps2 > 0.85 * BRAKING_MPS2 or left_m < 0.8:
                wanted_mps2 = min(wanted_mps2, -max(needed_mps2, BRAKING_MPS2))
        force_n = (wanted_mps2 - train.coasting_mps2()) * train.mass_kg
        if force_n > 0:
            return min(1, round(force_n / train.stock.pull_n(speed_mps) * FULL_TRACTION) / FULL_TRACTION)
        return max(-1, round(force_n / train.stock.service_brake_n * HALF_STEPS) / HALF_STEPS)

    def _target_mps(self) -> float:
        at_m, soon_m = self._train.position_m, self._train.speed_mps * FORESIGHT_S
        if self._equipment.controls.selector is Mode.CMC:
            at_m -= self._pickup_behind_m()
            here_mps, soon_mps = self._carpet.speed_mps(at_m), self._carpet.speed_mps(at_m + soon_m)
            return CARPET_SHARE * min(1.25 * here_mps, soon_mps or here_mps)
        return min(
            math.sqrt(
                self._allowed_mps(at_m + ahead_m) ** 2 + 2 * BRAKING_MPS2 * max(0, ahead_m - 2 * soon_m - 10)
            )
            for ahead_m in range(-10, 250, 10)
        )

    def _allowed_mps(self, at_m: float) -> float:
        limit_kmh: float = CMR_KMH
        if self._equipment.controls.selector is Mode.CML:
            fast = "VM" in (self._carpet.tones(at_m) or ())
            limit_kmh = APPROACH_KMH if at_m < self._carpet.depot_end_m else VM_KMH if fast else CARRIER_KMH
        return (min(limit_kmh, self._line.limit_kmh(at_m)) - UNDER_LIMIT_KMH) * KMH
