"""Gives a board's alarms the IDs by which a console follows them."""

from typing import Literal, NamedTuple

from lineside_boards.telemetry.messages import Raised
from lineside_firmware.maintenance.troubles import AlarmKey, Change

DOWN, UP = "telemetry-down", "telemetry-up"


class Effect(NamedTuple):
    """The keys of an event's message that say what it did to the alarms."""

    alarm: Literal["lasting", "momentary"] | None
    ends: tuple[str, ...]


class AlarmIds:
    """Remembers which message raised each active alarm. `Troubles` decides what is active."""

    def __init__(self) -> None:
        self._active: dict[AlarmKey, Raised] = {}

    @property
    def active(self) -> tuple[Raised, ...]:
        return tuple(self._active.values())

    def note(self, message: Raised, change: Change) -> Effect:
        ends = tuple(self._active.pop(key).id for key in change.ended if key in self._active)
        if message.name == DOWN:
            # The console has one alarm for a lost broker, and has no use for one more from every board.
            return Effect(None, ends)
        if change.raised == "lasting":
            self._active[change.key] = message
        return Effect(change.raised, ends)
