"""For a system's own faults and actions."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from lineside_boards.reading import unknown
from lineside_hil.scripting.stimuli import Begin, Undo

T = TypeVar("T")


def find(what: str, name: str, things: Mapping[str, T]) -> T:
    if name not in things:
        raise unknown(what, name, things)
    return things[name]


def adding(item: T, *lists: list[T]) -> Begin:
    """Return a fault that keeps an item in some lists. Two that overlap can end in either order."""

    def begin() -> Undo:
        for each in lists:
            each.append(item)
        return undo

    def undo() -> None:
        for each in lists:
            each.reverse()
            each.remove(item)
            each.reverse()

    return begin


def together(*begins: Begin, then: Callable[[], None] = lambda: None) -> Begin:
    """Return several faults as one. `then` lets the plant take notice when they begin and end."""

    def begin() -> Undo:
        undos = [each() for each in begins]
        then()

        def undo() -> None:
            for each in filter(None, undos):
                each()
            then()

        return undo

    return begin
