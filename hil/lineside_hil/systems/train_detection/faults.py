"""Faults of the heads and the network, and the table of all this system's faults."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import SECOND, from_ms
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.train_detection.box import Box, Converter
from lineside_hil.systems.train_detection.cable import Threat
from lineside_hil.systems.train_detection.corrupt_channel import CorruptChannel
from lineside_hil.systems.train_detection.railway import Railway
from lineside_hil.systems.train_detection.track_faults import TRACK_FAULTS
from lineside_hil.targets import adding, find
from lineside_hil.world import World


class _OfAHead(Stimulus):
    def _box(self, plant: Railway) -> Box:
        return find("head", self.target, plant.equipment.boxes)


class SwappedHeads(_OfAHead):
    other: str
    keeps_network: bool = False
    """Each box takes its network address along, so that only its plug can show the mistake."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        equipment = plant.equipment
        if self._box(plant) is find("head", self.other, equipment.boxes):
            raise InputError(f"other is {self.other}, which is the target itself")

        def swap() -> None:
            for boxes in (equipment.standing, equipment.plugged)[: 2 - self.keeps_network]:
                boxes[self.target], boxes[self.other] = boxes[self.other], boxes[self.target]
            for name in (self.target, self.other):
                equipment.standing[name].board.set("plug", equipment.places[name].id)

        def begin() -> Undo:
            swap()
            return swap

        return begin


class CrossedLeads(_OfAHead):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, self._box(plant).crossed)


class _OfAConverter(_OfAHead):
    channel: Literal["a", "b", "both"] = "a"

    def _converters(self, plant: Railway) -> list[Converter]:
        return [each for name, each in self._box(plant).converters.items() if self.channel in (name, "both")]


class StuckAdc(_OfAConverter):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, *(each.stuck for each in self._converters(plant)))


class DriftingAdc(_OfAConverter):
    gain: float = Field(default=2, ge=0, le=100)
    over_s: float = Field(default=10, gt=0, le=86_400)

    def prepare(self, world: World, plant: Railway) -> Begin:
        lists = [each.gains for each in self._converters(plant)]

        def begin() -> Undo | None:
            began = world.scheduler.now

            def gain() -> float:
                return 1 + (self.gain - 1) * min(1, (world.scheduler.now - began) / SECOND / self.over_s)

            return adding(gain, *lists)()

        return begin


class SlowAdc(_OfAConverter):
    """The converter hands over its samples late, as one with a deep buffer does."""

    delay_ms: float = Field(default=200, ge=0.1, le=10_000)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(from_ms(self.delay_ms), *(each.delays_ns for each in self._converters(plant)))


class WrongClock(_OfAHead):
    percent: float = Field(default=3, ge=-10, le=10)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self.percent / 100, self._box(plant).clock_errors)


class Amplifier(_OfAHead):
    gain: float = Field(default=0, ge=0, le=10)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self.gain, self._box(plant).amplifier_gains)


class BlindSensor(_OfAHead):
    sensor: Literal["west", "east"] = "west"

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(0.0, self._box(plant).sensor_gains[self.sensor])


class WeakSensor(_OfAHead):
    """A wheel gives only that part of its usual signal. The level at rest is as it should be."""

    sensor: Literal["west", "east", "both"] = "both"
    gain: float = Field(default=0.5, ge=0, le=1)

    def prepare(self, world: World, plant: Railway) -> Begin:
        gains = self._box(plant).sensor_gains
        return adding(self.gain, *(gains[side] for side in gains if self.sensor in (side, "both")))


class HeadResistance(_OfAHead):
    percent: float = Field(ge=-99, le=10_000)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(1 + self.percent / 100, self._box(plant).resistance_factors)


class LinkThreat(Stimulus):
    threat: Threat
    channel: Literal["a", "b", "both"] = "both"
    towards: Literal["unit", "head", "both"] = "unit"

    def prepare(self, world: World, plant: Railway) -> Begin:
        lists = [
            cable.threats
            for (channel, towards), cable in find("link", self.target, plant.equipment.cables).items()
            if self.channel in (channel, "both") and self.towards in (towards, "both")
        ]
        if not lists:
            raise InputError(f"the link between the channels of {self.target} has no head")
        return adding(self.threat, *lists)


class CutBus(Stimulus):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, find("target", self.target, {"line": plant.interlocking.cuts}))


FAULTS: dict[str, type[Stimulus]] = {
    **TRACK_FAULTS,
    "swapped-heads": SwappedHeads,
    "crossed-leads": CrossedLeads,
    "stuck-adc": StuckAdc,
    "drifting-adc": DriftingAdc,
    "slow-adc": SlowAdc,
    "wrong-clock": WrongClock,
    "amplifier": Amplifier,
    "blind-sensor": BlindSensor,
    "weak-sensor": WeakSensor,
    "head-resistance": HeadResistance,
    "link-threat": LinkThreat,
    "cut-bus": CutBus,
    "corrupt-channel": CorruptChannel,
}
