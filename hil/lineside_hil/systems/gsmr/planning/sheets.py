"""A line's tables, from a spreadsheet."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, get_args

from lineside_boards.reading import InputError, Row, read_table, unknown, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.reading.validation import bounds
from lineside_firmware.runtime import Params
from lineside_hil.systems.gsmr.planning.costs import ITEMS
from lineside_hil.systems.gsmr.planning.headings import column, keyword, money
from lineside_hil.systems.gsmr.planning.kilometres import LONG_LINE_KM, km_in
from lineside_hil.systems.gsmr.planning.line import (
    MAX_ENTRIES,
    Cell,
    Price,
    Repeater,
    Route,
    Site,
    Traffic,
    Tunnel,
)

MAX_ROWS = 10_000
"""For traffic and for prices."""

_KINDS: dict[str, type[Params]] = {"site": Site, "tunnel": Tunnel, "repeater": Repeater, "cell": Cell}
_PLACES = ("km", "from_km", "to_km")
_KEYWORDS = ("antenna", "terrain", "coverage", "per")


def read_line(path: Path) -> dict[str, Any]:
    """Read a line from a sheet.

    Each row is a site, a tunnel, a repeater, a cell or the line itself, as its `kind` says.
    """
    rows = _line_rows(path)
    places = (row.bare(key) for row in rows for key in _PLACES if row.is_in_own_unit(key))
    is_long = any(int(km[0]) >= LONG_LINE_KM for text in places if (km := re.match(r"\d{3}\b", text)))
    keys: dict[str, Any] = {}
    for row in rows:
        with located(f"line {row.line}"):
            sources = {key: key for key, text in row.cells.items() if text and key != "kind"}
            if (kind := _kind(row)) in _KINDS:
                if kind == "tunnel" and "from_km" not in sources and "km" in sources:
                    sources["from_km"] = sources.pop("km")
                keys.setdefault(kind, []).append(_entry(_KINDS[kind], row, sources, is_long))
            else:
                keys["description"] = row.cells["name"]
                sources.pop("name", None)
                keys |= _entry(Route, row, sources, is_long).model_dump(exclude_unset=True)
    return keys


def read_traffic(path: Path) -> list[Params]:
    columns = [column(key) for key in Traffic.model_fields]
    rows = read_table(path, columns, max_rows=MAX_ROWS, is_named_total=lambda row: all(row.cells.values()))
    return [_plain_entry(Traffic, row) for row in _require_some(rows)]


def read_prices(path: Path, currency: str) -> list[Params]:
    def is_own_item(row: Row) -> bool:
        return bool(row.cells["per"])

    columns = [column("item"), column("price", money(currency))]
    rows = _require_some(
        read_table(path, columns, [column("per")], max_rows=MAX_ROWS, is_named_total=is_own_item)
    )
    lines: dict[str, int] = {}
    for row in rows:
        if not is_own_item(row) and (item := keyword("item", row.cells["item"])) in ITEMS:
            row.cells["item"] = item
        if (item := row.cells["item"]) and (first := lines.setdefault(item, row.line)) != row.line:
            raise InputError(
                f"line {row.line}: the price {quoted(item)} is given twice, first on line {first}"
            )
    return [_plain_entry(Price, row) for row in rows]


def _line_rows(path: Path) -> list[Row]:
    models: list[type[Params]] = [*_KINDS.values(), Route]
    keys = dict.fromkeys(["kind", *(key for each in models for key in each.model_fields if key != "name")])
    rows: list[Row] = []
    counts = Counter[str]()

    optional = [column(key) for key in keys]
    for row in read_table(path, [column("name")], optional, is_named_total=lambda row: _is_entry(row, rows)):
        with located(f"line {row.line}"):
            counts[kind := _kind(row)] += 1
            if kind == "line" and counts[kind] > 1:
                raise InputError("the line is given twice")
            if kind != "line" and counts[kind] > MAX_ENTRIES[kind]:
                raise InputError(f"there are more {kind}s than the limit of {MAX_ENTRIES[kind]}")
        rows.append(row)
    return _require_some(rows)


def _is_entry(total: Row, above: Sequence[Row]) -> bool:
    """Return whether a row that says `Total` is only named so. A site has a place, and it is not a sum."""
    if total.cells["kind"]:
        return keyword("kind", total.cells["kind"]) in (*_KINDS, "line")
    try:
        km, places_km = km_in(total, "km"), [km_in(row, "km") for row in above if row.cells["km"]]
    except InputError:
        return False
    # A subtotal sums only the last few.
    return not any(math.isclose(km, sum_km) for sum_km in accumulate(reversed(places_km)))


def _require_some(rows: Iterable[Row]) -> list[Row]:
    if not (found := list(rows)):
        raise InputError("has no rows under its header")
    return found


def _kind(row: Row) -> str:
    if (kind := keyword("kind", row.cells["kind"] or "site")) not in (*_KINDS, "line"):
        raise unknown("kind", row.cells["kind"], [*_KINDS, "line"])
    return kind


def _plain_entry(model: type[Params], row: Row) -> Params:
    with located(f"line {row.line}"):
        return _entry(model, row, {key: key for key, text in row.cells.items() if text})


def _entry(model: type[Params], row: Row, sources: Mapping[str, str], is_long: bool = False) -> Params:
    """Make one entry from a row. `sources` gives the column of each key."""
    values: dict[str, Any] = {}
    for key, source in sources.items():
        text = row.cells[source]
        if (field := model.model_fields.get(key)) is None:
            raise InputError(f"{key} is {quoted(text)}, but this kind of row has none; leave it empty")
        if key in _PLACES:
            values[key] = km_in(row, source, is_long)
        elif key == "channels":
            values[key] = _channels(text)
        elif key == "neighbours":
            values[key] = [name for name in re.split(r"\s*[,;/]\s*|\s+(?:y\s+|and\s+)?", text) if name]
        elif key in _KEYWORDS:
            values[key] = keyword(key, text)
        elif {int, float} & {field.annotation, *get_args(field.annotation)}:
            limits = bounds(field)
            number = row.number(source, limits.get("ge", 0), limits.get("le", math.inf))
            values[key] = int(number) if field.annotation is int and number == int(number) else float(number)
        else:
            values[key] = str(text)
    return validate(model, values)


def _channels(text: str) -> list[int]:
    """Read a list of channel numbers.

    Excel takes `956,960` for a number, and saves it as `956,96`. That must not pass for channel 96.
    """
    if not re.fullmatch(r"[0-9]{3}((\s*[,;/+]\s*|\s+(y\s+|and\s+)?)[0-9]{3})*", text):
        raise InputError(f"channels is {quoted(text)}; allowed: numbers of three digits, as 956 960")
    return [int(number) for number in re.findall(r"[0-9]{3}", text)]
