"""Figures that a line file may hold, but that no railway has. Most come from a point between thousands."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

SHORTEST_M = 10


class Stretch(Protocol):
    @property
    def from_m(self) -> float: ...

    @property
    def to_m(self) -> float: ...


def too_short(what: str, length_m: float) -> Iterator[str]:
    """Yield a warning if something that trains run along is shorter than any rail vehicle."""
    if (length_m := round(length_m, 3)) < SHORTEST_M:
        length = f"{length_m * 100:g} cm" if length_m < 1 else f"{length_m:g} m"
        yield f"{what} is only {length} long; check its figures and their unit"


def short_stretches(lists: Mapping[str, Sequence[Stretch]]) -> Iterator[str]:
    """Yield a warning for each entry that is too short. `lists` has a file's lists by their keys."""
    for key, stretches in lists.items():
        for number, stretch in enumerate(stretches, 1):
            yield from too_short(f"{key}[{number}]", stretch.to_m - stretch.from_m)
