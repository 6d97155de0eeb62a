"""Line files, format 1. docs/systems/autopilot/planning.md describes it."""

from itertools import pairwise
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from lineside_boards import catalogue
from lineside_boards.reading import read_toml, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.warning import warn
from lineside_firmware.runtime import Params
from lineside_hil.plants.absurdities import short_stretches
from lineside_hil.plants.train import Stock, Terrain

FORMAT = 1
STOCK = Stock()
PICKUP_M = 67
"""From the cab back to the front pickups."""
REAR_PICKUP_M = 11
"""From those back to the rear ones."""
MIN_SPACING_M = 200

Place = Annotated[float, Field(ge=0, le=100_000)]


class _Named(Params):
    """A station or a signal."""

    name: str = Field(min_length=1, max_length=40)
    """Its name, which no other station or signal may have."""
    at_m: Place
    """Its place."""

    @field_validator("name")
    @classmethod
    def _is_printable(cls, name: str) -> str:
        if not name.isprintable() or name != name.strip():
            raise ValueError(f"found {quoted(name)}; allowed: printable text with no space at either end")
        return name


class Station(_Named):
    """A station. Its `at_m` is where the cab stops."""

    doors: Literal["right", "left", "both"] = "right"
    """The side on which the platform is."""
    dwell_s: float = Field(default=20, ge=5, le=600)
    """How long a train stands there."""

    @property
    def sides(self) -> tuple[str, ...]:
        return ("right", "left") if self.doors == "both" else (self.doors,)


class Signal(_Named):
    """A signal, which can stop a train between two stations."""

    overlap_m: float = Field(default=80, ge=0, le=1000)
    """How far beyond the signal the danger begins."""


class _Stretch(Params):
    """A length of track."""

    from_m: Place
    """Where it begins."""
    to_m: Place
    """Where it ends."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.to_m <= self.from_m:
            raise ValueError(f"to_m is {self.to_m:g}; allowed: beyond from_m, {self.from_m:g}")
        return self


class Limit(_Stretch):
    """A speed limit on a length of track."""

    kmh: float = Field(ge=20, le=85)
    """The limit. It holds until the train's tail has left that length of track."""


class Gradient(_Stretch):
    """A length of track that climbs or descends."""

    percent: float = Field(ge=-4, le=4)
    """The gradient, which is positive uphill."""


class Line(Params):
    """One track in one direction, as a line file describes it."""

    description: str = ""
    """Free text."""
    length_m: Place
    """The distance to the buffers."""
    max_kmh: float = Field(default=75, ge=20, le=85)
    """The speed limit of the whole line."""
    acceleration_mps2: float = Field(default=0.85, ge=0.6, le=1)
    """The planned acceleration on the level. A climb gets less."""
    braking_mps2: float = Field(default=0.8, ge=0.65, le=0.85)
    """The planned deceleration on the level. A descent gets less."""
    depot: bool = False
    """Whether the 4.8 kHz wire runs from the start of the line to the first station."""
    station: list[Station] = Field(min_length=2, max_length=100)
    """The stations, in order, and at least 200 m apart."""
    signal: list[Signal] = Field(default_factory=list, max_length=200)
    """The signals."""
    limit: list[Limit] = Field(default_factory=list, max_length=500)
    """The lower speed limits."""
    gradient: list[Gradient] = Field(default_factory=list, max_length=500)
    """The gradients. The rest of the line is level."""

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        first, last = self.station[0], self.station[-1]
        if first.at_m < STOCK.length_m:
            raise ValueError(
                f"station[1].at_m is {first.at_m:g}; allowed: from {STOCK.length_m}, a train's length"
            )
        for number, (before, station) in enumerate(pairwise(self.station), 2):
            if station.at_m < (least_m := before.at_m + MIN_SPACING_M):
                allowed = f"from {least_m:g}, which is {MIN_SPACING_M} m beyond {before.name}"
                raise ValueError(f"station[{number}].at_m is {station.at_m:g}; allowed: {allowed}")
        for number, signal in enumerate(self.signal, 1):
            if not first.at_m < signal.at_m < last.at_m:
                raise ValueError(f"signal[{number}].at_m is {signal.at_m:g}; allowed: between two stations")
        names = [each.name for each in (*self.station, *self.signal)]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise ValueError(f"the name {quoted(twice)} is used twice")
        for key, stretches in (("limit", self.limit), ("gradient", self.gradient)):
            for number, stretch in enumerate(stretches, 1):
                if stretch.to_m > self.length_m:
                    raise ValueError(
                        f"{key}[{number}].to_m is {stretch.to_m:g}; allowed: up to {self.length_m:g}"
                    )
        for one, other in pairwise(sorted(self.gradient, key=lambda gradient: gradient.from_m)):
            if other.from_m < one.to_m:
                raise ValueError(f"the gradients from {one.from_m:g} m and from {other.from_m:g} m overlap")
        return self

    def terrain(self) -> Terrain:
        return Terrain((each.from_m, each.to_m, each.percent) for each in self.gradient)

    def limit_kmh(self, front_m: float) -> float:
        """Return the speed limit for a train there. A limit holds while any part of the train is in it."""
        return min(
            [
                self.max_kmh,
                *(each.kmh for each in self.limit if each.from_m <= front_m < each.to_m + STOCK.length_m),
            ]
        )


def shipped_lines() -> dict[str, Path]:
    return catalogue.files_in(Path(__file__).parent.parent / "lines")


def load_line(name: str | Path, folder: Path = Path()) -> Line:
    """Load a shipped line by name, or a file."""
    path = catalogue.locate("line", name, shipped_lines(), folder)
    with located(name):
        line = validate(Line, read_toml(path, FORMAT))
    for warning in short_stretches({"limit": line.limit, "gradient": line.gradient}):
        warn(path, warning)
    return line
