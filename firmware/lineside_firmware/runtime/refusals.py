"""How a controller turns down an operator's command."""

import difflib
from collections.abc import Collection


class RefusedError(Exception):
    """A command cannot be obeyed, for the reason given."""


def no_such(what: str, name: str, names: Collection[str]) -> str:
    nearest = difflib.get_close_matches(name[:60].lower(), names, n=1, cutoff=0.5)
    return f"unknown {what} {name[:60]!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else "")
