"""Numbers as people write them, with a decimal point or comma, and perhaps marks between the thousands."""

import re
from decimal import Decimal
from typing import NamedTuple

from lineside_boards.reading.errors import InputError, quoted

_PLAIN = re.compile(r"[+-]?(\d{1,30}([.,]\d{0,30})?|[.,]\d{1,30})([eE][+-]?\d{1,2})?", re.ASCII)
_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<between>[.,\s'\u2019])[0-9]{3}(?:(?P=between)[0-9]{3}){0,9}"
    r"(?P<decimals>(?!(?P=between))[.,][0-9]{1,30})?"
)
_OTHER_MARK = {".": ",", ",": "."}


class Written(NamedTuple):
    """What a number's text means if its writer uses a decimal point, and if they use a decimal comma."""

    text: str
    with_point: Decimal
    with_comma: Decimal
    decimal_mark: str = ""
    """The one that this text shows its writer to use, if it shows any."""

    @property
    def is_ambiguous(self) -> bool:
        return self.with_point != self.with_comma

    def value(self, decimal_mark: str) -> Decimal:
        return self.with_point if decimal_mark == "." else self.with_comma

    def ambiguity(self, what: str) -> InputError:
        fix = f"write {re.sub('[.,]', '', self.text)} for thousands, or {self.text}0 for decimals"
        return InputError(f"{what} {quoted(self.text)} is ambiguous: {fix}")


def parse_written(text: str) -> Written | None:
    """Return None for text that is not a finite number."""
    text = text.replace("\u2212", "-").replace("\u2013", "-")
    if grouped := _GROUPED.fullmatch(text):
        between = grouped["between"]
        whole = Decimal(text.replace(between, "").replace(",", "."))
        if grouped["decimals"]:
            return Written(text, whole, whole, grouped["decimals"][0])
        if between not in _OTHER_MARK or text.count(between) > 1:
            return Written(text, whole, whole, _OTHER_MARK.get(between, ""))
        small = Decimal(text.replace(",", "."))
        return Written(text, small, whole) if between == "." else Written(text, whole, small)
    if not _PLAIN.fullmatch(text):
        return None
    value = Decimal(text.replace(",", "."))
    return Written(text, value, value, "." if "." in text else "," if "," in text else "")


def parse_number(what: str, text: str) -> Decimal:
    """Read a number that was typed in a command, where a point is always a decimal one."""
    if (written := parse_written(text)) is None:
        raise InputError(f"{what} is {quoted(text)}; allowed: a finite number, with no unit")
    if written.is_ambiguous and "," in text:
        raise written.ambiguity(what)
    return written.with_point
