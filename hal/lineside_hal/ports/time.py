"""Time is monotonic integer nanoseconds, so that sums are exact and runs repeat."""

from typing import Final, TypeAlias

Nanos: TypeAlias = int

MS: Final[Nanos] = 1_000_000
SECOND: Final[Nanos] = 1_000_000_000


def from_ms(milliseconds: float) -> Nanos:
    return round(milliseconds * MS)


def from_s(seconds: float) -> Nanos:
    return round(seconds * SECOND)
