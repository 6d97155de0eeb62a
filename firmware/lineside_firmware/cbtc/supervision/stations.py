"""CB-9, at the supervisor: the alarms of every station."""

from collections.abc import Iterable
from typing import Annotated

from lineside_firmware.cbtc.alarms import AlarmAnnouncer
from lineside_firmware.cbtc.timing import AUTHORITY_NS
from lineside_firmware.runtime import Kept, Log, Part, command
from lineside_hal.ports import Nanos

NO_ANSWER = "no-answer"
"""The alarm that the supervisor adds for a station that has fallen silent."""


class StationWatch(Part):
    """Keeps each station's active alarms, and logs each change in them."""

    alarms: Annotated[dict[str, list[str]], Kept("alarms")]
    _heard_at: Annotated[dict[str, Nanos], Kept("heard_at")]
    _announcer: AlarmAnnouncer

    def __init__(self, stations: Iterable[str], log: Log, now: Nanos) -> None:
        self._announcer = AlarmAnnouncer(log)
        self.alarms = {station: [] for station in stations}
        self._heard_at = dict.fromkeys(self.alarms, now)

    def hear(self, station: str, active: list[str], now: Nanos) -> None:
        self._heard_at[station] = now
        self._change(station, active)

    def check_silence(self, station: str, now: Nanos) -> None:
        """Add an alarm if the station has been silent for too long. It keeps those that it had."""
        if now - self._heard_at[station] >= AUTHORITY_NS and NO_ANSWER not in self.alarms[station]:
            self._change(station, [*self.alarms[station], NO_ANSWER])

    @command("alarms", only_reads=True)
    def list_alarms(self) -> str:
        """List the active alarms of every station."""
        lines = (f"{station} {name}" for station, names in self.alarms.items() for name in names)
        return "\n".join(lines) or "none"

    def _change(self, station: str, active: list[str]) -> None:
        before, self.alarms[station] = self.alarms[station], active
        self._announcer.announce(before, active, station)
