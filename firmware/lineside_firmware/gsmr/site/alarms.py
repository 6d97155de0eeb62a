"""The alarms of one of a site's controllers. The site's reporter gathers those of all its controllers."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import Debounce, WakeAt
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event
from lineside_hal.ports import SECOND, DigitalIn, Nanos, StateOut

CLEAR_NS = 2 * SECOND
"""An alarm begins at once but ends only after this time, so that a chattering contact gives one alarm."""


@dataclass(frozen=True)
class Equipment:
    """The port of one rectifier or repeater."""

    ok: DigitalIn
    """A contact that is closed while the equipment works, so that a broken wire is an alarm too."""


class Alarms(Part):
    """Logs each alarm as it begins and ends, and gives a port the names of those that are active."""

    _active: Annotated[dict[str, Debounce], Kept("active", make=lambda alarms, _: alarms._new_timer())]
    """Each active alarm by its name, in the order in which they began, with the timer that ends it."""

    def __init__(self, port: StateOut[str], wake_at: WakeAt, log: Log) -> None:
        self._port, self._wake_at, self.log = port, wake_at, log
        self._active = {}

    def update(self, causes: Mapping[str, str], now: Nanos) -> None:
        """Raise and clear alarms. `causes` has the name of each whose cause is present, and words for it."""
        for name, cause in causes.items():
            if name not in self._active:
                self._active[name] = self._new_timer()
                self._raised(name, cause)
        ended = [name for name, timer in self._active.items() if not timer(name in causes, now)]
        for name in ended:
            del self._active[name]
            self._cleared(name)
        self._port.set(" ".join(self._active))

    def _new_timer(self) -> Debounce:
        return Debounce(self._wake_at, on_ns=0, off_ns=CLEAR_NS)

    @alarm(
        "site-alarm",
        code=0x500001,
        priority=Priority.MEDIUM,
        title=Phrase("Site equipment has failed", "Avería en el emplazamiento"),
        subject="{name}",
        ended_by="site-normal",
    )
    def _raised(self, name: str, cause: str) -> str:
        """One of the site's alarms has begun. Its subject is the alarm's name, such as `main-e1`."""
        return f"{name}: {cause}"

    @event("site-normal", subject="{name}")
    def _cleared(self, name: str) -> str:
        """The cause of one of the site's alarms has been gone for 2 s."""
        return f"{name}: cleared"
