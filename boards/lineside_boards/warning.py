"""Warnings about input that was read, but may not say what its writer meant."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


def warn(place: object, text: str) -> None:
    """Tell whoever is listening. `place` is the file."""
    if (listener := _LISTENER.get()) is not None:
        listener(f"{place}: {text}")


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass on each warning from the block once, however often its file is read."""
    told: set[str] = set()

    def tell(text: str) -> None:
        if text not in told:
            told.add(text)
            listener(text)

    token = _LISTENER.set(tell)
    try:
        yield
    finally:
        _LISTENER.reset(token)


class Lines:
    """A count of the lines of a file that have something in common, which names the first few."""

    _NAMED = 5

    def __init__(self) -> None:
        self.count = 0
        self._first: list[str] = []

    def add(self, line: int) -> None:
        self.count += 1
        if self.count <= self._NAMED:
            self._first.append(str(line))

    def __str__(self) -> str:
        more = f" and {self.count - self._NAMED} more" if self.count > self._NAMED else ""
        return f"line{'s' * (self.count > 1)} {', '.join(self._first)}{more}"
