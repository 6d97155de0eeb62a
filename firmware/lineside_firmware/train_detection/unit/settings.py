"""A unit's heads and sections, as its board file gives them."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Literal, Self

from pydantic import Field, model_validator

from lineside_firmware.runtime import Params
from lineside_firmware.train_detection.messages import CHANNELS, MAX_HEAD_ID, MAX_UNIT_ID, ChannelName
from lineside_firmware.train_detection.signals import NEED_INSULATION, Direction, Kind

# Two channels compare a digest of the `repr` of their entries. So the names of these two classes, and the
# names and order of their fields, are part of the messages between channels.


class HeadEntry(Params):
    """One of a unit's heads."""

    id: int = Field(ge=1, le=MAX_HEAD_ID)
    """The ID in the head's own board file, which is also wired into its plug."""
    jointless: bool = False
    """The rails are not cut at this head, and a tuned zone separates the sections."""
    beyond_set: int | None = Field(default=None, ge=1, le=4)
    """The set of another unit's section, if one lies on the far side of this head."""


class SectionEntry(Params):
    """One of a unit's sections."""

    id: int = Field(ge=1, le=0xFFFF)
    """The section's ID, on the interlocking's bus and in a jointless circuit's frames."""
    west: str
    """The name of the head at its west end."""
    east: str
    """The name of the head at its east end."""
    length_m: float = Field(ge=50, le=2000)
    """The section's length, by which the adjustment table gives its least level."""
    kind: Kind
    """The kind of detection."""
    set: int = Field(ge=1, le=4)
    """The variant of the signal that it uses. Neighbours must have different sets."""
    codes: Literal[4, 9] = 4
    """How many codes it can send as a coded circuit."""


class UnitParams(Params):
    """The settings of a unit, or of one of its channels."""

    id: int = Field(default=1, ge=1, le=MAX_UNIT_ID)
    """The unit's ID."""
    channel: Literal["both", "a", "b"] = "both"
    """The channels that this board runs. A board that runs only `a` or `b` needs the port `partner`."""
    direction: Direction = "east"
    """Where trains are going while the interlocking is silent. East is just one end of the line."""
    heads: dict[str, HeadEntry] = Field(default_factory=dict, max_length=128)
    """The unit's heads, by name."""
    sections: dict[str, SectionEntry] = Field(default_factory=dict, max_length=64)
    """The unit's sections, by name."""

    @property
    def channels(self) -> tuple[ChannelName, ...]:
        return CHANNELS if self.channel == "both" else (self.channel,)

    def needs(self) -> Iterable[str]:
        links = [f"{head}_link_{channel}" for head in self.heads for channel in self.channels]
        return links if self.channel == "both" else [*links, "partner"]

    def sections_at(self, head: str) -> list[str]:
        """Return the names of the sections that end at a head."""
        return [name for name, section in self.sections.items() if head in (section.west, section.east)]

    def why_unsuitable(self, name: str, kind: Kind) -> str | None:
        """Return why a section cannot have that kind of detection, or None if it can."""
        section = self.sections[name]
        for head in (section.west, section.east):
            if kind in NEED_INSULATION and self.heads[head].jointless:
                return f"{name} cannot be {kind}: that needs insulated joints, and {head} is jointless"
        return None

    @model_validator(mode="after")
    def _describes_a_railway(self) -> Self:
        for problem in self._problems():
            raise ValueError(problem)
        return self

    def _problems(self) -> Iterator[str]:
        yield from (f"{name} names both a head and a section" for name in self.heads if name in self.sections)
        yield from _duplicates("have the ID", {name: head.id for name, head in self.heads.items()})
        yield from _duplicates("have the ID", {name: section.id for name, section in self.sections.items()})
        for name, section in self.sections.items():
            for head in (section.west, section.east):
                if head not in self.heads:
                    yield f"{name} ends at {head!r}, which is not among the heads"
            if section.west == section.east:
                yield f"both ends of {name} are at {section.west}"
            if (reason := self.why_unsuitable(name, section.kind)) is not None:
                yield reason
        yield from _duplicates(
            "have their west end at", {name: each.west for name, each in self.sections.items()}
        )
        yield from _duplicates(
            "have their east end at", {name: each.east for name, each in self.sections.items()}
        )
        for name, entry in self.heads.items():
            sets = {section: self.sections[section].set for section in self.sections_at(name)}
            if not sets:
                yield f"no section ends at {name}"
            if entry.beyond_set is not None:
                if len(sets) > 1:
                    yield f"{name} has a beyond_set, but both its sections are this unit's"
                sets[f"the section beyond {name}"] = entry.beyond_set
            yield from _duplicates("are neighbours, but share set", sets)


def _duplicates(words: str, values: Mapping[str, object]) -> Iterator[str]:
    """Yield a sentence for each name that has the same value as an earlier one."""
    firsts: dict[object, str] = {}
    for name, value in values.items():
        if (first := firsts.setdefault(value, name)) != name:
            yield f"{first} and {name} {words} {value}"
