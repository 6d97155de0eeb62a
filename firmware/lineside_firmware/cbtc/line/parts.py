"""The entries of a line file. Every place is a chainage, which rises towards the east on all tracks."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from lineside_firmware.runtime import Params

GRAVITY_MPS2 = 9.81
MAX_M = 200_000
"""The highest chainage."""


def _is_a_name(name: str) -> str:
    if not re.fullmatch("[a-z][a-z0-9-]{0,19}", name):
        allowed = "up to 20 lower-case letters, digits and hyphens, a letter first"
        raise ValueError(f"found the name {name[:60]!r}; allowed: {allowed}")
    return name


Name = Annotated[str, AfterValidator(_is_a_name)]


class Stock(Params):
    """The line's one kind of train. The defaults are plausible for five cars, and are not measurements."""

    length_m: float = Field(default=86, ge=20, le=250)
    """The length of a train."""
    max_kmh: float = Field(default=80, ge=30, le=120)
    """A train's top speed."""
    traction_mps2: float = Field(default=1.2, ge=0.3, le=1.5)
    """The most acceleration that a train's traction can give, up to `base_kmh`."""
    base_kmh: float = Field(default=36, ge=10, le=120)
    """The speed above which the traction's power is constant."""
    service_brake_mps2: float = Field(default=1.35, ge=0.6, le=1.5)
    """The deceleration under the full service brake. A train plans its stops on three quarters of this."""
    emergency_brake_mps2: float = Field(default=1.2, ge=0.6, le=1.5)
    """The least deceleration that the emergency brake gives, on the worst rail and with locked wheels."""
    reaction_s: float = Field(default=1.2, ge=1.2, le=3)
    """The time from the last renewal of `brake_release` until traction is off and the brake is fully on.

    It must be at least 0.5 s longer than the time that this heartbeat takes to lapse.
    """


class Stretch(Params):
    """The base of an entry that has two ends."""

    from_m: float = Field(ge=0, le=MAX_M)
    """The chainage of its west end."""
    to_m: float = Field(ge=0, le=MAX_M)
    """The chainage of its east end, which must be above `from_m`."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.to_m <= self.from_m:
            raise ValueError(f"to_m is {self.to_m:g}; allowed: above from_m, {self.from_m:g}")
        return self


class Place(Params):
    """The base of an entry that is at one place."""

    track: str
    """The track that it is on."""
    at_m: float = Field(ge=0, le=MAX_M)
    """Its chainage."""


class Track(Stretch):
    """A track. An end that has no point is a buffer stop."""

    name: Name
    """Its name."""
    max_kmh: float | None = Field(default=None, ge=15, le=120)
    """A speed limit on the whole track."""


class Point(Place):
    """A point, where a branch leaves a track. Normal is along `track`."""

    name: Name
    """Its name."""
    branch: str
    """The track that begins or ends at the point."""


class Circuit(Stretch):
    """A track circuit, or an axle counter's section."""

    name: Name
    """Its name."""
    track: str
    """The track that it is on."""


class Signal(Place):
    """A signal, at which routes begin."""

    name: Name
    """Its name."""
    direction: Literal["east", "west"]
    """The direction of the trains that obey it."""
    to: list[str] | None = Field(default=None, min_length=1)
    """The signals, or tracks with buffer stops, at which its routes may end.

    Without this, it has a route to each one that it can reach.
    """


class Platform(Place):
    """A stop with platform doors. `at_m` is where the middle of a train stops."""

    name: Name
    """Its name."""
    station: Name
    """The name of its station."""
    side: Literal["left", "right"]
    """The side of the track that it is on, for someone who faces east."""


class Berth(Place):
    """A stop with no doors. `at_m` is where the middle of a train stops."""

    name: Name
    """Its name."""
    use: Literal["turn-back", "depot"]
    """Whether trains turn back or are stabled there."""


class Balise(Place):
    """A balise, which tells a train where it is."""

    id: int = Field(ge=1, le=0xFFFF)
    """The number that a train reads from it."""


class Limit(Stretch):
    """A permanent speed limit."""

    kmh: float = Field(ge=15, le=120)
    """The highest speed that is allowed."""
    track: str | None = None
    """The track that it is on. Without this, it is on all tracks."""


class Gradient(Stretch):
    """A gradient, which is the same on all tracks."""

    percent: float = Field(ge=-5, le=5)
    """The slope. It is positive where the line rises towards the east."""


class Zone(Stretch):
    """A part of the line that has its own interlocking and zone controller."""

    name: Name
    """Its name."""


class Channel(Params):
    """The frequencies and the code on which a radio cell works."""

    frequencies: list[int]
    """Two of the frequencies 1 to 4."""
    code: int = Field(ge=1, le=4)
    """The spreading code."""

    @field_validator("frequencies")
    @classmethod
    def _are_two_of_four(cls, frequencies: list[int]) -> list[int]:
        if not len(frequencies) == len(set(frequencies) & {1, 2, 3, 4}) == 2:
            raise ValueError(f"found {str(frequencies)[:60]}; allowed: two of 1, 2, 3 and 4")
        return frequencies


class Cell(Channel, Stretch):
    """A radio cell."""

    name: Name
    """Its name."""


class Service(Params):
    """A round of stops. A train calls at each in turn, and then at the first again."""

    name: Name
    """Its name."""
    stops: list[str] = Field(min_length=2)
    """The names of its platforms and berths, in order."""


class Parts(Params):
    """A whole file, of which each entry is sound. `Line` also checks how they fit together."""

    description: str = ""
    """Free text that describes the line."""
    shortest_vehicle_m: float = Field(default=15, ge=5, le=100)
    """The length of the shortest vehicle that may ever be on the line, or be left on it."""
    stock: Stock = Field(default_factory=Stock)
    """The line's one kind of train."""
    zone: list[Zone] = Field(default_factory=list, max_length=16)
    """The zones."""
    track: list[Track] = Field(default_factory=list, max_length=250)
    """The tracks."""
    point: list[Point] = Field(default_factory=list, max_length=120)
    """The points."""
    circuit: list[Circuit] = Field(default_factory=list, max_length=1000)
    """The track circuits."""
    signal: list[Signal] = Field(default_factory=list, max_length=500)
    """The signals."""
    platform: list[Platform] = Field(default_factory=list, max_length=160)
    """The platforms."""
    berth: list[Berth] = Field(default_factory=list, max_length=80)
    """The stops that have no doors."""
    balise: list[Balise] = Field(default_factory=list, max_length=2000)
    """The balises."""
    limit: list[Limit] = Field(default_factory=list, max_length=500)
    """The permanent speed limits."""
    gradient: list[Gradient] = Field(default_factory=list, max_length=500)
    """The gradients."""
    cell: list[Cell] = Field(default_factory=list, max_length=100)
    """The radio cells."""
    service: list[Service] = Field(default_factory=list, max_length=20)
    """The services that trains run."""

    @property
    def ends_m(self) -> tuple[float, float]:
        """The chainages of the line's west and east ends."""
        return min(track.from_m for track in self.track), max(track.to_m for track in self.track)
