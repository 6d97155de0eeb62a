"""Tables as spreadsheets save them, in CSV or .xlsx. Every row of data is returned, or named in an error."""

import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from pathlib import Path

from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.tables.delimited import (
    SEPARATORS,
    holds_cells,
    may_be_cells,
    stray_quote,
    text_sheets,
)
from lineside_boards.reading.tables.header import (
    HEADER_WITHIN,
    Column,
    Header,
    check_header,
    find_header,
    plain,
)
from lineside_boards.reading.tables.records import Record, Sheet, is_figure
from lineside_boards.reading.tables.rows import Conventions, Row
from lineside_boards.reading.tables.units import folded, split_unit
from lineside_boards.reading.text import MIB, OLD_OFFICE_MARK, ZIP_MARK, read_bytes
from lineside_boards.warning import Lines, warn

__all__ = ["MAX_BYTES", "SUFFIXES", "Column", "Row", "read_table"]

MAX_BYTES = 32 * MIB
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
"""Of the files that people mean as tables. The last three are refused by name."""

_DITTO_MARKS = {'"', '""', "''", "\u201d", "\u201c", "\u3003", "\u2033", "\u00bb"}
_TOTAL = re.compile(r"(grand_|suma_)?(total|totals|totales|suma|sum)(_general)?(_(€|eur|erl|e))?")
_REMARKS = re.compile("note|nota|remark|comment|coment|obs|descrip")


def read_table(
    path: Path,
    columns: Sequence[Column | str],
    optional: Sequence[Column | str] = (),
    *,
    max_rows: int | None = None,
    is_named_total: Callable[[Row], bool] = lambda row: False,
) -> Iterator[Row]:
    """Yield the rows under a header that has these columns, in any order, and perhaps the optional ones.

    Other columns are passed over, with a warning if one could have been meant for an optional column. A last
    row that begins with `Total` is left out, unless it `is_named_total`. Errors do not name the file.
    """
    required, others = (
        [Column(c) if isinstance(c, str) else c for c in each] for each in (columns, optional)
    )
    header = _choose_header(path, _sheets(path), required, others)
    with located(f"line {header.record.line}"):
        check_header(header, required, others)
    for heading in header.unused().values() if others else ():
        warn(path, f"the column {quoted(heading)} is not used")
    body = _Body(path, header, [*required, *others], max_rows)
    body.check_title(required)
    total = None
    for record, row in body.rows():
        if total is not None:
            yield total
        total = row if _is_labelled_total(record, row, required) else None
        if total is None:
            yield row
    if total is not None and is_named_total(total):
        warn(path, f"line {total.line} is read as an entry named Total; remove it if it is a row of totals")
        yield total
    elif total is not None:
        warn(path, f"line {total.line} is a row of totals, and is left out")


def _sheets(path: Path) -> list[Sheet]:
    data = read_bytes(path, MAX_BYTES)
    is_markup = data[:100].lstrip(b"\xef\xbb\xbf \r\n").startswith(b"<")
    if data.startswith(OLD_OFFICE_MARK) or (is_markup and path.suffix.lower() == ".xls"):
        locked = ", or one that has a password" * (path.suffix.lower() != ".xls")
        raise InputError(f"is an old .xls workbook{locked}, which cannot be read; save it as .xlsx or CSV")
    if data.startswith(ZIP_MARK):
        from lineside_boards.reading.tables.workbook import workbook_sheets

        return workbook_sheets(data)
    sheets = text_sheets(data, path)
    if len(data) < MIB and not any(next(sheet.records(), None) for sheet in sheets):
        raise InputError("is empty")
    return sheets


def _choose_header(
    path: Path, sheets: Sequence[Sheet], required: Sequence[Column], optional: Sequence[Column]
) -> Header:
    """Take the separator, or the sheet of a workbook, that gives the most of the columns."""
    headers = [header for sheet in sheets if (header := find_header(sheet, required, optional))]
    if not headers:
        expected = ",".join(column.name for column in required)
        raise InputError(f"has no header in its first {HEADER_WITHIN} lines; expected {expected}")
    whole = [
        each for each in headers if len(each.places) > 1 and {c.name for c in required} <= set(each.places)
    ]
    if len(names := [quoted(each.sheet.name) for each in whole if each.sheet.name]) > 1:
        raise InputError(f"the sheets {' and '.join(names)} each have such a table; hide all but one of them")
    # In text, a later header with another separator belongs to a second table, which is then refused.
    best = (
        min(whole, key=lambda each: each.record.line) if whole else max(headers, key=lambda h: len(h.places))
    )
    for sheet in sheets:
        if sheet.name and sheet is not best.sheet and next(sheet.records(), None):
            warn(path, f"the sheet {quoted(best.sheet.name)} is read, and {quoted(sheet.name)} is not")
    return best


def _is_labelled_total(record: Record, row: Row, required: Sequence[Column]) -> bool:
    """A row that has all that it needs is not one of totals just because a remark says so."""
    label = next(filter(None, record.cells))
    if not (label[0].isalpha() and _TOTAL.fullmatch(plain(label))):
        return False
    return label in row.cells.values() or not all(row.cells[column.name] for column in required)


