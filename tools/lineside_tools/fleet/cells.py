"""A sheet's cells as settings. A cell does not say what type it is, so the board's present value does."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from lineside_boards.maintenance.settings import Key, differ
from lineside_boards.reading.errors import InputError, located, quoted, unknown
from lineside_boards.reading.numbers import parse_written
from lineside_boards.reading.toml import parse_setting
from lineside_tools.fleet.sites import Site

_TRUTHS = {
    **dict.fromkeys(("true", "verdadero", "yes", "sí", "si"), True),
    **dict.fromkeys(("false", "falso", "no"), False),
}
_ALWAYS_TEXT = ("description", "telemetry.name", "telemetry.place")
"""They have no value until they are set, and may well look like numbers."""


class Cell(NamedTuple):
    """One setting of a site's row."""

    key: Key
    value: Any
    is_met: bool
    """Whether the board has that value now."""


def read(site: Site, present: Mapping[str, Any]) -> Iterator[Cell]:
    """Yield each of a site's settings, given those that its board has."""
    spelling = {key.lower(): key for key in present}
    for column, text in site.settings.items():
        key = spelling.get(column, column)
        # A port that is given as just its pin has that under a longer key.
        old = next((present[each] for each in (key, f"{key}.pin", f"{key}.pins") if each in present), None)
        with located(f"line {site.row.line}"):
            _require_owner(key, [*spelling, *(each for each in site.settings if each.endswith(".type"))])
            value = _value(site, column, text, "" if key in _ALWAYS_TEXT else old)
        yield Cell(tuple(key.split(".")), value, is_met=not differ(old, value))


def _require_owner(key: str, known: Sequence[str]) -> None:
    """Refuse a setting of a controller or a device that the board does not have."""
    table, _, rest = key.lower().partition(".")
    if table in ("controllers", "devices") and "." in rest:
        names = {each.split(".")[1] for each in known if each.startswith(f"{table}.")}
        if (name := rest.partition(".")[0]) not in names:
            raise unknown(table.removesuffix("s"), name, sorted(names))


def _value(site: Site, column: str, text: str, old: object) -> Any:
    as_toml = parse_setting(f"value={text}")[1]
    if isinstance(old, str):
        return as_toml if isinstance(as_toml, str) else str(text)
    if isinstance(old, bool):
        if (truth := (_TRUTHS | {"1": True, "0": False}).get(text.lower())) is None:
            raise InputError(f"{column} is {quoted(text)}; allowed: true or false")
        return truth
    if re.fullmatch("0x[0-9a-f]+", text, re.IGNORECASE):
        return int(text, 16)
    if isinstance(old, int | float) or (old is None and parse_written(site.row.bare(column))):
        number = site.row.number(column)
        return int(number) if number == int(number) and not isinstance(old, float) else float(number)
    return _TRUTHS.get(text.lower(), as_toml) if old is None else as_toml
