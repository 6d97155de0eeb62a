"""Reading an operator's command."""

from collections.abc import Mapping
from typing import TypeVar

from lineside_firmware.blocks import RefusedError, no_such

_LISTED = 12

T = TypeVar("T")


def expect(words: list[str], usage: str) -> list[str]:
    if len(words) != len(usage.split()) - 1:
        raise RefusedError(f"give it as: {usage}")
    return words


def pick(what: str, name: str, choices: Mapping[str, T]) -> T:
    if name not in choices:
        listed = ", ".join(list(choices)[:_LISTED]) + ", ..." * (len(choices) > _LISTED)
        raise RefusedError(f"{no_such(what, name, choices)} (there are {listed or 'none'})")
    return choices[name]
