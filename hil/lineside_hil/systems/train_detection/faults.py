"""Faults of the track, the heads, the network and a unit."""

from typing import Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_firmware.train_detection.interlocking import State
from lineside_firmware.train_detection.messages import CHANNELS, ChannelName
from lineside_firmware.train_detection.unit.controller import Unit
from lineside_firmware.train_detection.unit.findings import Findings
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.train_detection.box import Box, Converter
from lineside_hil.systems.train_detection.cable import Threat
from lineside_hil.systems.train_detection.circuit import Track
from lineside_hil.systems.train_detection.railway import Railway
from lineside_hil.systems.train_detection.targets import each_or_one
from lineside_hil.targets import adding, find
from lineside_hil.world import World


def _tracks(plant: Railway) -> dict[str, Track]:
    return {track.name: track for track in plant.tracks}


class _AtAPlace(Stimulus):
    at_m: float | None = Field(default=None, ge=0)

    def _place(self, plant: Railway) -> tuple[Track, float]:
        track = find("section", self.target, _tracks(plant))
        if self.at_m is not None and self.at_m > track.length_m:
            raise InputError(
                f"at_m is {self.at_m:g}; allowed: up to the section's length, {track.length_m:g}"
            )
        return track, track.length_m / 2 if self.at_m is None else self.at_m


class Shunt(_AtAPlace):
    ohm: float = Field(default=0.25, ge=0.001, le=1000)

    def prepare(self, world: World, plant: Railway) -> Begin:
        track, at_m = self._place(plant)
        return adding((at_m, self.ohm), track.shunts)


class BrokenRail(_AtAPlace):
    def prepare(self, world: World, plant: Railway) -> Begin:
        track, at_m = self._place(plant)
        return adding(at_m, track.breaks_m)


class Rust(Stimulus):
    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, *(track.rust for track in each_or_one(self.target, _tracks(plant))))


class Ballast(Stimulus):
    ohm_km: float = Field(ge=0.1, le=10_000)

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(
            self.ohm_km, *(track.ballast_ohm_km for track in each_or_one(self.target, _tracks(plant)))
        )


class FailedJoint(Stimulus):
    ohm: float = Field(default=0.1, ge=0.001, le=10_000)

    def prepare(self, world: World, plant: Railway) -> Begin:
        joint = find("head", self.target, plant.equipment.places).joint
        if joint in (0, len(plant.tracks)):
            raise InputError(f"{self.target} is at the end of the line, with no section beyond its joint")
        return adding(self.ohm, plant.leaks_ohm[joint])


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
        return adding(int(self.sensor == "east"), self._box(plant).blind_sensors)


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


class CorruptChannel(Stimulus):
    """The channel finds every section clear, until the fault ends or its board restarts."""

    channel: ChannelName = "a"
    ignores_partner: bool = False

    def prepare(self, world: World, plant: Railway) -> Begin:
        board = find("unit", self.target, plant.equipment.units)[self.channel]
        return lambda: self._corrupt(world.controllers[board].get("unit"))

    def _corrupt(self, unit: object) -> Undo | None:
        if not isinstance(unit, Unit):
            return None
        channel = unit.channels[CHANNELS.index(self.channel) % len(unit.channels)]
        judge, conclude = channel.judge, channel.conclude

        def lie(now: Nanos) -> Findings:
            findings = judge(now)
            for detector in channel.detectors.values():
                detector.clear_until = now + 250 * MS
            return findings._replace(states=[State.CLEAR] * len(findings.states))

        def ignore(own: Findings, other: Findings | None, now: Nanos) -> None:
            conclude(own, own if self.ignores_partner else other, now)

        vars(channel).update(judge=lie, conclude=ignore)
        return lambda: vars(channel).update(judge=judge, conclude=conclude)


FAULTS: dict[str, type[Stimulus]] = {
    "shunt": Shunt,
    "broken-rail": BrokenRail,
    "rust": Rust,
    "ballast": Ballast,
    "failed-joint": FailedJoint,
    "swapped-heads": SwappedHeads,
    "crossed-leads": CrossedLeads,
    "stuck-adc": StuckAdc,
    "drifting-adc": DriftingAdc,
    "wrong-clock": WrongClock,
    "amplifier": Amplifier,
    "blind-sensor": BlindSensor,
    "link-threat": LinkThreat,
    "cut-bus": CutBus,
    "corrupt-channel": CorruptChannel,
}
