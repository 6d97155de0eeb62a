"""Excel's .xlsx workbooks, read a row at a time with openpyxl. Boards do not have that package."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

import openpyxl
from openpyxl.utils import column_index_from_string

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.tables.records import NumberCell, Record, Sheet, trimmed
from lineside_boards.reading.text import MIB

MAX_SHEETS = 100
MAX_SHEET_BYTES = 48 * MIB
"""For all the sheets together, unpacked."""
MAX_OTHER_BYTES = 4 * MIB
"""For the texts and the styles, which openpyxl keeps in memory."""
MAX_ROW_BYTES = MIB
MAX_ROWS = 1 << 20
"""Excel's own limit."""

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_UNCALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')
"""Marks a workbook that a program wrote. Some give 0 as the result of every formula."""
_KILOMETRE_FORMAT = re.compile(r'[0#](\\\+|"\+"|\+)000')
_CURRENCY_FORMAT = re.compile(r"\[\$([^]-]{1,3})[]-]")


def workbook_sheets(data: bytes) -> list[Sheet]:
    """Return the sheets that are not hidden. Errors do not name the file."""
    with _library_errors():
        _check_parts(archive := zipfile.ZipFile(io.BytesIO(data)))
        book = _Workbook(data, bool(_UNCALCULATED.search(archive.read("xl/workbook.xml"))))
    return [Sheet(name, "", partial(book.records, name)) for name in book.visible]


class _Workbook:
    def __init__(self, data: bytes, is_uncalculated: bool) -> None:
        self._is_uncalculated = is_uncalculated
        load = partial(openpyxl.load_workbook, read_only=True, keep_links=False)
        self._as_typed = load(io.BytesIO(data))
        # openpyxl gives a cell's formula or its result, but never both.
        self._computed = cache(lambda: load(io.BytesIO(data), data_only=True))
        self.visible = [each.title for each in self._as_typed.worksheets if each.sheet_state == "visible"]

    def records(self, name: str) -> Iterator[Record]:
        records = self._records(name)
        while True:
            with _library_errors():
                record = next(records, None)
            if record is None:
                return
            yield record

    def _records(self, name: str) -> Iterator[Record]:
        merged = _MergedCells(self._as_typed[name])
        results = self._results(name)
        for line, row in _rows(self._as_typed[name]):
            cells = ["" if cell.value is None else _text(cell) for cell in row]
            if formulas := [index for index, cell in enumerate(row) if cell.data_type == "f"]:
                computed = next(each for number, each in results if number == line)
                for index in formulas:
                    cells[index] = self._result(computed[index], row[index].value)
            if any(cells):
                yield Record(line, merged.fill(line, cells))

    def _result(self, cell: Any, formula: object) -> str:
        """A formula that was never worked out stays as text, so it cannot pass for a blank or for 0."""
        if cell.value is None and cell.data_type == "str":
            return ""
        if cell.value is None or (cell.value == 0 and self._is_uncalculated):
            return f"{formula[:20] if isinstance(formula, str) else '='} (not calculated: open and save it)"
        return _text(cell)

    def _results(self, name: str) -> Iterator[tuple[int, Any]]:
        yield from _rows(self._computed()[name])


class _MergedCells:
    """A cell that is merged down over several rows belongs to each of them, but only the first holds it."""

    def __init__(self, sheet: Any) -> None:
        self._begin: dict[int, dict[int, int]] = {}
        """By the first row, and then by the column's index: the last row."""
        self._open: dict[int, tuple[int, str]] = {}
        """By the column's index: the last row, and the text."""
        # A sheet that is read a row at a time offers no other way to them.
        with sheet._get_source() as source:
            for each in _MERGED.finditer(source.read()):
                index = column_index_from_string(each[1].decode()) - 1
                self._begin.setdefault(int(each[2]), {})[index] = int(each[3])

    def fill(self, line: int, cells: list[str]) -> list[str]:
        for index, (last, text) in self._open.items():
            if line <= last:
                cells += [""] * (index + 1 - len(cells))
                cells[index] = text
        for index, last in self._begin.get(line, {}).items():
            if index < len(cells):
                self._open[index] = last, cells[index]
        return cells


def _rows(sheet: Any) -> Iterator[tuple[int, Any]]:
    # Some programs state too small a size, and openpyxl would stop there.
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
        if line > MAX_ROWS:
            raise InputError(f"has more than {MAX_ROWS} rows")
        if row:
            yield line, row


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, bool):
        return str(value).lower()
    if not isinstance(value, int | float):
        return trimmed(str(value))
    # Two formats say what a number means: metres shown as 41+500, and a currency that is named.
    if cell.has_style and _KILOMETRE_FORMAT.search(cell.number_format) and value >= 0:
        kilometres, metres = divmod(round(value, 4), 1000)
        return f"{kilometres:.0f}+{metres:08.4f}".removesuffix(".0000")
    if cell.has_style and (currency := _CURRENCY_FORMAT.search(cell.number_format)) and currency[1] != "€":
        return f"{value:.6f} {currency[1]}"
    # Excel keeps 15 digits, and the rest are the noise of binary fractions.
    return NumberCell(f"{value:.15g}")


def _check_parts(archive: zipfile.ZipFile) -> None:
    """Refuse, before it is unpacked, what is not a workbook or would take too much memory."""
    names = archive.namelist()
    if "xl/workbook.bin" in names:
        raise InputError("is a binary .xlsb workbook; save it as .xlsx or CSV")
    if "content.xml" in names:
        raise InputError("is an OpenDocument file, such as .ods; save it as .xlsx or CSV")
    if not any(name.startswith("xl/") for name in names):
        raise InputError("is a ZIP file, but not an .xlsx workbook; save the table as .xlsx or CSV")
    sheets = [part for part in archive.infolist() if re.fullmatch("xl/worksheets/[^/]+", part.filename)]
    others = [part for part in archive.infolist() if re.fullmatch(r"xl/(?!calcChain)[^/]+", part.filename)]
    if len(sheets) > MAX_SHEETS:
        raise InputError(f"has {len(sheets)} sheets; allowed: up to {MAX_SHEETS}")
    for parts, what, limit in (
        (sheets, "sheets", MAX_SHEET_BYTES),
        (others, "texts and styles", MAX_OTHER_BYTES),
    ):
        if sum(part.file_size for part in parts) > limit:
            raise InputError(f"is too large: its {what} unpack to over {limit // MIB} MiB; save it as CSV")
    for part in sheets:
        with archive.open(part) as source:
            while len(piece := source.read(MAX_ROW_BYTES)) == MAX_ROW_BYTES:
                if not re.search(rb"[<:](row|mergeCell|hyperlink)\b", piece):
                    raise InputError(
                        f"is too large: one of its rows unpacks to over {MAX_ROW_BYTES // MIB} MiB"
                    )


@contextmanager
def _library_errors() -> Iterator[None]:
    """openpyxl meets damage with whichever exception comes, and warns of features that hold no data."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {quoted(str(error))}"
        raise InputError(f"is a damaged workbook, or is cut short ({cause}); save it as CSV") from None
