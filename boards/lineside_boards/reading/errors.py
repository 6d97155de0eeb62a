"""Bad input, and how to word it."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

_LISTED = 24
_QUOTED = 60


class InputError(ValueError):
    """Something that the user gave is wrong. Each line of the message is one problem and its cause."""


class UnknownError(InputError):
    """A name is none of those `allowed`."""

    allowed: Sequence[str] = ()


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file, a line or a key in front of any InputError from the block."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{place}: {line}" for line in str(error).split("\n"))) from None


def quoted(value: object) -> str:
    """Show what was found, briefly, and with control codes escaped."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= _QUOTED else f"{text[:_QUOTED]}..."


def unknown(what: str, found: object, allowed: Iterable[str]) -> InputError:
    names = {name.lower(): name for name in allowed}
    nearest = difflib.get_close_matches(str(found).lower()[:_QUOTED], names, n=1, cutoff=0.5)
    guess = f"; did you mean {names[nearest[0]]!r}?" if nearest else "."
    listed = ", ".join(list(names.values())[:_LISTED]) or "none"
    more = f", and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    error = UnknownError(f"unknown {what} {quoted(found)}{guess} Allowed: {listed}{more}")
    error.allowed = list(names.values())
    return error
