"""Questions to a technician, who answers each with one line: at a terminal, or through a pipe."""

import sys
from collections.abc import Callable
from typing import TypeVar

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import quoted
from lineside_tools.terminal import note

T = TypeVar("T")

MAX_LINE_CHARACTERS = 4096


class SkippedError(Exception):
    """The technician has skipped a step, or a piped answer to it cannot be understood."""


def read_line() -> str:
    """Return the next line of stdin. Raises EOFError when there is none."""
    try:
        line = sys.stdin.readline(MAX_LINE_CHARACTERS) if sys.stdin else ""
    except UnicodeError:
        raise InputError(f"stdin is not text in {sys.stdin.encoding}") from None
    if not line:
        raise EOFError
    if len(line) == MAX_LINE_CHARACTERS:
        raise InputError(f"a line of stdin has over {MAX_LINE_CHARACTERS - 1} characters")
    return line.removeprefix("\ufeff").strip()


def ask(question: str, parse: Callable[[str], T]) -> T:
    """Return the parsed answer. `parse` raises InputError for a line that it cannot take."""
    while True:
        note(question)
        if (line := read_line()).lower() in ("s", "skip"):
            raise SkippedError("skipped by the technician")
        try:
            return parse(line)
        except InputError as error:
            # Asking a pipe again would give this step the next one's answer.
            if not sys.stdin.isatty():
                raise SkippedError(f"not answered: {error}") from None
            note(f"error: {error}")


def parse_yes_or_no(line: str) -> bool:
    answers = {"y": True, "yes": True, "sí": True, "si": True, "n": False, "no": False}
    if line.lower() not in answers:
        raise InputError(f"the answer is {quoted(line)}; allowed: y, n, r or s")
    return answers[line.lower()]


def parse_enter(line: str) -> None:
    if line:
        raise InputError(f"the answer is {quoted(line)}; allowed: an empty line, or s")
