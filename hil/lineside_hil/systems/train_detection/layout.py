"""The keys of a scenario that describe the line and its trains."""

from itertools import pairwise
from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from lineside_firmware.runtime import Params
from lineside_hil.systems.train_detection.bus import Direction, Kind

FIRST_SECTION_ID = 101
SETS = (1, 2, 3, 4)


class SectionLayout(Params):
    """One section of the line."""

    kind: Kind = "coded"
    """The kind of detection."""
    length_m: float = Field(default=900, ge=50, le=2000)
    """The section's length."""
    set: int | None = Field(default=None, ge=1, le=4)
    """The variant of the signal that it uses. Without this key, sections take the sets 1 to 4 in turn."""
    codes: Literal[4, 9] = 9
    """How many codes it can send as a coded circuit."""
    unit: int = Field(default=1, ge=1, le=255)
    """The ID of the unit that serves it. These must not fall from west to east."""
    east_joint: Literal["insulated", "tuned"] = "insulated"
    """What separates it from the next section: an insulated joint, or a tuned zone."""


class TrainLayout(Params):
    """One train."""

    heading: Direction = "east"
    """The direction in which it runs."""
    speed_kmh: float = Field(default=100, ge=0, le=400)
    """Its speed at the start."""
    enters_s: float = Field(default=6, ge=0, le=86_400)
    """When it reaches the line."""
    start_m: float | None = Field(default=None, ge=-10_000, le=200_000)
    """Where its first axle is at the start. This key takes the place of `enters_s`."""
    cars: int = Field(default=4, ge=1, le=30)
    """The number of its cars."""
    shunt_ohm: float = Field(default=0.25, ge=0.001, le=100)
    """The resistance of each axle across the rails."""
    cab: bool = False
    """Whether it carries a `track-cab` board."""


class Place(NamedTuple):
    """Where a head stands. At the border between two units there is one for each."""

    name: str
    id: int
    unit: int
    joint: int
    """Joints are numbered from 0, at the west end of the line."""
    west: int | None
    east: int | None
    """The sections that it serves, by their index."""

    @property
    def nodes(self) -> tuple[int | None, int | None]:
        """The nodes at which its west and east leads meet the line's circuit."""
        return None if self.west is None else 2 * self.west + 1, None if self.east is None else 2 * self.east


class Layout(Params):
    """A line of sections, and the trains on it."""

    section: list[SectionLayout] = Field(
        default_factory=lambda: [SectionLayout()], min_length=1, max_length=64
    )
    """The sections, from west to east. Without this key, there is one section."""
    train: list[TrainLayout] = Field(default_factory=list, max_length=20)
    """The trains."""
    direction: Direction = "east"
    """The direction of traffic that the interlocking sets."""
    ballast_ohm_km: float = Field(default=5, ge=0.1, le=10_000)
    """The resistance of the ballast. It is low when the ballast is wet."""
    traction: Literal["none", "dc", "ac"] = "dc"
    """The traction supply, whose harmonics are on the rails."""
    channels: Literal["together", "apart"] = "together"
    """With `apart`, each unit is two boards, such as `unit1a` and `unit1b`."""

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        for index, (west, east) in enumerate(pairwise(self.section)):
            if self.set_of(index) == self.set_of(index + 1):
                raise ValueError(
                    f"s{index + 1} and s{index + 2} are neighbours, but share set {self.set_of(index)}"
                )
            if east.unit < west.unit:
                raise ValueError(f"s{index + 2} has unit {east.unit}; units must rise from west to east")
        return self

    def set_of(self, index: int) -> int:
        return self.section[index].set or SETS[index % len(SETS)]

    def joints_m(self) -> list[float]:
        return [sum(each.length_m for each in self.section[:count]) for count in range(len(self.section) + 1)]

    def is_tuned(self, joint: int) -> bool:
        return joint > 0 and self.section[joint - 1].east_joint == "tuned"

    def places(self) -> list[Place]:
        places: list[Place] = []
        for index, section in enumerate(self.section):
            if places and places[-1].unit == section.unit:
                places[-1] = places[-1]._replace(east=index)
            else:
                places.append(Place(f"h{len(places) + 1}", len(places) + 1, section.unit, index, None, index))
            places.append(Place(f"h{len(places) + 1}", len(places) + 1, section.unit, index + 1, index, None))
        return places

    def unit_settings(self, unit: int) -> dict[str, object]:
        """Return a unit's settings, as its board file would have them."""
        places = [place for place in self.places() if place.unit == unit]
        heads = {}
        for place in places:
            beyond = place.joint - 1 if place.west is None else place.joint if place.east is None else -1
            beyond_set = self.set_of(beyond) if 0 <= beyond < len(self.section) else None
            heads[place.name] = {
                "id": place.id,
                "jointless": self.is_tuned(place.joint),
                "beyond_set": beyond_set,
            }
        sections = {
            f"s{west.joint + 1}": {
                **self.section[west.joint].model_dump(include={"kind", "length_m", "codes"}),
                **{"id": FIRST_SECTION_ID + west.joint, "set": self.set_of(west.joint)},
                **{"west": west.name, "east": east.name},
            }
            for west, east in pairwise(places)
        }
        return {"id": unit, "direction": self.direction, "heads": heads, "sections": sections}
