"""What is under a table's header: rows of data, and perhaps units, remarks and totals."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.tables.alignment import Alignment
from lineside_boards.reading.tables.delimited import holds_cells
from lineside_boards.reading.tables.header import Column, Header, plain
from lineside_boards.reading.tables.records import Record, is_figure
from lineside_boards.reading.tables.rows import Conventions, Row
from lineside_boards.reading.tables.units import folded, split_unit
from lineside_boards.warning import Lines, warn

_TOTAL = re.compile(r"(grand_|sub_?)?(total|totals|totales|suma|sum)(_.*)?")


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
        self._alignment = Alignment(header, self._units)
        stated = {name: place.factor for name, place in header.places.items()}
        self._conventions = Conventions(
            path=path,
            separator=header.sheet.separator,
            units=self._units,
            factors=dict.fromkeys(self._units, Decimal(1)) | stated,
            all_cells=lambda: map(self._cells, islice(self._records(), max_rows)),
        )

    def rows(self, is_named_total: Callable[[Row], bool], with_remarks: bool) -> Iterator[Row]:
        self._check_title()
        count, remarks = 0, Lines()
        for record in self._records():
            row = Row(record.line, self._cells(record), self._conventions)
            try:
                is_data = self._is_data(record, row, is_first=not count)
            except InputError as error:
                raise InputError(f"line {record.line}: {error}") from None
            if not is_data:
                continue
            if self._says_total(record, row.cells):
                if not is_named_total(row):
                    warn(self._path, f"line {row.line} is a row of totals, and is left out")
                    continue
                warn(self._path, f"line {row.line} is read as data; if it is a row of totals, remove it")
            if not (with_remarks or any(row.cells.values())):
                if any(re.search(r"\d", cell) for cell in record.cells):
                    remarks.add(record.line)
                continue
            if count == self._max_rows:
                raise InputError(f"line {row.line}: there are more rows than the limit of {count}")
            count += 1
            yield row
        if remarks.count:
            warn(self._path, f"{remarks}: left out, with nothing under {', '.join(self._header.places)}")

    def _check_title(self) -> None:
        """A sheet that was sorted with its header among its rows has data above the header."""
        for distance, record in enumerate(reversed(self._header.above), 1):
            if record.fault and any(map(self._holds_rows, record.cells)):
                raise InputError(f"line {record.line}: {record.fault}")
            cells = self._cells(record)
            measures = [split_unit(text)[0] for name, text in cells.items() if text and self._units[name]]
            if self._is_filled(cells) and measures and all(map(is_figure, measures)):
                problem = f"line {record.line} looks like a row of the table, but is above its header"
                has_no_blank_below = record.line + distance == self._header.record.line
                if has_no_blank_below:
                    raise InputError(f"{problem}; move it down, or put a blank row under the title")
                warn(self._path, f"{problem}, and is left out")

    def _holds_rows(self, cell: str) -> bool:
        """Return whether a title's stray quotation mark has taken in lines of cells with figures."""
        return any(holds_cells(line, self._header.sheet.separator) for line in cell.split("\n")[1:])

    def _is_data(self, record: Record, row: Row, is_first: bool) -> bool:
        """Return false for a row of units, and for the header again, as two joined logs have it."""
        if record.cells == self._header.record.cells:
            return False
        self._alignment.check(record)
        if not any(row.cells.values()):
            self._alignment.check_remark(record)
        return not self._take_units(row.cells, is_first)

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
