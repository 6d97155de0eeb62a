"""Text with a separator between its cells, in which a stray quotation mark must not swallow rows."""

import csv
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from lineside_boards.reading.errors import InputError
from lineside_boards.reading.tables.code_pages import code_page
from lineside_boards.reading.tables.records import Record, Sheet, is_figure, trimmed
from lineside_boards.reading.text import text_lines, unicode_encoding

SEPARATORS = ",;\t|"
MAX_LINES = 4_000_000
MAX_ROW_LENGTH = 1 << 17
"""In characters. It is also the most that the csv module takes in one cell."""


def text_sheets(data: bytes, path: Path) -> list[Sheet]:
    """Return the text as each separator would divide it."""
    if max(data.count(b"\n"), data.count(b"\r")) > MAX_LINES:
        raise InputError(f"has more lines than the limit of {MAX_LINES}")
    encoding = unicode_encoding(data) or code_page(data, path)
    return [Sheet("", each, partial(_records, data, encoding, each)) for each in SEPARATORS]


def holds_cells(text: str, separator: str) -> bool:
    """Return whether one cell's text looks like the cells of a row, or of several."""
    pieces = re.split(f"[\n{re.escape(separator)}]", text)
    return len(pieces) > 1 and any(map(is_figure, pieces))


def may_be_cells(text: str, separator: str) -> bool:
    """The same, with less certainty. In a sentence, a space and a word follow each comma or semicolon."""
    return holds_cells(text, separator) or bool(re.search(rf"{re.escape(separator)}(?![ \n]+[^\W\d])", text))


def stray_quote(effect: str) -> str:
    return f'a quotation mark (") {effect}; remove it, and write out whatever a ditto mark stands for'


def _records(data: bytes, encoding: str, separator: str) -> Iterator[Record]:
    lines: list[str] = []
    """Those of the record that is being read."""
    first = 1

    def feed() -> Iterator[str]:
        length = 0
        for line in text_lines(data, encoding, MAX_ROW_LENGTH):
            length = len(line) + (length if lines else 0)
            if lines and length > MAX_ROW_LENGTH:
                raise InputError(f"line {first}: {stray_quote('is not closed')}")
            lines.append(line)
            yield line.lstrip("\ufeff")

    for cells in csv.reader(feed(), delimiter=separator, skipinitialspace=True):
        if any(cells) and any(tidy := list(map(trimmed, cells))):
            yield Record(first, tidy, _fault(lines, cells, separator) if '"' in lines[0] else "")
        first += len(lines)
        lines.clear()


def _fault(lines: list[str], cells: list[str], separator: str) -> str:
    """Say what is wrong with the quotation marks that keep a separator or a line's end inside a cell."""
    joined = [cell for cell in cells if separator in cell or "\n" in cell]
    if not joined:
        return ""
    closed_tightly = (
        re.sub(f'" +(?={re.escape(separator)}|$)', '"', line.lstrip("\ufeff")) for line in lines
    )
    try:
        next(csv.reader(closed_tightly, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        return stray_quote("is not closed at the end of its cell")
    # Two ditto marks make a well-formed cell of everything between them.
    if any("\n" in cell and may_be_cells(cell, separator) for cell in joined):
        return stray_quote("would make one cell of the rows below it")
    return ""
