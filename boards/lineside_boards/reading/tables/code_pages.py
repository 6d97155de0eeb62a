"""Tells Excel's three code pages apart: those of Windows, MS-DOS and the Macintosh.

A file does not say which it is in. Statistical detectors need more text than a few place names, so this one
counts the words that each code page would turn into something that nobody writes.
"""

import io
import re
from itertools import islice
from pathlib import Path

from lineside_boards.reading.errors import InputError, quoted
from lineside_boards.reading.text import MIB, WINDOWS
from lineside_boards.warning import warn

NAMES = {WINDOWS: "Windows-1252", "cp850": "MS-DOS (code page 850)", "mac_roman": "Macintosh (Mac Roman)"}
"""The first wins a tie."""

_MAX_WORDS = 2000
_WORD_WITH_ACCENT = re.compile(rb"[A-Za-z]{0,30}+[\x80-\xff][A-Za-z\x80-\xff]{0,60}")
_LOWER, _UPPER = "[a-záéíóúüñçàèòïâêôãõäöß]", "[A-ZÁÉÍÓÚÜÑÇÀÈÒÏÂÊÔÃÕÄÖ]"
_ODD_START = "[âêôãõïß]|[ñÑ][^aeiouAEIOU]"
_ODD_PAIR = r"[çÇ][^aouàãõAOU]|[^nar]ç\b|[^aeiouäöü]ß"
_WORD = rf"(?!{_ODD_START}|.*(?:{_ODD_PAIR}))(?:{_UPPER}?{_LOWER}+|{_UPPER}+)"
_USUAL = re.compile(
    rf"""
    [¿«\u201c\u2018\xa0€]?                   # What may open a word.
    (?:[dlnsDLNS]\u2019)?{_WORD}             # A word, perhaps with a Catalan or French article.
    (?:(?:(?<=[lL])·(?=[lL])|(?<!{_UPPER})[\xa0\u2013\u2014](?={_UPPER})){_WORD})*
    (?:\u2019s|[ºª°²³»\u201d\u2019…\xa0€])?  # What may close it.
    | [\xa0ºª°²³€£±\xd7\u2013\u2014]{{1,2}}[A-Z]? | dB?µV | µ[A-Za-z]?  # A sign, or a unit.
    """,
    re.VERBOSE,
)


def code_page(data: bytes, path: Path) -> str:
    """Return the likeliest code page for text that is not Unicode, and warn if there is any doubt."""
    start = re.search(rb"[\x80-\xff]", data)
    at = max(0, start.start() - 30) if start else 0
    words = [word[0] for word in islice(_WORD_WITH_ACCENT.finditer(data, at, at + MIB // 4), _MAX_WORDS)]
    if any(_is_usual(word, "utf-8") for word in words):
        lines = enumerate(io.BytesIO(data), 1)
        line = next(number for number, each in lines if "\ufffd" in each.decode(errors="replace"))
        raise InputError(f"line {line} is not UTF-8, though others are; save it all as CSV UTF-8")
    odd = {page: [word for word in words if not _is_usual(word, page)] for page in NAMES}
    best, second, _ = sorted(NAMES, key=lambda page: len(odd[page]))
    differing = [word for word in words if word.decode(best, "replace") != word.decode(second, "replace")]
    if best != WINDOWS or odd[best] or (differing and not odd[second]):
        word = (odd[best] or odd[WINDOWS] or differing)[0]
        gives = f"which gives {quoted(word.decode(best, 'replace'))}"
        if len(odd[second]) == len(odd[best]):
            gives += f", where {NAMES[second]} would give {quoted(word.decode(second, 'replace'))}"
        warn(
            path,
            f"is not UTF-8, and was read as {NAMES[best]}, {gives}; if that is wrong, save it as CSV UTF-8",
        )
    return best


def _is_usual(word: bytes, encoding: str) -> bool:
    return bool(_USUAL.fullmatch(word.decode(encoding, "replace")))