class _Body:
    """What is under a header."""

    def __init__(self, path: Path, header: Header, columns: Sequence[Column], max_rows: int | None) -> None:
        self._path, self._header, self._max_rows = path, header, max_rows
        self._columns = {column.name: column for column in columns}
        self._names = {place.position: name for name, place in header.places.items()}
        self._unused = header.unused()
        factors = dict.fromkeys(self._columns, Decimal(1))
        self._conventions = Conventions(
            path,
            header.sheet.separator,
            {column.name: column.units for column in columns},
            factors | {name: place.factor for name, place in header.places.items()},
            lambda: map(self._cells, islice(self._records(), max_rows)),
        )

    def check_title(self, required: Sequence[Column]) -> None:
        """A sheet that was sorted with its header among its rows has data above the header."""
        for record in self._header.above:
            cells = self._cells(record)
            measures = [text for name, text in cells.items() if text and self._columns[name].units]
            is_filled = all(cells[column.name] for column in required)
            if is_filled and measures and all(is_figure(split_unit(text)[0]) for text in measures):
                problem = f"line {record.line} looks like a row of the table, but is above its header"
                if self._header.record.line - record.line == len(
                    self._header.above
                ) - self._header.above.index(record):
                    raise InputError(f"{problem}; move it down, or put a blank row under the title")
                warn(self._path, f"{problem}, and is left out")

    def rows(self) -> Iterator[tuple[Record, Row]]:
        count, remarks = 0, Lines()
        for record in self._records():
            if record.cells == self._header.record.cells:
                continue  # Two logs that were joined, or a header on each page.
            cells = self._cells(record)
            try:
                self._check(record, cells)
                if self._take_units(cells, is_first=not count):
                    continue
            except InputError as error:
                raise InputError(f"line {record.line}: {error}") from None
            if not any(cells.values()):
                if any(re.search(r"\d", cell) for cell in record.cells):
                    remarks.add(record.line)
                continue
            if self._max_rows is not None and count == self._max_rows:
                raise InputError(f"line {record.line}: there are more rows than the limit of {count}")
            count += 1
            yield record, Row(record.line, cells, self._conventions)
        if remarks.count:
            warn(self._path, f"{remarks}: left out, with nothing under {', '.join(self._header.places)}")

    def _records(self) -> Iterator[Record]:
        for record in self._header.sheet.records():
            if record.fault and record.line >= self._header.record.line:
                raise InputError(f"line {record.line}: {record.fault}")
            if record.line > self._header.record.line:
                yield record

    def _cells(self, record: Record) -> dict[str, str]:
        cells = dict.fromkeys(self._columns, "")
        cells.update((name, record.cells[at]) for at, name in self._names.items() if at < len(record.cells))
        return cells

    def _check(self, record: Record, cells: dict[str, str]) -> None:
        """Refuse a row whose cells are not where its writer meant them."""
        separator = self._header.sheet.separator
        is_short = bool(separator) and len(record.cells) < len(self._header.record.cells)
        for index, cell in enumerate(record.cells):
            if is_short and separator in cell and self._has_swallowed_cells(cell, index):
                raise InputError(stray_quote("would make one cell of several"))
            if index in self._names:
                if cell in _DITTO_MARKS:
                    raise InputError(f"{self._names[index]} is a ditto mark; write out what it stands for")
            elif cell and (index not in self._unused or self._is_split_number(record, index)):
                hint = "; with decimal commas, separate cells with semicolons" if separator == "," else ""
                raise InputError(f"{quoted(cell)} is under none of {', '.join(self._columns)}{hint}")
        if separator and not any(cells.values()):
            for other in SEPARATORS.replace(separator, ""):
                if holds_cells(record.cells[0], other) and not is_figure(record.cells[0]):
                    raise InputError(
                        f"its cells are separated by {other!r}, and the header's by {separator!r}"
                    )

    def _has_swallowed_cells(self, cell: str, index: int) -> bool:
        """Return whether a short row may be so because of two stray quotation marks, around this cell."""
        separator = self._header.sheet.separator
        if index in self._names:
            return separator in (cell[0], cell[-1])
        return index < max(self._names) and may_be_cells(cell, separator)

    def _is_split_number(self, record: Record, index: int) -> bool:
        """Return whether a cell of an unused column may be there because a decimal comma made two cells."""
        cells = record.cells
        if self._header.sheet.separator != "," or not cells[index].isdecimal():
            return False
        if any(re.fullmatch(r"[+-]?\d+\.\d+", cell) for cell in cells):
            return False
        is_too_wide = len(cells) > len(self._header.record.cells)
        is_for_words = bool(_REMARKS.match(folded(self._unused[index])))
        return (is_too_wide or is_for_words) and bool(re.fullmatch(r"[+-]?\d+", cells[index - 1]))

    def _take_units(self, cells: dict[str, str], is_first: bool) -> bool:
        """Return whether this is a row of units. One under the header says what the numbers are in."""
        measured = {name: text for name, text in cells.items() if self._columns[name].units}
        if any(text[-1:].isdigit() and not text.endswith("m2") for text in measured.values()):
            return False
        stated = {name: folded(text) for name, text in measured.items() if folded(text)}
        factors = {name: self._columns[name].units.get(unit) for name, unit in stated.items()}
        if not any(factors.values()) or any(map(is_figure, cells.values())):
            return False
        for name, factor in factors.items():
            known = self._conventions.factors[name]
            if factor is None or (factor != known and (known != 1 or not is_first)):
                allowed = (unit for unit, each in self._columns[name].units.items() if each == known)
                raise InputError(
                    f"the unit of {name} is {quoted(cells[name])}; allowed: {', '.join(allowed)}"
                )
            self._conventions.factors[name] = factor
        return True
