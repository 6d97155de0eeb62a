"""What the centre knows about the posts of one band (TT-32, TT-33)."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from lineside_firmware.blocks import Window
from lineside_firmware.tren_tierra.alarms import FROM_LOOP, Alarm
from lineside_firmware.tren_tierra.messages import Missing, Status


class AlarmList(tuple[tuple[int, Alarm], ...]):
    """Every alarm on a band, as (post, alarm) in order."""

    def __str__(self) -> str:
        return " ".join(f"{post}:{alarm.key}" for post, alarm in self) or "none"

    @staticmethod
    def entries(text: str) -> list[tuple[int, str]]:
        """Each post and alarm's key in that text, which is all that a centre in another process gives."""
        return [(int(post), key) for post, key in re.findall(r"([0-9]{1,2}):(\S+)", text)]


@dataclass
class Row:
    temperature: Window
    alarms: frozenset[Alarm] = frozenset()
    heard: bool = False


class Table:
    def __init__(
        self, total: int, temperature: Callable[[], Window], log: Callable[[str, str], None]
    ) -> None:
        self.rows = {post: Row(temperature()) for post in range(1, total + 1)}
        self.alarms = AlarmList()
        self._log = log

    def answered(self, status: Status) -> None:
        row = self.rows[status.post]
        row.heard = True
        alarms = set(status.alarms)
        if not status.looped:
            # A post that has just restarted has not shown that these have gone.
            alarms |= row.alarms & FROM_LOOP
        if status.total != len(self.rows):
            alarms.add(Alarm.CONFIGURATION)
        heat = status.temperature_c
        if heat is not Missing.NOT_FITTED and row.temperature(None if isinstance(heat, Missing) else heat):
            alarms.add(Alarm.TEMPERATURE)
        self._set(status.post, frozenset(alarms))

    def silent(self, post: int) -> None:
        """Silence clears nothing that the post said before."""
        self._set(post, self.rows[post].alarms | {Alarm.NO_ANSWER})

    def _set(self, post: int, alarms: frozenset[Alarm]) -> None:
        before, self.rows[post].alarms = self.rows[post].alarms, alarms
        for alarm in sorted(alarms - before):
            self._log("alarm", f"post {post}: {alarm.label} raised")
        for alarm in sorted(before - alarms):
            self._log("alarm-cleared", f"post {post}: {alarm.label} cleared")
        self.alarms = AlarmList((n, alarm) for n, row in self.rows.items() for alarm in sorted(row.alarms))
