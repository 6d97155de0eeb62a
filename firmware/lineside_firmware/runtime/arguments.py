"""The arguments of an operator's command: what each allows, and what a word becomes."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from lineside_firmware.runtime.refusals import RefusedError, no_such

MOST_LISTED = 12
"""A refusal lists no more choices than this."""
MOST_QUOTED = 60


@dataclass(frozen=True)
class Word:
    """Any one word, in lower case. It is the base of every kind of argument."""

    shown: str | None = field(default=None, kw_only=True)
    """How the usage shows the argument, if not as its name in capitals."""

    @property
    def allowed(self) -> str:
        """What may be given, in words that can follow "allowed:"."""
        return "one word"

    @property
    def pattern(self) -> str:
        """A regular expression that every good value matches, for a form to check before it sends."""
        return r"\S+"

    def read(self, text: str, what: str, owner: Any) -> object:
        """Return the value, or raise `RefusedError`. `what` is the argument's name, as in "train"."""
        if not re.fullmatch(self.pattern, text):
            raise self.refusal(text, what)
        return text.lower()

    def refusal(self, text: str, what: str) -> RefusedError:
        return RefusedError(f"found the {what} {text[:MOST_QUOTED]!r}; allowed: {self.allowed}")


@dataclass(frozen=True)
class Text(Word):
    """The rest of the line, just as it was typed."""

    allowed = "any text"
    pattern = ".+"

    def read(self, text: str, what: str, owner: Any) -> str:
        return text


@dataclass(frozen=True)
class Digits(Word):
    """A string of digits, such as a train's number, whose leading zeros matter."""

    least: int
    most: int

    def __post_init__(self) -> None:
        _check_limits(self, self.least, self.most)

    @property
    def allowed(self) -> str:
        return f"{self.least} digits" if self.least == self.most else f"{self.least} to {self.most} digits"

    @property
    def pattern(self) -> str:
        return f"[0-9]{{{self.least},{self.most}}}"


@dataclass(frozen=True)
class WholeNumber(Word):
    """A whole number, within any limits that are given."""

    least: int | None = None
    most: int | None = None

    pattern = "-?[0-9]{1,18}"

    def __post_init__(self) -> None:
        _check_limits(self, self.least, self.most)

    @property
    def allowed(self) -> str:
        return "a whole number" + _limits(self.least, self.most)

    def read(self, text: str, what: str, owner: Any) -> int:
        if not (re.fullmatch(self.pattern, text) and _is_within(int(text), self.least, self.most)):
            raise self.refusal(text, what)
        return int(text)


@dataclass(frozen=True)
class Number(Word):
    """A finite number, within any limits that are given. A comma is refused, since 1,200 has two readings."""

    least: float | None = None
    most: float | None = None

    pattern = r"[+\-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+\-]?[0-9]+)?"

    def __post_init__(self) -> None:
        _check_limits(self, self.least, self.most)

    @property
    def allowed(self) -> str:
        return "a number" + _limits(self.least, self.most) + ", with a point for decimals"

    def read(self, text: str, what: str, owner: Any) -> float:
        value = float(text) if re.fullmatch(self.pattern, text) else math.nan
        if not (math.isfinite(value) and _is_within(value, self.least, self.most)):
            raise self.refusal(text, what)
        return value


Choices = Mapping[str, object] | Collection[str]


@dataclass(frozen=True, eq=False)
class OneOf(Word):
    """One of some words. If they are the keys of a mapping, the command gets the word's value.

    Where they depend on the settings or the moment, give a function that takes the controller or part.
    """

    choices: Choices | Callable[[Any], Choices]

    # Its choices cannot be hashed, and those of two arguments must never be taken for the same.
    __eq__ = object.__eq__
    __hash__ = object.__hash__

    def __post_init__(self) -> None:
        is_word = [isinstance(each, str) and len(each.split()) == 1 for each in self.fixed]
        if isinstance(self.choices, str) or not all(is_word):
            raise TypeError(f"OneOf has the choices {self.choices!r:.60}; allowed: single words, as text")

    @property
    def fixed(self) -> list[str]:
        """The words, if they never change. Otherwise there are none."""
        return [] if callable(self.choices) else list(self.choices)

    @property
    def allowed(self) -> str:
        return ", ".join(self.fixed) or "one that the board has"

    def read(self, text: str, what: str, owner: Any) -> object:
        choices = self.choices(owner) if callable(self.choices) else self.choices
        word = next((each for each in choices if each.lower() == text.lower()), None)
        if word is None:
            raise unknown_word(what, text, choices)
        return choices[word] if isinstance(choices, Mapping) else word


def unknown_word(
    what: str, text: str, choices: Collection[str], most_listed: int = MOST_LISTED
) -> RefusedError:
    """Return the refusal of a word, which names the nearest choice and lists the others."""
    listed = ", ".join(list(choices)[:most_listed]) + (", ..." if len(choices) > most_listed else "")
    return RefusedError(f"{no_such(what, text, choices)} (there are {listed or 'none'})")


def _check_limits(kind: Word, least: float | None, most: float | None) -> None:
    if least is not None and most is not None and least > most:
        raise TypeError(f"{type(kind).__name__}({least}, {most}) allows nothing; give the least first")


def _is_within(value: float, least: float | None, most: float | None) -> bool:
    return (least is None or value >= least) and (most is None or value <= most)


def _limits(least: float | None, most: float | None) -> str:
    if most is None:
        return "" if least is None else f" of at least {least:g}"
    return f" of at most {most:g}" if least is None else f" from {least:g} to {most:g}"
