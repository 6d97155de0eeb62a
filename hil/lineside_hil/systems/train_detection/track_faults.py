"""Faults of the rails, and of what stands or runs on them."""

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import SAMPLE_RATE
from lineside_hil.plants.rails import Break
from lineside_hil.scripting.stimuli import Begin, Stimulus
from lineside_hil.scripting.targets import adding, find, together
from lineside_hil.simulation.world import World
from lineside_hil.systems.train_detection.bus import Kind
from lineside_hil.systems.train_detection.circuit import Track
from lineside_hil.systems.train_detection.interference import Tone
from lineside_hil.systems.train_detection.plant import Railway
from lineside_hil.systems.train_detection.targets import each_or_one

AXLE_OHM = 0.25


def _tracks(plant: Railway) -> dict[str, Track]:
    return {track.name: track for track in plant.tracks}


class _DependsOnTheKind(Stimulus):
    """A fault that only some kinds of detection can cope with."""

    kind: Kind | None = None
    """The section's kind in the layout. It changes only the fault's name."""

    def _require_kind(self, plant: Railway, track: Track) -> None:
        laid = plant.interlocking.sections[track.name].history[0].kind
        if self.kind not in (None, laid):
            raise InputError(f"kind is {self.kind}, but {track.name} is {laid}")


class _AtAPlace(_DependsOnTheKind):
    at_m: float | None = Field(default=None, ge=0)
    """The distance from the section's west end. Without this key, the fault is in the middle."""

    def _place(self, plant: Railway) -> tuple[Track, float]:
        track = find("section", self.target, _tracks(plant))
        self._require_kind(plant, track)
        if self.at_m is not None and self.at_m > track.length_m:
            raise InputError(
                f"at_m is {self.at_m:g}; allowed: up to the section's length, {track.length_m:g}"
            )
        return track, track.length_m / 2 if self.at_m is None else self.at_m


class Shunt(_AtAPlace):
    """Something joins the two rails of a section."""

    ohm: float = Field(default=AXLE_OHM, ge=0.001, le=1000)
    """The shunt's resistance."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        track, at_m = self._place(plant)
        return adding((at_m, self.ohm), track.shunts)


class BrokenRail(_AtAPlace):
    """A rail of a section is broken."""

    ohm: float | None = Field(default=None, ge=0.001, le=100_000)
    """The resistance that is left across the break. Without this key, it is that of 100 m of ballast."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        track, at_m = self._place(plant)
        return adding(Break(at_m, self.ohm), track.breaks)


class Rust(_DependsOnTheKind):
    """A section, or the whole `line`, is rusty. Wheels make contact only under pulses of 50 V or more."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        tracks = each_or_one(self.target, _tracks(plant))
        for track in tracks:
            self._require_kind(plant, track)
        return adding(True, *(track.rust for track in tracks))


class LongVehicle(Stimulus):
    """A vehicle with two axles stands over the middle of a section."""

    gap_m: float = Field(default=60, ge=1, le=5000)
    """The distance between its axles."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        middle = find("section", self.target, _tracks(plant))
        west_m, east_m = (middle.start_m + (middle.length_m + side * self.gap_m) / 2 for side in (-1, 1))
        begins = []
        for track in plant.tracks:
            end_m = track.start_m + track.length_m
            if west_m < end_m and east_m > track.start_m:
                begins.append(adding(True, track.vehicles_above))
                axles_m = [at_m for at_m in (west_m, east_m) if track.start_m <= at_m <= end_m]
                begins += [adding((at_m - track.start_m, AXLE_OHM), track.shunts) for at_m in axles_m]
        return together(*begins)


class Overspeed(Stimulus):
    """A train runs too fast."""

    lasts = False
    speed_kmh: float = Field(default=600, gt=0, le=1000)
    """Its new speed."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        train = find("train", self.target, {each.name: each for each in plant.trains})
        return lambda: setattr(train, "speed_mps", self.speed_kmh / 3.6)


class Ballast(Stimulus):
    """The ballast of a section, or of the whole `line`, has another resistance."""

    ohm_km: float = Field(ge=0.1, le=10_000)
    """The ballast's resistance."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(
            self.ohm_km, *(track.ballast_ohm_km for track in each_or_one(self.target, _tracks(plant)))
        )


class WrongLength(Stimulus):
    """The signal's path in a section, or in the whole `line`, has another length than the board file's."""

    percent: float = Field(ge=-99, le=200)
    """How much longer it is. Below zero, it is shorter."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        tracks = each_or_one(self.target, _tracks(plant))
        return adding(1 + self.percent / 100, *(track.length_factors for track in tracks))


class RailImpedance(Stimulus):
    """The rails of a section, or of the whole `line`, have another impedance."""

    percent: float = Field(ge=-99, le=200)
    """How much more it is than the adjustment table assumes. Below zero, it is less."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        tracks = each_or_one(self.target, _tracks(plant))
        return adding(1 + self.percent / 100, *(track.impedance_factors for track in tracks))


class OpenCapacitors(Stimulus):
    """A section, or the whole `line`, has lost its compensation capacitors."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(True, *(track.open_capacitors for track in each_or_one(self.target, _tracks(plant))))


class StrongInterference(Stimulus):
    """The traction's harmonics and the noise are stronger. The target is `line`."""

    gain: float = Field(default=10, ge=0, le=1000)
    """How many times as strong they are."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        return adding(self.gain, find("target", self.target, {"line": plant.interference.gains}))


class StrayTone(Stimulus):
    """A tone lies across the rails everywhere. The target is `line`."""

    hz: float = Field(gt=0, lt=SAMPLE_RATE / 2)
    """The tone's frequency."""
    peak_v: float = Field(default=1, ge=0.001, le=1000)
    """The tone's peak level."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        tones = find("target", self.target, {"line": plant.interference.tones})
        return adding(Tone(self.hz, self.peak_v), tones)


class FailedJoint(Stimulus):
    """The joint at a head no longer insulates."""

    ohm: float = Field(default=0.1, ge=0.001, le=10_000)
    """The resistance that is left across the joint."""

    def prepare(self, world: World, plant: Railway) -> Begin:
        joint = find("head", self.target, plant.equipment.places).joint
        if joint in (0, len(plant.tracks)):
            raise InputError(f"{self.target} is at the end of the line, with no section beyond its joint")
        return adding(self.ohm, plant.leaks_ohm[joint])


TRACK_FAULTS: dict[str, type[Stimulus]] = {
    "shunt": Shunt,
    "broken-rail": BrokenRail,
    "rust": Rust,
    "long-vehicle": LongVehicle,
    "overspeed": Overspeed,
    "ballast": Ballast,
    "wrong-length": WrongLength,
    "rail-impedance": RailImpedance,
    "open-capacitors": OpenCapacitors,
    "interference": StrongInterference,
    "stray-tone": StrayTone,
    "failed-joint": FailedJoint,
}
