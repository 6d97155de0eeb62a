"""What the scenario is doing to the equipment, as the rig's log tells it."""

import re

from lineside_hil.trace import Trace

_INSTANT_FAULTS = ("crash", "restart")
_HELD_INPUT = "set"
_TYPE = re.compile(r": ([a-z-]+)")
"""The rig describes each fault and action as `TARGET: TYPE (KEYS)`."""


class Upsets:
    """Counts the faults, and the inputs held by a `set` action, that are in force."""

    def __init__(self, trace: Trace) -> None:
        self._trace = trace
        self._events_read = 0
        self._in_force = 0

    @property
    def any_in_force(self) -> bool:
        return self._in_force > 0

    def read(self) -> bool:
        """Catch up with the log. Return whether any fault or action has begun since the last call."""
        events = self._trace.events
        news = [event for event in events[self._events_read :] if event.source == "rig"]
        self._events_read = len(events)
        for event in news:
            kind = found[1] if (found := _TYPE.search(event.text)) else None
            lasts = kind not in _INSTANT_FAULTS if event.name.startswith("fault") else kind == _HELD_INPUT
            if lasts:
                self._in_force += -1 if event.name.endswith("-ended") else 1
        return any(event.name in ("fault", "action") for event in news)
