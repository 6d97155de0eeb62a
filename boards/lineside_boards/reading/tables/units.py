"""The units that a heading, a row of units or a cell may state."""

import re
import unicodedata
from collections.abc import Mapping
from decimal import Decimal
from functools import lru_cache
from typing import TypeAlias

Units: TypeAlias = Mapping[str, Decimal]
"""By each unit's folded spelling: how many of the column's own unit it makes."""


def units(own: str, others: Mapping[str, str | Decimal] | None = None) -> Units:
    """`own` and each key of `others` list the spellings of one unit, with spaces between them."""
    factors = {own: "1", **(others or {})}
    return {folded(name): Decimal(factor) for names, factor in factors.items() for name in names.split()}


@lru_cache(maxsize=256)
def folded(text: str) -> str:
    """A heading or a keyword, without its case, accents or punctuation: `Altura (m)` is `altura_m`."""
    letters = (
        char for char in unicodedata.normalize("NFKD", text.lower()) if not unicodedata.combining(char)
    )
    return re.sub(r"[\s()\[\]_-]+", "_", "".join(letters).replace(".", "")).strip("_")


_METRES = "m metros metres meters mts"
_KILOMETRES = "km kms kilómetros kilometres kilometers"
_SECONDS = "s seg sec segundos seconds"
_MINUTES = "min minutos minutes"

_BY_ENDING = {
    "db_per_km": units("dB/km", {"dB/100m": "10", "dB/m": "1000"}),
    "per_h": units("/h 1/h por_hora per_hour llamadas/h calls/h"),
    "km": units(_KILOMETRES, {_METRES: "0.001"}),
    "m": units(_METRES, {_KILOMETRES: "1000", "cm": "0.01", "ft feet pies": "0.3048"}),
    "mm2": units("mm2"),
    "kmh": units("km/h kmh kph", {"m/s": "3.6", "mph": "1.609344"}),
    "ms": units("ms milisegundos milliseconds", {_SECONDS: "1000", "us µs": "0.001"}),
    "s": units(_SECONDS, {"ms": "0.001", _MINUTES: "60", "h horas hours": "3600"}),
    "dbm": units("dBm"),
    "e": units("E Erl erlang erlangs", {"mE mErl": "0.001"}),
}


def units_of(column: str) -> Units:
    """Return the units that a column takes, from the one that ends its name. Most names of text have none."""
    return next((each for ending, each in _BY_ENDING.items() if f"_{column}".endswith(f"_{ending}")), {})


def without_unit(column: str) -> str:
    return column.rpartition("_")[0] if units_of(column) else column


_AMOUNT = re.compile(
    r"(?P<before>[^\d\s.,+\u2212\u2013-]{0,4})\s*"
    r"(?P<number>[+\u2212\u2013-]?[\d.,]+(?:[\s'\u2019]\d{3}[\d.,]*)*(?:[eE][+-]?\d+)?)\s*"
    r"(?P<after>\D.{0,14})?"
)


def split_unit(text: str) -> tuple[str, str]:
    """Return a cell's number and its folded unit, which a currency may have in front."""
    may_have_one = len(text) < 100 and text.strip("-0123456789.,")
    found = _AMOUNT.fullmatch(text) if may_have_one else None
    if found is None or bool(found["before"]) == bool(found["after"]):
        return text, ""
    unit = folded(found["before"] or found["after"])
    return (found["number"], unit) if unit else (text, "")
