"""A row of cells as a file holds it, before anything is known about its columns."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

_FIGURE = re.compile(r"(p\.? ?k\.? *)?[-+\u2212]?\d[\d.,+ ]*", re.IGNORECASE)


class Record(NamedTuple):
    line: int
    """Where it begins."""
    cells: list[str]
    fault: str = ""
    """Why its cells cannot be trusted. That matters only if it is under the header."""


class Sheet(NamedTuple):
    """One way to read a file as rows: a sheet of a workbook, or text with one separator."""

    name: str
    separator: str
    records: Callable[[], Iterator[Record]]
    """Yields those that are not blank, from the first, each time that it is called."""


class NumberCell(str):
    """The text of a cell that a workbook holds as a number, so that its point is surely a decimal one."""

    __slots__ = ()


def trimmed(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def is_figure(text: str) -> bool:
    """Return whether the text looks like a number or a kilometre point, and not like a name or a remark."""
    return bool(_FIGURE.fullmatch(text.strip()))
