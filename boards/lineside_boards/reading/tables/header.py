"""Finds a table's header, and works out which of its headings is which column."""

import difflib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

from lineside_boards.reading.errors import InputError, quoted, unknown
from lineside_boards.reading.tables.records import Record, Sheet, is_figure
from lineside_boards.reading.tables.units import Units, folded, units_of, without_unit

HEADER_WITHIN = 50
MAX_COLUMNS = 1000

_MAX_HEADING = 60
_LITTLE_WORDS = {"de", "del", "la", "el", "en", "of", "the", "in", "no", "n°", "num", "numero"}


@dataclass(frozen=True)
class Column:
    """A column that a table may have. It takes the units that the end of its name calls for."""

    name: str
    headings: Sequence[str] = ()
    """What else it may be called. Where a table has two of these, the earlier is the column."""
    more_units: Units = field(default_factory=dict)
    headings_with_unit: Sequence[str] = ()
    """Those that say too little unless a unit follows, such as `Time`."""

    @cached_property
    def units(self) -> Units:
        return {**units_of(self.name), **self.more_units}

    @cached_property
    def spellings(self) -> list[str]:
        """Its headings, as `plain` gives them, the best first."""
        return list(map(plain, (self.name, *self.headings)))

    @cached_property
    def factors(self) -> dict[str, Decimal]:
        """By each heading that it may have, the best first: the factor of the unit in that heading."""
        return dict(_with_units(self))

    @cached_property
    def stems(self) -> list[str]:
        """What a unit may follow in its heading."""
        vague = (without_unit(self.name), *self.headings_with_unit)
        return [*self.spellings, *filter(None, map(plain, vague))]


class Place(NamedTuple):
    """Where a table has a column."""

    position: int
    factor: Decimal
    """How many of the column's own unit make the one that its heading states."""


class Header(NamedTuple):
    sheet: Sheet
    record: Record
    places: dict[str, Place]
    """By the column's name."""
    above: list[Record]

    def is_whole(self, required: Sequence[Column]) -> bool:
        """One heading alone could be a word of a title."""
        return len(self.places) > 1 and all(column.name in self.places for column in required)

    def merit(self, required: Sequence[Column]) -> tuple[bool, int]:
        return self.is_whole(required), len(self.places)

    def unused(self) -> dict[int, str]:
        """Return the headings that are none of the columns, by their index."""
        used = {place.position for place in self.places.values()}
        return {index: cell for index, cell in enumerate(self.record.cells) if cell and index not in used}


def plain(heading: str) -> str:
    """A heading without its case, accents and little words: `Altura del mástil (m)` is `altura_mastil_m`."""
    words = re.split("[_,:*]+", folded(heading[:_MAX_HEADING]))
    return "_".join(word for word in words if word and word not in _LITTLE_WORDS)


def find_header(sheet: Sheet, required: Sequence[Column], optional: Sequence[Column]) -> Header | None:
    """Return the early row that has the most of the columns. The search ends at a table's first figure."""
    best: Header | None = None
    above: list[Record] = []
    for record in takewhile(lambda each: each.line <= HEADER_WITHIN, sheet.records()):
        if best and best.is_whole(required) and any(map(is_figure, record.cells)):
            break
        header = Header(sheet, record, _places(record, [*required, *optional]), above.copy())
        if header.places and (best is None or header.merit(required) > best.merit(required)):
            best = header
        above.append(record)
    return best


def check_header(header: Header, required: Sequence[Column], optional: Sequence[Column]) -> None:
    """Refuse a header that lacks a column, has one twice, or seems to have one misspelt."""
    unused = header.unused().values()
    if len(unused) > MAX_COLUMNS:
        raise InputError(f"the header has more than {MAX_COLUMNS} columns")
    if missing := [column for column in required if column.name not in header.places]:
        raise InputError(
            f"the header lacks {', '.join(each.name for each in missing)}{_hint(missing, unused)}"
        )
    absent = [column.name for column in optional if column.name not in header.places]
    taken = {plain(header.record.cells[place.position]): name for name, place in header.places.items()}
    for heading in unused:
        if plain(heading) in taken:
            raise InputError(f"the column {taken[plain(heading)]} appears twice")
        for column in required:
            _require_one_choice(header, column, heading)
        if difflib.get_close_matches(folded(heading[:_MAX_HEADING]), absent, cutoff=0.75):
            raise unknown("column", heading, [column.name for column in (*required, *optional)])


def _require_one_choice(header: Header, column: Column, unused: str) -> None:
    """Refuse to guess between two measurements. A heading such as `level_dbm` leaves no doubt."""
    chosen = header.record.cells[header.places[column.name].position]
    is_explicit = "_" in column.name and plain(chosen) == column.name
    if column.units and plain(unused) in column.factors and not is_explicit:
        both = f"{quoted(chosen)} and {quoted(unused)}"
        raise InputError(f"{both} could each be {column.name}; rename the one that is not")


def _places(record: Record, columns: Sequence[Column]) -> dict[str, Place]:
    headings: dict[str, int] = {}
    for index, cell in enumerate(record.cells):
        if cell and len(headings) < MAX_COLUMNS:
            headings.setdefault(plain(cell), index)
    places = {}
    for column in columns:
        if heading := next((each for each in column.factors if each in headings), None):
            places[column.name] = Place(headings.pop(heading), column.factors[heading])
    return places


def _with_units(column: Column) -> Iterator[tuple[str, Decimal]]:
    for stem in column.stems:
        if stem in column.spellings:
            yield stem, Decimal(1)
        for unit, factor in column.units.items():
            yield from ((plain(f"{stem}{joint}{unit}"), factor) for joint in ("_", "/", " / "))


def _hint(missing: Sequence[Column], unused: Iterable[str]) -> str:
    """Name the heading that was meant for a missing column, if one is near enough to tell."""
    found = {plain(heading): heading for heading in unused}
    for column in missing:
        for stem in column.stems if column.units else ():
            if begins := [each for name, each in found.items() if f"{name}_".startswith(f"{stem}_")]:
                units = ", ".join(column.units)
                return f": if that is {quoted(begins[0])}, head it {stem!r} and then only its unit: {units}"
        for spelling in column.spellings:
            if near := difflib.get_close_matches(spelling, found, n=1, cutoff=0.75):
                return f": unknown column {quoted(found[near[0]])}; did you mean {spelling!r}?"
    listed = ", ".join(map(quoted, list(found.values())[:10]))
    others = f" None of its other headings is known: {listed}." if listed else ""
    return f".{others} Allowed for {missing[0].name}: {', '.join(dict.fromkeys(missing[0].spellings))}"
