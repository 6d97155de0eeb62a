"""Looks over TOML before it is parsed: for what would exhaust the parser, and for thousands with a point."""

import re
from itertools import islice
from pathlib import Path

from lineside_boards.reading.errors import InputError
from lineside_boards.warning import warn

MAX_DEPTH = 32
"""For the parts of a key, and for lists and tables inside one another."""
MAX_TABLES = 50_000
MAX_DIGITS = 100

_MAX_WARNINGS = 10
# A string that is never closed matches too, so that no text is searched twice.
_STRING_OR_COMMENT = re.compile(
    r"""
    \#[^\n]*+
    | \"\"\"(?:[^"\\]++|\\.|"(?!""))*+"{0,5}
    | '''(?:[^']++|'(?!''))*+'{0,5}
    | "(?:[^"\\\n]++|\\[^\n])*+"?
    | '[^'\n]*+'?
    """,
    re.VERBOSE | re.DOTALL,
)
_DOTTED = r"(?<![\w-])[\w-]++(?:[ \t]*+\.[ \t]*+[\w-]++)"
_DEEP_KEY = re.compile(f"{_DOTTED}{{{MAX_DEPTH}}}")
_DOTTED_KEY = re.compile(rf"{_DOTTED}++(?=[ \t]*+[=\]])")
_LONG_NUMBER = re.compile(rf"(?<![\w-])-?\d[\w.]{{{MAX_DIGITS}}}")
_GROUPED = re.compile(r"(?<![\w-])(?P<key>[\w-]++)[ \t]*+=[ \t]*+(?P<number>-?[1-9]\d{0,2}\.\d{3})(?![\w.])")


def check_limits(text: str) -> None:
    """tomllib's memory grows with the square of a key's parts, and Python cannot print a huge integer."""
    code = _without_strings(text)
    if found := _DEEP_KEY.search(code):
        raise _refusal(code, found, f"a key has more than {MAX_DEPTH} parts")
    if found := _LONG_NUMBER.search(code):
        raise _refusal(code, found, f"a number has more than {MAX_DIGITS} digits")
    depth = tables = 0
    for found in re.finditer(r"[\[\]{}]", code):
        is_opening = found[0] in "[{"
        depth = depth + 1 if is_opening else max(0, depth - 1)
        tables += is_opening and code[found.end() : found.end() + 1] != "["
        if depth > MAX_DEPTH:
            raise _refusal(code, found, f"lists and tables are nested more than {MAX_DEPTH} deep")
        if tables > MAX_TABLES:
            break
    if tables + sum(key[0].count(".") for key in _DOTTED_KEY.finditer(code)) > MAX_TABLES:
        raise InputError(f"has more tables and lists than the limit of {MAX_TABLES}")


def warn_of_thousands(path: Path | str, text: str) -> None:
    """In TOML `1.300` is 1.3. Nobody gives metres to the millimetre, or ends other decimals with a zero."""
    code = _without_strings(text)
    doubtful = (
        found
        for found in _GROUPED.finditer(code)
        if found["key"].endswith("_m")
        or (
            found["number"].endswith("0")
            and not re.search("(^|_)(km|mhz|frequency|scale|offset)$", found["key"])
        )
    )
    for found in islice(doubtful, _MAX_WARNINGS):
        key, number = found["key"][:60], found["number"]
        fix = f"if you meant {number.replace('.', '')}, write it with no point"
        warn(path, f"line {_line(code, found)}: {key} = {number} is read as {float(number):g}; {fix}")


def _without_strings(text: str) -> str:
    """Drop the comments, and put one letter for each string. The lines keep their numbers."""
    return _STRING_OR_COMMENT.sub(
        lambda found: "s" * (found[0][0] != "#") + "\n" * found[0].count("\n"), text
    )


def _line(code: str, found: re.Match[str]) -> int:
    return code.count("\n", 0, found.start()) + 1


def _refusal(code: str, found: re.Match[str], cause: str) -> InputError:
    return InputError(f"line {_line(code, found)}: not valid TOML for Lineside: {cause}")
