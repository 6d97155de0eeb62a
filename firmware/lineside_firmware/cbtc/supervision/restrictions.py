"""Work zones and temporary limits. Only an operator's command ever takes one away."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lineside_firmware.blocks import RefusedError
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.line.graph import once_each
from lineside_firmware.cbtc.messages import Restriction, from_json, to_json
from lineside_firmware.cbtc.supervision.words import expect, pick
from lineside_firmware.cbtc.unit import Obey
from lineside_hal.ports import Nanos

MOST = 64
_HEADING = "restrictions 1 "
NOTHING_KEPT = _HEADING + "[]"


class Restrictions:
    def __init__(self, graph: Graph, log: Callable[[str, str], None]) -> None:
        self._graph, self._log = graph, log
        self._all: list[Restriction] = []
        self._is_sure = True
        """False from when what was kept is lost, until an operator has entered it again."""
        self._held: dict[str, list[Restriction] | None] = {}
        """By each zone controller that has been heard since this unit took command."""

    def load(self, kept: str) -> None:
        try:
            entries = from_json((kept or NOTHING_KEPT).removeprefix(_HEADING).encode())
            self._all = [Restriction(self._graph.tracks[track], *rest) for track, *rest in entries]
        except (ValueError, TypeError, KeyError):
            self._is_sure = False
            self._log("restrictions-lost", "enter every limit and block again, and then give confirm")

    def dump(self) -> str:
        """Tracks go by name, so that it still means the same if the line is changed."""
        entries = [(self._graph.line.track[each.track].name, *each[1:]) for each in self._all]
        return _HEADING + (to_json(entries).decode() if self._is_sure else "lost")

    def hear(self, zone_controller: str, held: Sequence[Sequence[Any]] | None) -> None:
        """At first, it may hold some that the other unit gave it and this one never heard of."""
        theirs = None if held is None else [Restriction(*each) for each in held]
        if zone_controller not in self._held:
            self._all = once_each([*self._all, *(theirs or ())])
        self._held[zone_controller] = theirs

    def to_tell(self, zone_controller: str) -> list[Restriction] | None:
        """With None, it keeps what it has."""
        return self._all if self._is_sure and zone_controller in self._held else None

    def lines(self, zone_controllers: Sequence[str]) -> Iterator[str]:
        for track, from_m, to_m, kmh in self._all:
            what = f"limit of {kmh} km/h" if kmh else "block"
            yield f"{what}: {self._graph.line.track[track].name} {from_m:g} {to_m:g}"
        if not self._is_sure:
            yield "the limits and blocks were lost; enter them again, and then give confirm"
        elif behind := [name for name in zone_controllers if self._held.get(name) != self._all]:
            yield f"the limits and blocks have not reached {', '.join(behind)}"

    def commands(self) -> dict[str, Obey]:
        return {"limit": self._limit, "block": self._block, "lift": self._lift, "confirm": self._confirm}

    def _limit(self, words: list[str], now: Nanos) -> str:
        *place, speed = expect(words, "limit TRACK FROM_M TO_M KMH")
        if not (speed.isascii() and speed.isdecimal() and 15 <= int(speed) <= 120):
            raise RefusedError(f"found the speed {speed!r}; allowed: a whole number from 15 to 120")
        return self._add(Restriction(*self._stretch(place), int(speed)))

    def _block(self, words: list[str], now: Nanos) -> str:
        return self._add(Restriction(*self._stretch(expect(words, "block TRACK FROM_M TO_M")), 0))

    def _lift(self, words: list[str], now: Nanos) -> str:
        place = self._stretch(expect(words, "lift TRACK FROM_M TO_M"))
        if not (there := [each for each in self._all if each[:3] == place]):
            raise RefusedError("no limit or block has just those ends; status lists them")
        # Where there are several, the strictest goes first, so that lifting a block leaves a limit.
        lifted = min(there, key=lambda each: each.kmh)
        self._all = [each for each in self._all if each != lifted]
        return f"the {'limit' if lifted.kmh else 'block'} is lifted"

    def _confirm(self, words: list[str], now: Nanos) -> str:
        expect(words, "confirm")
        self._is_sure = True
        return f"the limits and blocks are all there, and number {len(self._all)}"

    def _add(self, restriction: Restriction) -> str:
        if len(self._all) >= MOST:
            raise RefusedError(f"there are already {MOST} limits and blocks")
        self._all = once_each([*self._all, restriction])
        return "it is sent; status says so until every zone controller has it"

    def _stretch(self, words: list[str]) -> tuple[int, float, float]:
        track = self._graph.line.track[number := pick("track", words[0], self._graph.tracks)]
        from_m, to_m = map(_metres, words[1:])
        if not track.from_m <= from_m <= to_m - 1 <= track.to_m - 1:
            extent = f"{track.from_m:g} to {track.to_m:g} m"
            raise RefusedError(f"give two rising places at least 1 m apart on that track, from {extent}")
        return number, from_m, to_m


def _metres(text: str) -> float:
    """A comma is refused, since 1,200 could be either."""
    try:
        return float(text)
    except ValueError:
        return math.nan
