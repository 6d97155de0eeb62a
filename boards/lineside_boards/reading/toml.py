"""TOML files that begin with their format's version."""

import difflib
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.text import MIB, read_text
from lineside_boards.reading.toml_scan import MAX_DEPTH, check_limits, warn_of_thousands
from lineside_boards.reading.validation import Model, validate

MAX_BYTES = 1 * MIB

_HINTS = (
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    ("[\u201c\u201d\u2018\u2019]", 'use straight quotes (")'),
    ("\u00a0", "it holds a no-break space; type a plain one"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*(?!true\b|false\b)[A-Za-z]", "put text in quotes"),
    (r'"[^"]*\\', "a backslash needs single quotes, or use /"),
)


def read_toml(path: Path, version: int) -> dict[str, Any]:
    """Return the file's tables without the `format` key. Errors do not name the file."""
    return parse_toml(read_toml_text(path), version)


def read_toml_text(path: Path) -> str:
    """Return the text of a TOML file, and warn of numbers in it that seem to have marks between thousands."""
    warn_of_thousands(path, text := read_text(path, MAX_BYTES))
    return text


def parse_toml(text: str, version: int) -> dict[str, Any]:
    check_limits(text)
    try:
        data = tomllib.loads(text)
    except ValueError as error:
        raise InputError(_explain(str(error), text.split("\n"))) from None
    if "format" not in data:
        typed = difflib.get_close_matches("format", [key.lower() for key in data], n=1, cutoff=0.8)
        found_key = f" (found {quoted(next(k for k in data if k.lower() == typed[0]))})" if typed else ""
        raise InputError(f"format is missing{found_key}; begin the file with format = {version}")
    found = data.pop("format")
    if type(found) is not int:
        raise InputError(f"format is {quoted(found)}; allowed: the number {version}, with no quotes")
    if found != version:
        newer = "; it needs a newer Lineside" if found > version else ""
        raise InputError(f"format is {quoted(found)}, but this release reads format {version}{newer}")
    return data


def _explain(message: str, lines: list[str]) -> str:
    place = re.search(r" \(at line (\d+), column \d+\)$", message)
    if place is None:
        return f"is not valid TOML, or is cut short: {message}"
    line = lines[int(place[1]) - 1]
    hint = next((f"; {hint}" for pattern, hint in _HINTS if re.search(pattern, line)), "")
    return f"line {place[1]}: not valid TOML ({message[: place.start()]}) in {quoted(line.strip())}{hint}"


def parse_setting(setting: str) -> tuple[tuple[str, ...], Any]:
    """NAME=VALUE. The value is read as in a board file, but text needs no quotes. Dots reach into tables."""
    # In an ASCII locale, an argument's other bytes arrive undecoded.
    with suppress(UnicodeError):
        setting = setting.encode(errors="surrogateescape").decode()
    name, equals, text = (part.strip() for part in setting.partition("="))
    if not name or not equals:
        raise InputError(f"found {quoted(setting)}; allowed: NAME=VALUE")
    if name.count(".") >= MAX_DEPTH:
        raise InputError(f"the key {quoted(name)} has more than {MAX_DEPTH} parts")
    try:
        check_limits(text)
        return tuple(name.split(".")), tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return tuple(name.split(".")), text


def validate_settings(model: type[Model], settings: Iterable[str]) -> Model:
    """Each is a --set of one of the model's own keys."""
    with located("--set"):
        return validate(model, {".".join(key): value for key, value in map(parse_setting, settings)})
