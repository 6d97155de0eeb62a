"""What is under a table's header: rows of data, and perhaps units, remarks and totals."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.tables.alignment import Alignment
from lineside_boards.reading.tables.header import Column, Header, plain
from lineside_boards.reading.tables.records import Record, is_figure
from lineside_boards.reading.tables.rows import Conventions, Row
from lineside_boards.reading.tables.units import folded, split_unit
from lineside_boards.warning import Lines, warn

_TOTAL = re.compile(r"(grand_|suma_)?(total|totals|totales|suma|sum)(_general)?(_(€|eur|erl|e))?")


class _Found(NamedTuple):
    row: Row
    says_total: bool


class Body:
    """Turns the records under a header into rows. Errors name the line, but not the file."""

    def __init__(
        self,
        path: Path,
        header: Header,
        required: Sequence[Column],
        optional: Sequence[Column],
        max_rows: int | None,
    ) -> None:
        self._path, self._header, self._max_rows = path, header, max_rows
        self._required = [column.name for column in required]
        self._units = {column.name: column.units for column in (*required, *optional)}
        self._alignment = Alignment(header, list(self._units))
        stated = {name: place.factor for name, place in header.places.items()}
        self._conventions = Conventions(
            path=path,
            separator=header.sheet.separator,
            units=self._units,
            factors=dict.fromkeys(self._units, Decimal(1)) | stated,
            all_cells=lambda: map(self._cells, islice(self._records(), max_rows)),
        )

    def rows(self, is_named_total: Callable[[Row], bool]) -> Iterator[Row]:
        """A row that says `Total` is held back, until it is known whether it is the last."""
        self._check_title()
        held = None
        for row, says_total in self._all_rows():
            if held is not None:
                yield held
            held = row if says_total else None
            if not says_total:
                yield row
        if held is not None and is_named_total(held):
            warn(self._path, f"line {held.line} is read as an entry named Total; if it is none, remove it")
            yield held
        elif held is not None:
            warn(self._path, f"line {held.line} is a row of totals, and is left out")

    def _check_title(self) -> None:
        """A sheet that was sorted with its header among its rows has data above the header."""
        for distance, record in enumerate(reversed(self._header.above), 1):
            cells = self._cells(record)
            measures = [split_unit(text)[0] for name, text in cells.items() if text and self._units[name]]
            if self._is_filled(cells) and measures and all(map(is_figure, measures)):
                problem = f"line {record.line} looks like a row of the table, but is above its header"
                has_no_blank_below = record.line + distance == self._header.record.line
                if has_no_blank_below:
                    raise InputError(f"{problem}; move it down, or put a blank row under the title")
                warn(self._path, f"{problem}, and is left out")

    def _all_rows(self) -> Iterator[_Found]:
        count, remarks = 0, Lines()
        for record in self._records():
            if record.cells == self._header.record.cells:
                continue  # Two logs that were joined, or a header on each page.
            cells = self._cells(record)
            try:
                self._alignment.check(record)
                if not any(cells.values()):
                    self._alignment.check_remark(record)
                    if any(re.search(r"\d", cell) for cell in record.cells):
                        remarks.add(record.line)
                    continue
                if self._take_units(cells, is_first=not count):
                    continue
                if count == self._max_rows:
                    raise InputError(f"there are more rows than the limit of {count}")
            except InputError as error:
                raise InputError(f"line {record.line}: {error}") from None
            count += 1
            yield _Found(Row(record.line, cells, self._conventions), self._says_total(record, cells))
        if remarks.count:
            warn(self._path, f"{remarks}: left out, with nothing under {', '.join(self._header.places)}")

    def _records(self) -> Iterator[Record]:
        for record in self._header.sheet.records():
            if record.fault and record.line >= self._header.record.line:
                raise InputError(f"line {record.line}: {record.fault}")
            if record.line > self._header.record.line:
                yield record

    def _cells(self, record: Record) -> dict[str, str]:
        cells = dict.fromkeys(self._units, "")
        for name, place in self._header.places.items():
            if place.position < len(record.cells):
                cells[name] = record.cells[place.position]
        return cells

    def _is_filled(self, cells: dict[str, str]) -> bool:
        return all(cells[name] for name in self._required)

    def _says_total(self, record: Record, cells: dict[str, str]) -> bool:
        """A row that has all that it needs is not one of totals just because a remark says so."""
        label = next(filter(None, record.cells))
        if not (label[0].isalpha() and _TOTAL.fullmatch(plain(label))):
            return False
        return label in cells.values() or not self._is_filled(cells)

    def _take_units(self, cells: dict[str, str], is_first: bool) -> bool:
        """Return whether this is a row of units. One under the header says what the numbers are in."""
        if any(map(is_figure, cells.values())):
            return False
        stated = {name: folded(text[:40]) for name, text in cells.items() if self._units[name]}
        factors = {name: self._units[name].get(unit) for name, unit in stated.items() if unit}
        if not any(factors.values()):
            return False
        for name, factor in factors.items():
            so_far = self._conventions.factors[name]
            may_change = is_first and so_far == 1
            if factor is None or (factor != so_far and not may_change):
                allowed = ", ".join(self._conventions.spellings(name))
                raise InputError(f"the unit of {name} is {quoted(cells[name])}; allowed: {allowed}")
            self._conventions.factors[name] = factor
        return True
