"""Which of a board's events are alarms, and which end them. Its trouble codes decide."""

from typing import Literal, NamedTuple

from lineside_boards import catalogue
from lineside_boards.telemetry.messages import Raised

DOWN, UP = "telemetry-down", "telemetry-up"


class Effect(NamedTuple):
    alarm: Literal["lasting", "momentary"] | None
    ends: tuple[str, ...]


class Alarms:
    def __init__(self) -> None:
        self._troubles = catalogue.troubles()
        # The console has one alarm for a lost broker, and has no use for one more from every board.
        del self._troubles.known[DOWN]
        self._calls_for_help = catalogue.calls_for_help()
        self._up: dict[tuple[str, str], Raised] = {}

    @property
    def active(self) -> tuple[Raised, ...]:
        return tuple(self._up.values())

    def note(self, event: Raised) -> Effect:
        """A trouble that is logged again in the same words is still the one alarm."""
        self._troubles.note(event.name, event.text)
        before, self._up = self._up, {}
        for key in self._troubles.active():
            self._up[key] = before.pop(key, event)
        trouble, ends = self._troubles.known.get(event.name), tuple(each.id for each in before.values())
        if event.name in self._calls_for_help or (trouble is not None and not trouble.ended_by):
            return Effect("momentary", ends)
        return Effect("lasting" if event in self._up.values() else None, ends)
