"""Refuses a row whose cells are not under the headings that its writer meant."""

import re
from collections.abc import Mapping

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.tables.delimited import SEPARATORS, holds_cells, may_be_cells, stray_quote
from lineside_boards.reading.tables.header import Header
from lineside_boards.reading.tables.records import Record, is_figure
from lineside_boards.reading.tables.units import Units, folded, split_unit

_DITTO = re.compile(
    r"""-? ?(""?|''|[\u201c\u201d\u3003\u2033\u00bb]) ?-?|[ií]dem\.?|íd\.?|ditto""", re.IGNORECASE
)
_REMARKS = re.compile("note|nota|remark|comment|coment|obs|descrip")
"""How the heading of a column of remarks begins."""


class Alignment:
    """The checks for the rows under one header. `columns` gives the units of all that the table may have."""

    def __init__(self, header: Header, columns: Mapping[str, Units]) -> None:
        self._columns = columns
        self._separator = header.sheet.separator
        self._width = len(header.record.cells)
        self._used = {place.position: name for name, place in header.places.items()}
        self._unused = header.unused()

    def check(self, record: Record) -> None:
        """Errors do not name the line."""
        cells = record.cells
        is_short = bool(self._separator) and len(cells) < self._width
        for index, cell in enumerate(cells):
            if is_short and self._separator in cell and self._has_swallowed_cells(cell, index):
                raise InputError(stray_quote("would make one cell of several"))
            if index in self._used:
                if _DITTO.fullmatch(cell):
                    raise InputError(f"{self._used[index]} is a ditto mark; write out what it stands for")
            elif cell and (index not in self._unused or self._is_split_number(cells, index)):
                hint = "; with decimal commas, separate cells with semicolons" * (self._separator == ",")
                raise InputError(f"{quoted(cell)} is under none of {', '.join(self._columns)}{hint}")

    def check_remark(self, record: Record) -> None:
        """A row with another separator is all in the first column, where it would pass for a remark."""
        first = record.cells[0]
        for other in SEPARATORS.replace(self._separator, "") if self._separator else ():
            if holds_cells(first, other) and not is_figure(first):
                own = self._separator
                raise InputError(f"its cells are separated by {other!r}, and the header's by {own!r}")

    def _has_swallowed_cells(self, cell: str, index: int) -> bool:
        """Return whether a short row may be so because of two stray quotation marks, around this cell."""
        if index in self._used:
            return self._separator in (cell[0], cell[-1])
        return index < max(self._used) and may_be_cells(cell, self._separator)

    def _is_split_number(self, cells: list[str], index: int) -> bool:
        """Return whether a cell of an unused column may be there because a number's comma made two cells."""
        if self._separator != "," or not index or not cells[index][0].isdecimal():
            return False
        is_suspect = len(cells) > self._width or _REMARKS.match(folded(self._unused[index]))
        if not (is_suspect and re.fullmatch(r"[$€£]? ?[+-]?\d+", cells[index - 1])):
            return False
        tail, unit = split_unit(cells[index])
        if unit and not any(unit in units for units in self._columns.values()):
            return False
        if tail.isdecimal():
            return not any(re.fullmatch(r"[+-]?\d+\.\d+", cell) for cell in cells)
        return bool(re.fullmatch(r"\d{3}\.\d+", tail))
