"""The 23 kHz train line, and each car's ALD, valve and brake."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from lineside_hal.ports import from_s
from lineside_hal.sim.terminals import Terminals
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World

PILOT_CAR = 5
LINE_VPP = 25
VALVE_S = 0.25
"""From a change of a brake-release valve's current to the brake beginning to follow it."""


class Feeder(NamedTuple):
    """A block that can put the permit on the line."""

    board: Terminals
    khz: float

    @property
    def vpp(self) -> float:
        """The peak-to-peak voltage that it puts on the line.

        A filter leaves the fundamental of its PWM, which its monostable switches.
        """
        outputs = self.board.outputs
        return round(LINE_VPP * math.sin(math.pi * outputs["line"]), 1) if outputs["line_enable"] else 0


class Car:
    def __init__(
        self, world: World, ald: Terminals, delays_s: Sequence[float], changed: Callable[[], None]
    ) -> None:
        self.ald = ald
        self.line_present = False
        self.braking = True
        self.stuck: list[bool] = []
        """What a failed amplifier does, whatever it is told."""
        self._delays_s = delays_s
        self._scheduler = world.scheduler
        self._changed = changed
        self._valve = world.scheduler.timer(self._move)

    @property
    def isolated(self) -> bool:
        return bool(self.ald.outputs["isolated"] and self.ald.outputs["outputs_enable"])

    def settle(self, khz: float, vpp: float, other_isolated: bool, bypassed: bool) -> None:
        ald = self.ald
        self.line_present = vpp > LINE_VPP / 3
        ald.set("line_khz", khz if self.line_present else 0.0)
        ald.set("line_vpp", vpp)
        ald.set("line_present", self.line_present)
        ald.set("other_isolated", other_isolated)
        amplifier = ald.outputs["outputs_enable"] and (self.stuck[-1] if self.stuck else ald.outputs["valve"])
        ald.set("valve_sense", amplifier)
        if bool(amplifier or self.isolated or bypassed) != self.braking:
            self._valve.cancel()
        elif self._valve.due is None:
            late_s = 0 if self.braking else max(self._delays_s, default=0)
            self._valve.set(self._scheduler.now + from_s(VALVE_S + late_s))

    def _move(self) -> None:
        self.braking = not self.braking
        self._changed()


class Cars:
    def __init__(
        self, world: World, alds: Sequence[Terminals], feeders: Sequence[Feeder], changed: Callable[[], None]
    ) -> None:
        self.delays_s: list[float] = []
        """Sluggish valves apply the brake this much later."""
        self.cars = [Car(world, ald, self.delays_s, changed) for ald in alds]
        self.cuts: list[int] = []
        """The line is broken behind each of these cars."""
        self.braking = len(alds)
        """How many cars have their emergency brake on."""
        self.ever_fed_twice = False
        self._feeders = feeders
        self._record_line = world.trace.probe("train.line", Shape.BIT, False)
        self._record_braking = world.trace.probe("train.cars_braking", Shape.COUNT, len(alds))

    def settle(self, bypassed: bool) -> None:
        """Work out which cars brake. `bypassed` holds every brake off, as CLT2 does."""
        feeding = [feeder for feeder in self._feeders if feeder.vpp]
        self.ever_fed_twice |= len(feeding) > 1
        khz, vpp = (feeding[0].khz, sum(feeder.vpp for feeder in feeding)) if feeding else (0.0, 0.0)
        isolated = sum(car.isolated for car in self.cars)
        for number, car in enumerate(self.cars, 1):
            cut_off = any(min(number, PILOT_CAR) <= cut < max(number, PILOT_CAR) for cut in self.cuts)
            car.settle(khz, 0.0 if cut_off else float(vpp), isolated > car.isolated, bypassed)
        self.braking = sum(car.braking for car in self.cars)
        self._record_line(bool(feeding))
        self._record_braking(self.braking)
