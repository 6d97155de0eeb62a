"""CB-5, at the supervisor: work zones and temporary limits. Only an operator ever takes one away."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.line.graph import without_repeats
from lineside_firmware.cbtc.packing import pack, unpack
from lineside_firmware.cbtc.zone.messages import WORK_ZONE_KMH, Restriction
from lineside_firmware.runtime import (
    Kept,
    Log,
    Number,
    OneOf,
    Part,
    Phrase,
    Priority,
    RefusedError,
    WholeNumber,
    alarm,
    command,
)
from lineside_firmware.runtime.stored_forms import StateError

MOST_RESTRICTIONS = 64
SHORTEST_M = 1
LOWEST_KMH, HIGHEST_KMH = 15, 120

_HEADING = "restrictions 1 "
"""The start of the text that a board keeps through a restart. Its number is the format's."""
_LOST = _HEADING + "lost"
NOTHING_KEPT = _HEADING + "[]"


class _KeptRestriction(NamedTuple):
    """A restriction whose track goes by name, so that it still means the same if the line is changed."""

    track: str
    from_m: float
    to_m: float
    kmh: int


class _KeptRestrictions(NamedTuple):
    """What follows the heading. The order of the fields is a format."""

    entries: list[_KeptRestriction]


class _Chainage(Number):
    """A number of metres, which may be written in any way that Python reads, such as 1_200."""

    def read(self, text: str, what: str, owner: Any) -> float:
        with suppress(ValueError):
            text = repr(float(text))
        return super().read(text, what, owner)


_Track = Annotated[int, OneOf(lambda restrictions: restrictions.graph.tracks)]
_WestEnd = Annotated[float, _Chainage(shown="FROM_M")]
_EastEnd = Annotated[float, _Chainage(shown="TO_M")]
_Speed = Annotated[int, WholeNumber(LOWEST_KMH, HIGHEST_KMH, shown="KMH")]


class Restrictions(Part):
    """The restrictions that are in force, and which of them each zone controller has."""

    _in_force: Annotated[list[Restriction], Kept("in_force")]
    _is_complete: Annotated[bool, Kept("is_complete")]
    """It is False from when the kept restrictions are lost until an operator has entered them again."""
    _held_by: Annotated[dict[str, list[Restriction] | None], Kept("held_by")]
    """For each zone controller that has been heard since this unit took command."""

    def __init__(self, graph: Graph, log: Log) -> None:
        self.graph, self.log = graph, log
        self._in_force, self._is_complete, self._held_by = [], True, {}

    def load(self, kept: str) -> None:
        """Take the restrictions from the text that `as_text` gave. A board that has kept nothing has none."""
        try:
            entries = unpack(
                _KeptRestrictions, (kept or NOTHING_KEPT).removeprefix(_HEADING).encode()
            ).entries
            self._in_force = [
                Restriction(self.graph.tracks[each.track], each.from_m, each.to_m, each.kmh)
                for each in entries
            ]
        except (StateError, UnicodeError, KeyError):
            self._is_complete = False
            self._lost()

    def as_text(self) -> str:
        """Return the restrictions as a board keeps them through a restart."""
        if not self._is_complete:
            return _LOST
        tracks = self.graph.line.track
        entries = [
            _KeptRestriction(tracks[each.track].name, each.from_m, each.to_m, each.kmh)
            for each in self._in_force
        ]
        return _HEADING + pack(_KeptRestrictions(entries)).decode()

    def hear(self, zone_controller: str, held: list[Restriction] | None) -> None:
        """Note which restrictions a zone controller has.

        At first it may have some from the other unit, of which this one never heard. Those are adopted.
        """
        if zone_controller not in self._held_by:
            self._in_force = without_repeats([*self._in_force, *(held or ())])
        self._held_by[zone_controller] = held

    def to_tell(self, zone_controller: str) -> list[Restriction] | None:
        """Return the restrictions for a zone controller, or None if it must keep those that it has."""
        return self._in_force if self._is_complete and zone_controller in self._held_by else None

    def describe(self, zone_controllers: Sequence[str]) -> Iterator[str]:
        """Yield a line for each restriction, and one more if any zone controller lacks them."""
        for each in self._in_force:
            what = "block" if each.is_work_zone else f"limit of {each.kmh} km/h"
            yield f"{what}: {self.graph.line.track[each.track].name} {each.from_m:g} {each.to_m:g}"
        if not self._is_complete:
            yield "the limits and blocks were lost; enter them again, and then give confirm"
        elif behind := [name for name in zone_controllers if self._held_by.get(name) != self._in_force]:
            yield f"the limits and blocks have not reached {', '.join(behind)}"

    @command("limit")
    def limit(self, track: _Track, west_end: _WestEnd, east_end: _EastEnd, speed: _Speed) -> str:
        """Put a temporary speed limit on a stretch of track."""
        self._check_stretch(track, west_end, east_end)
        return self._add(Restriction(track, west_end, east_end, speed))

    @command("block")
    def block(self, track: _Track, west_end: _WestEnd, east_end: _EastEnd) -> str:
        """Make a stretch of track a work zone.

        Nobody may go on the track until `status` shows that every zone controller has the block.
        """
        self._check_stretch(track, west_end, east_end)
        return self._add(Restriction(track, west_end, east_end, WORK_ZONE_KMH))

    @command("lift")
    def lift(self, track: _Track, west_end: _WestEnd, east_end: _EastEnd) -> str:
        """Lift the block or the limit with exactly those ends. Of several, only the strictest is lifted."""
        self._check_stretch(track, west_end, east_end)
        stretch = (track, west_end, east_end)
        there = [each for each in self._in_force if (each.track, each.from_m, each.to_m) == stretch]
        if not there:
            raise RefusedError("no limit or block has just those ends; status lists them")
        # The strictest goes first, so that lifting a block leaves a limit.
        lifted = min(there, key=lambda each: each.kmh)
        self._in_force = [each for each in self._in_force if each != lifted]
        return f"the {'block' if lifted.is_work_zone else 'limit'} is lifted"

    @command("confirm")
    def confirm(self) -> str:
        """After `restrictions-lost`, say that every block and limit has been entered again."""
        self._is_complete = True
        return f"the limits and blocks are all there, and number {len(self._in_force)}"

    def _add(self, restriction: Restriction) -> str:
        if len(self._in_force) >= MOST_RESTRICTIONS:
            raise RefusedError(f"there are already {MOST_RESTRICTIONS} limits and blocks")
        self._in_force = without_repeats([*self._in_force, restriction])
        return "it is sent; status says so until every zone controller has it"

    def _check_stretch(self, number: int, from_m: float, to_m: float) -> None:
        track = self.graph.line.track[number]
        if not track.from_m <= from_m <= to_m - SHORTEST_M <= track.to_m - SHORTEST_M:
            extent = f"{track.from_m:g} to {track.to_m:g} m"
            raise RefusedError(
                f"give two rising places at least {SHORTEST_M} m apart on that track, from {extent}"
            )

    @alarm(
        "restrictions-lost",
        code=0x40000B,
        priority=Priority.HIGH,
        title=Phrase("The restrictions were lost", "Limitaciones perdidas"),
    )
    def _lost(self) -> str:
        """The blocks and limits that the supervisor had kept cannot be read.

        Until `confirm`, each zone controller keeps those that it has. One that starts cold has none, and so
        it gives no authority.
        """
        return "enter every limit and block again, and then give confirm"
