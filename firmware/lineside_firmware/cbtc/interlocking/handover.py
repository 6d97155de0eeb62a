"""What the interlocking in command tells its partner. The order of the fields is a format."""

from typing import NamedTuple

from lineside_firmware.cbtc.direction import Direction
from lineside_firmware.cbtc.interlocking.messages import RouteState


class EntrySign(NamedTuple):
    """A change in one circuit, which would prove that a train has really entered a route."""

    circuit: int
    is_clear: bool


class LockedRoute(NamedTuple):
    """A route's `RouteLock`, without its timer."""

    route: int
    state: RouteState
    circuits: list[int]
    crossed: list[int]
    awaited_signs: list[EntrySign] | None


class Handover(NamedTuple):
    """All that an interlocking has locked. It holds no times, since a successor starts each timer again."""

    routes: list[LockedRoute]
    directions: dict[int, Direction]
    """The direction of each two-way direction zone that is in use."""
