"""Faults of the heads and the network, and the table of all this system's faults."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import SECOND, from_ms
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.scripting.targets import adding, find
from lineside_hil.simulation.world import World
from lineside_hil.systems.train_detection.box import Box, Converter
from lineside_hil.systems.train_detection.cable import Threat
from lineside_hil.systems.train_detection.corrupt_channel import CorruptChannel
from lineside_hil.systems.train_detection.plant import Railway
from lineside_hil.systems.train_detection.track_faults import TRACK_FAULTS


class _OfAHead(Stimulus):
    def _box(self, plant: Railway) -> Box:
        return find("head", self.target, plant.equipment.boxes)


class SwappedHeads(_OfAHead):
    """A head has changed places with another."""

    other: str
    """The name of the other head."""
    keeps_network: bool = False
    """Whether each head takes its network address along, so that only its plug can show the mistake."""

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
    """A head's west and east leads have changed places."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, self._box(plant).crossed)


class _OfAConverter(_OfAHead):
    channel: Literal["a", "b", "both"] = "a"
    """The channel whose converter has the fault."""

    def _converters(self, plant: Railway) -> list[Converter]:
        return [each for name, each in self._box(plant).converters.items() if self.channel in (name, "both")]


class StuckAdc(_OfAConverter):
    """A head's converter repeats its last two blocks."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, *(each.stuck for each in self._converters(plant)))


class DriftingAdc(_OfAConverter):
    """The gain of a head's converter drifts."""

    gain: float = Field(default=2, ge=0, le=100)
    """The gain that it reaches."""
    over_s: float = Field(default=10, gt=0, le=86_400)
    """How long it takes to reach that gain."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        lists = [each.gains for each in self._converters(plant)]

        def begin() -> Undo | None:
            began = world.scheduler.now

            def gain() -> float:
                return 1 + (self.gain - 1) * min(1, (world.scheduler.now - began) / SECOND / self.over_s)

            return adding(gain, *lists)()

        return begin


class SlowAdc(_OfAConverter):
    """A head's converter hands over its samples late, as one with a deep buffer does."""

    delay_ms: float = Field(default=200, ge=0.1, le=10_000)
    """How late the samples come."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(from_ms(self.delay_ms), *(each.delays_ns for each in self._converters(plant)))


class WrongClock(_OfAHead):
    """The crystal for a head's converters and its output has the wrong frequency."""

    percent: float = Field(default=3, ge=-10, le=10)
    """How fast it runs. Below zero, it is slow."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self.percent / 100, self._box(plant).clock_errors)


class Amplifier(_OfAHead):
    """A head's amplifier has the wrong gain."""

    gain: float = Field(default=0, ge=0, le=10)
    """The factor on everything that the head sends into the rails."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self.gain, self._box(plant).amplifier_gains)


class BlindSensor(_OfAHead):
    """One of a head's wheel sensors stays at its rest level."""

    sensor: Literal["west", "east"] = "west"
    """The sensor that is blind."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(0.0, self._box(plant).sensor_gains[self.sensor])


class WeakSensor(_OfAHead):
    """A wheel gives a head's sensor too small a signal. The sensor's level at rest is still right."""

    sensor: Literal["west", "east", "both"] = "both"
    """The sensor that is weak."""
    gain: float = Field(default=0.5, ge=0, le=1)
    """The part of the full signal that a wheel gives."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        gains = self._box(plant).sensor_gains
        return adding(self.gain, *(gains[side] for side in gains if self.sensor in (side, "both")))


class HeadResistance(_OfAHead):
    """A head has the wrong resistance towards the rails."""

    percent: float = Field(ge=-99, le=10_000)
    """How much more than 1.6 Ω it is. Below zero, it is less."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(1 + self.percent / 100, self._box(plant).resistance_factors)


class LinkThreat(Stimulus):
    """Messages are disturbed on the links of a head, or of a unit whose channels are apart."""

    threat: Threat
    """What happens to the messages."""
    channel: Literal["a", "b", "both"] = "both"
    """The channel whose link is disturbed."""
    towards: Literal["unit", "head", "both"] = "unit"
    """The direction in which messages are disturbed."""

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
    """The interlocking's bus is cut, so no CAN frame passes. The target is `line`."""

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
