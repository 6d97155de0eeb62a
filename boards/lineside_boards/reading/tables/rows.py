"""A table's rows by column, and the numbers in them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from pathlib import Path

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.numbers import Written, parse_written
from lineside_boards.reading.tables.records import NumberCell
from lineside_boards.reading.tables.units import Units, split_unit
from lineside_boards.warning import warn

_USUAL_MARKS = {",": ".", ";": ","}
"""By the separator of cells: the decimal mark that mostly goes with it."""


@dataclass
class Conventions:
    """How one table writes its numbers."""

    path: Path
    separator: str
    units: Mapping[str, Units]
    factors: dict[str, Decimal]
    """By column: how many of its own unit make the one that the table uses."""
    all_cells: Callable[[], Iterable[Mapping[str, str]]]

    def spellings(self, column: str) -> list[str]:
        """Return the ways to write the unit that the table uses in a column."""
        return [unit for unit, factor in self.units[column].items() if factor == self.factors[column]]

    @cached_property
    def decimal_marks(self) -> dict[str, set[str]]:
        """By column: the decimal marks that its numbers show. Finding them takes a second pass."""
        marks: dict[str, set[str]] = {column: set() for column in self.units}
        for cells in self.all_cells():
            for column, text in cells.items():
                if ("." in text or "," in text) and not isinstance(text, NumberCell):
                    written = parse_written(split_unit(text)[0])
                    marks[column].update(written.decimal_mark if written else "")
        return marks


@dataclass(frozen=True)
class Row:
    """One row of data. Its errors do not name the file or the line."""

    line: int
    cells: dict[str, str]
    """Every column's text, which is empty if the table has no such column."""
    conventions: Conventions = field(repr=False, compare=False)

    def bare(self, column: str) -> str:
        """Return the cell's text without the column's unit, if it has that."""
        number, unit = split_unit(text := self.cells[column])
        return number if unit and unit in self.conventions.spellings(column) else text

    def is_in_own_unit(self, column: str) -> bool:
        return self.conventions.factors[column] == 1

    def number(
        self, column: str, least: float = -math.inf, most: float = math.inf, *, scripted: bool = False
    ) -> Decimal:
        """Return the cell's exact value, in the unit that the column's name has.

        `17.020` could be thousands or decimals. The rest of its column settles that, or else it is the only
        reading from `least` to `most`. If programs also write the column, it is `scripted`, and the separator
        of cells has the last word.
        """
        text, table = self.bare(column), self.conventions
        if (written := parse_written(text)) is None:
            own = table.spellings(column)
            unit = f"with no unit but {own[0]}" if own else "with no unit"
            raise InputError(f"{column} is {quoted(text)}; allowed: a finite number, {unit}")
        mark = "."
        if written.is_ambiguous and not isinstance(text, NumberCell):
            mark = self._decimal_mark(column, written, least, most, scripted)
        return written.value(mark) * table.factors[column]

    def _decimal_mark(self, column: str, written: Written, least: float, most: float, scripted: bool) -> str:
        table = self.conventions
        possible = {mark for mark in ".," if least <= written.value(mark) * table.factors[column] <= most}
        for marks in (table.decimal_marks[column], possible):
            if len(marks) == 1:
                return next(iter(marks))
        if scripted and (usual := _USUAL_MARKS.get(table.separator, " ")) in written.text:
            warn(
                table.path, f"in the column {column}, {usual!r} before three digits is read as a decimal mark"
            )
            return usual
        raise written.ambiguity(column)
