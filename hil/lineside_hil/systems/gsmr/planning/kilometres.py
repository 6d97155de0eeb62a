"""Kilometre points, as railway people write them."""

import re
from typing import TYPE_CHECKING

from lineside_boards.reading.errors import InputError, located, quoted

if TYPE_CHECKING:
    from lineside_boards.reading import Row

MAX_KM = 3000
LONG_LINE_KM = 900
"""A line that gets this far may go on to its thousandth kilometre."""

_PLAIN = re.compile(r"[0-9]{1,4}[.,][0-9]+|[0-9]([.,][0-9]*)?[eE][+-]0[0-3]")
_POINT = re.compile(
    r"(?:p\.? ?k\.?|km)? *(?P<km>\d{1,4}|\d[., ]\d{3}(?= *[+.,]))"
    r"(?: *\+ *(?P<m>\d{3}(?:[.,]\d+)?)|[.,](?P<decimals>\d*))?",
    re.ASCII | re.IGNORECASE,
)


def parse_km(text: str) -> float:
    """Read a kilometre point, written as `45.860`, `45,860` or `45+860`.

    A lone mark is a decimal one, since no line is 45,860 km long.
    """
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if not (point := _POINT.fullmatch(" ".join(text.split()))):
        raise InputError(
            f"found {quoted(text)}; allowed: a kilometre point, as 45.86, 45,860 or 45+860, "
            "with three digits after a plus"
        )
    decimals = re.sub(r"\D", "", point["m"] or point["decimals"] or "")
    return float(re.sub(r"\D", "", point["km"]) + f".{decimals}")


def km_in(row: "Row", column: str, is_long: bool = False) -> float:
    """Return the kilometre point in a cell. On a long line, `1.020` could be thousands or decimals."""
    text = row.bare(column)
    is_ambiguous = is_long and re.fullmatch(r"[12][.,]\d{3}", text)
    if is_ambiguous or not (row.is_in_own_unit(column) or "+" in text):
        return float(row.number(column))
    with located(column):
        return parse_km(text)


def worded(km: float) -> str:
    whole, metres = divmod(round(km * 1000), 1000)
    return f"{whole}+{metres:03}"
