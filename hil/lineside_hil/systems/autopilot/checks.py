"""Checks on a train's run. They judge the plant."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError, unknown
from lineside_firmware.blocks.units import KMH
from lineside_firmware.runtime import Params
from lineside_hal.ports import SECOND
from lineside_hil.scripting.checks import Check, Judge
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.plant import Metro


class ExpectedStop(Params):
    """One stop that the train is expected to make."""

    place: str
    """The name of a station or a signal."""
    doors: Literal["closed", "right", "left", "both"] = "closed"
    """The doors that open there."""


class Stops(Check):
    """The train moved, made exactly the expected stops with its service brake, and opened exactly the
    expected doors.
    """

    expect: list[ExpectedStop]
    """The stops, in order."""
    within_m: float = Field(default=0.5, gt=0, le=100)
    """How far from its mark each stop may be."""

    def prepare(self, world: World, plant: Metro) -> Judge:
        places = [each.name for each in (*plant.line.station, *plant.line.signal)]
        for call in self.expect:
            if call.place not in places:
                raise unknown("place", call.place, places)

        def judge() -> Verdict:
            stops = plant.journal.stops
            made = [
                (
                    stop.place
                    if abs(stop.error_m) <= self.within_m and not stop.emergency
                    else f"{stop.position_m:.1f} m",
                    "both" if len(stop.doors) > 1 else next(iter(stop.doors), "closed"),
                )
                for stop in stops
            ]
            name = f"the train makes the expected stops, each within {self.within_m:g} m"
            if not plant.journal.top_speed_mps:
                return self.no_evidence(name, "it never moved, so there is nothing to judge")
            detail = ", ".join(f"{place} ({doors})" for place, doors in made) or "it made none"
            return self.verdict(name, made == [(call.place, call.doors) for call in self.expect], detail)

        return judge


class StopsShort(Check):
    """The emergency brake applied, and the train stands short of a danger point."""

    danger_m: float = Field(gt=0, le=100_000)
    """The place of the danger point."""
    by_s: float | None = Field(default=None, gt=0)
    """The latest time at which the emergency brake may apply."""
    max_speed_kmh: float | None = Field(default=None, gt=0)
    """The train must never have run faster than this."""

    def prepare(self, world: World, plant: Metro) -> Judge:
        if self.danger_m > plant.line.length_m:
            raise InputError(
                f"danger_m is {self.danger_m:g}; allowed: up to the line's length, {plant.line.length_m:g}"
            )

        def judge() -> Verdict:
            name = f"the emergency brake stops the train short of {self.danger_m:g} m"
            journal, train = plant.journal, plant.train
            if not journal.applications:
                return self.verdict(
                    name, False, f"it never applied, and the train reached {train.position_m:.1f} m"
                )
            applied_s, top_kmh = journal.applications[0].at / SECOND, journal.top_speed_mps / KMH
            passed = (
                not train.speed_mps
                and train.position_m < self.danger_m
                and applied_s <= (self.by_s or applied_s)
                and top_kmh <= (self.max_speed_kmh or top_kmh)
            )
            end = f"{'is still moving' if train.speed_mps else 'stands'} at {train.position_m:.1f} m"
            return self.verdict(
                name,
                passed,
                f"it applied at {applied_s:.2f} s; the train reached {top_kmh:.1f} km/h, and {end}",
            )

        return judge


CHECKS: dict[str, type[Check]] = {"stops": Stops, "stops-short": StopsShort}
