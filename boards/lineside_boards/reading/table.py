"""Tables as spreadsheets save them, in CSV or .xlsx. Every row of data is returned, or named in an error."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.tables.body import Body
from lineside_boards.reading.tables.delimited import text_sheets
from lineside_boards.reading.tables.header import (
    HEADER_WITHIN,
    Column,
    Header,
    Place,
    check_header,
    find_header,
)
from lineside_boards.reading.tables.records import Sheet
from lineside_boards.reading.tables.rows import Row
from lineside_boards.reading.text import MIB, OLD_OFFICE_MARK, ZIP_MARK, read_bytes
from lineside_boards.warning import warn

__all__ = ["MAX_BYTES", "SUFFIXES", "Column", "Row", "read_table"]

MAX_BYTES = 32 * MIB
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
"""Of the files that people mean as tables. The last three are refused by name."""


def read_table(
    path: Path,
    columns: Sequence[Column | str],
    optional: Sequence[Column | str] = (),
    *,
    max_rows: int | None = None,
    is_named_total: Callable[[Row], bool] = lambda row: False,
    with_remarks: bool = False,
    open_column: Callable[[str], str | None] = lambda heading: None,
) -> Iterator[Row]:
    """Yield the rows under a header that has these columns, in any order, and perhaps the optional ones.

    Other columns are passed over, each with a warning if it could have been meant for an optional one. So is
    a row with nothing in these columns, unless they are wanted `with_remarks`. A row that begins with `Total`
    is left out with a warning, unless it `is_named_total`. Errors do not name the file.

    For a table whose columns cannot all be listed, `open_column` names the one that another heading means.
    """
    required, others = _as_columns(columns), _as_columns(optional)
    header = _choose_header(path, _sheets(path), required, others)
    with located(f"line {header.record.line}"):
        for position, heading in header.unused().items():
            if (name := open_column(heading)) is not None:
                if name in header.places:
                    raise InputError(f"the column {name} appears twice")
                header.places[name] = Place(position, Decimal(1))
                others.append(Column(name))
        check_header(header, required, others)
    for heading in header.unused().values() if others else ():
        warn(path, f"the column {quoted(heading)} is not used")
    yield from Body(path, header, required, others, max_rows).rows(is_named_total, with_remarks)


def _as_columns(columns: Sequence[Column | str]) -> list[Column]:
    return [Column(each) if isinstance(each, str) else each for each in columns]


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
    whole = [header for header in headers if header.is_whole(required)]
    if len(names := [quoted(each.sheet.name) for each in whole if each.sheet.name]) > 1:
        raise InputError(f"the sheets {' and '.join(names)} each have such a table; hide all but one of them")
    fullest = max(headers, key=lambda header: len(header.places))
    # In text, a later header with another separator belongs to a second table, which is then refused.
    best = min(whole, key=lambda header: header.record.line, default=fullest)
    for sheet in sheets:
        if sheet.name and sheet is not best.sheet and next(sheet.records(), None):
            warn(path, f"the sheet {quoted(best.sheet.name)} is read, and {quoted(sheet.name)} is not")
    return best
