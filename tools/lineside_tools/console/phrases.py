"""Reads the console's `phrases.toml`, and that of each system."""

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from lineside_boards.reading.text import MIB, read_text
from lineside_boards.warning import warn
from lineside_tools import plugins

FILE = "phrases.toml"
LANGUAGES = {"en": "English", "es": "Español"}


@cache
def phrase_tables() -> dict[str, dict[str, Any]]:
    """Return the tables of all those files, merged. The first file to give a phrase decides its meaning."""
    merged = _read(Path(__file__).with_name(FILE))
    for plugin in plugins.all_plugins():
        with plugin.guarding(FILE):
            tables = _read(path) if (path := plugin.file(FILE)) else {}
            if not plugin.is_shipped:
                _check(tables)
            for name, table in tables.items():
                known = merged.setdefault(name, {})
                for phrase, meaning in table.items():
                    if known.setdefault(phrase, meaning) != meaning:
                        warn(plugin, f"{phrase!r} in its {FILE} is left out, since it is {known[phrase]!r}")
    return merged


def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(read_text(path, MIB))


def _check(tables: dict[str, Any]) -> None:
    for language, table in tables.items():
        if language not in LANGUAGES or not isinstance(table, dict):
            raise plugins.UnusableError(f"found {language!r}; allowed: the tables {' and '.join(LANGUAGES)}")
        for phrase, meaning in table.items():
            if not isinstance(meaning, str):
                raise plugins.UnusableError(f"{language}: the translation of {phrase!r} is not text")
