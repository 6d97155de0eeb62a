"""The entries of a line file. Every place is a chainage, which rises towards the east on all tracks."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from lineside_firmware.runtime import Params

GRAVITY_MPS2 = 9.81
MAX_M = 200_000


def _is_a_name(name: str) -> str:
    if not re.fullmatch("[a-z][a-z0-9-]{0,19}", name):
        allowed = "up to 20 lower-case letters, digits and hyphens, a letter first"
        raise ValueError(f"found the name {name[:60]!r}; allowed: {allowed}")
    return name


Name = Annotated[str, AfterValidator(_is_a_name)]


class Stock(Params):
    """The line's one kind of train. The defaults are plausible for five cars, and are not measurements."""

    length_m: float = Field(default=86, ge=20, le=250)
    max_kmh: float = Field(default=80, ge=30, le=120)
    traction_mps2: float = Field(default=1.2, ge=0.3, le=1.5)
    """The most that it can give, up to `base_kmh`. Above that, the power is constant."""
    base_kmh: float = Field(default=36, ge=10, le=120)
    service_brake_mps2: float = Field(default=1.35, ge=0.6, le=1.5)
    emergency_brake_mps2: float = Field(default=1.2, ge=0.6, le=1.5)
    """The least that it gives, on the worst rail."""
    reaction_s: float = Field(default=1.2, ge=1.2, le=3)
    """From the last renewal of the brake's release until traction is off and the brake is on."""


class Stretch(Params):
    from_m: float = Field(ge=0, le=MAX_M)
    to_m: float = Field(ge=0, le=MAX_M)

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.to_m <= self.from_m:
            raise ValueError(f"to_m is {self.to_m:g}; allowed: above from_m, {self.from_m:g}")
        return self


class Place(Params):
    track: str
    at_m: float = Field(ge=0, le=MAX_M)


class Track(Stretch):
    name: Name
    max_kmh: float | None = Field(default=None, ge=15, le=120)


class Point(Place):
    """It lies on `track`, where `branch` begins or ends. Normal is along `track`."""

    name: Name
    branch: str


class Circuit(Stretch):
    name: Name
    track: str


class Signal(Place):
    name: Name
    direction: Literal["east", "west"]
    to: list[str] | None = Field(default=None, min_length=1)
    """The signals, or tracks with buffer stops, at which its routes end. Without it, all in reach."""


class Platform(Place):
    """`at_m` is where the middle of a train stops, and `side` is as seen when facing east."""

    name: Name
    station: Name
    side: Literal["left", "right"]


class Berth(Place):
    name: Name
    use: Literal["turn-back", "depot"]


class Balise(Place):
    id: int = Field(ge=1, le=0xFFFF)


class Limit(Stretch):
    kmh: float = Field(ge=15, le=120)
    track: str | None = None


class Gradient(Stretch):
    percent: float = Field(ge=-5, le=5)
    """It is positive where the line rises towards the east."""


class Zone(Stretch):
    name: Name


class Channel(Params):
    frequencies: list[int]
    code: int = Field(ge=1, le=4)

    @field_validator("frequencies")
    @classmethod
    def _are_two_of_four(cls, frequencies: list[int]) -> list[int]:
        if not len(frequencies) == len(set(frequencies) & {1, 2, 3, 4}) == 2:
            raise ValueError(f"found {str(frequencies)[:60]}; allowed: two of 1, 2, 3 and 4")
        return frequencies


class Cell(Channel, Stretch):
    name: Name


class Service(Params):
    """A train calls at each stop in turn, and then at the first again."""

    name: Name
    stops: list[str] = Field(min_length=2)


class Parts(Params):
    """A whole file, of which each entry is sound. `Line` also checks how they fit together."""

    description: str = ""
    shortest_vehicle_m: float = Field(default=15, ge=5, le=100)
    stock: Stock = Field(default_factory=Stock)
    zone: list[Zone] = Field(default_factory=list, max_length=16)
    track: list[Track] = Field(default_factory=list, max_length=250)
    point: list[Point] = Field(default_factory=list, max_length=120)
    circuit: list[Circuit] = Field(default_factory=list, max_length=1000)
    signal: list[Signal] = Field(default_factory=list, max_length=500)
    platform: list[Platform] = Field(default_factory=list, max_length=160)
    berth: list[Berth] = Field(default_factory=list, max_length=80)
    balise: list[Balise] = Field(default_factory=list, max_length=2000)
    limit: list[Limit] = Field(default_factory=list, max_length=500)
    gradient: list[Gradient] = Field(default_factory=list, max_length=500)
    cell: list[Cell] = Field(default_factory=list, max_length=100)
    service: list[Service] = Field(default_factory=list, max_length=20)

    @property
    def ends_m(self) -> tuple[float, float]:
        return min(track.from_m for track in self.track), max(track.to_m for track in self.track)
