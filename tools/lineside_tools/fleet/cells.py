"""A sheet's cells as settings. A cell does not say what type it is, so the board's present value does."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from lineside_boards.maintenance.settings import Key
from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.numbers import parse_written
from lineside_boards.reading.toml import parse_setting
from lineside_tools.fleet.sites import Site

_TRUTHS = {
    **dict.fromkeys(("true", "verdadero", "yes", "sí", "si"), True),
    **dict.fromkeys(("false", "falso", "no"), False),
}
_ALWAYS_TEXT = ("description", "telemetry.name", "telemetry.place")
"""They have no value until they are set, and may well look like numbers."""


def new_settings(site: Site, present: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    """Yield each of a site's settings that the board does not have yet."""
    spelling = {key.lower(): key for key in present}
    for column, text in site.settings.items():
        key = spelling.get(column, column)
        # A port that is given as just its pin has that under a longer key.
        old = next((present[each] for each in (key, f"{key}.pin", f"{key}.pins") if each in present), None)
        with located(f"line {site.row.line}"):
            value = _value(site, column, text, "" if key in _ALWAYS_TEXT else old)
        if value != old or isinstance(value, bool) != isinstance(old, bool):
            yield tuple(key.split(".")), value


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
