"""For a system's own faults and actions."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from lineside_boards.reading import unknown
from lineside_hil.stimuli import Begin, Undo

T = TypeVar("T")


def find(what: str, name: str, things: Mapping[str, T]) -> T:
    if name not in things:
        raise unknown(what, name, things)
    return things[name]


def adding(item: T, *lists: list[T]) -> Begin:
    """A fault that holds while an item is in some lists. So two that overlap can end in either order."""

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
    """They begin and end as one, and `then` lets the plant take notice of either."""

    def begin() -> Undo:
        undos = [each() for each in begins]
        then()

        def undo() -> None:
            for each in filter(None, undos):
                each()
            then()

        return undo

    return begin
