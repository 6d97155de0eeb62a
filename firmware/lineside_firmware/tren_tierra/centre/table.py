"""The centre's table of the alarms on one band (TT-32, TT-33)."""

import re
from collections.abc import Callable
from typing import Annotated, NamedTuple

from lineside_firmware.blocks import Window
from lineside_firmware.runtime import Kept, Log, Part, event
from lineside_firmware.tren_tierra.alarms import FROM_LOOP, Alarm
from lineside_firmware.tren_tierra.messages import Missing, Status
from lineside_firmware.tren_tierra.shared_alarms import post_alarm

_SUBJECT = "post {post}: {label}"


class PostAlarm(NamedTuple):
    """One alarm of one post."""

    post: int
    alarm: Alarm


class AlarmList(tuple[PostAlarm, ...]):
    """Every alarm on a band, in the order of the posts."""

    def __str__(self) -> str:
        return " ".join(f"{post}:{alarm.key}" for post, alarm in self) or "none"

    @staticmethod
    def entries(text: str) -> list[tuple[int, str]]:
        """Return each post and alarm key in a list's text. Another process has only that text."""
        return [(int(post), key) for post, key in re.findall(r"([0-9]{1,2}):(\S+)", text)]


class Row(Part):
    """What the centre knows about one post."""

    alarms: Annotated[frozenset[Alarm], Kept("alarms")]
    has_answered: Annotated[bool, Kept("has_answered")]
    temperature_window: Annotated[Window, Kept("temperature_window")]

    def __init__(self, temperature_window: Window) -> None:
        self.alarms = frozenset()
        self.has_answered = False
        self.temperature_window = temperature_window


class Table(Part):
    """Keeps the alarms of each post of a band, from its replies and its silences."""

    rows: Annotated[dict[int, Row], Kept("rows")]

    def __init__(self, total: int, new_temperature_window: Callable[[], Window], log: Log) -> None:
        self.rows = {post: Row(new_temperature_window()) for post in range(1, total + 1)}
        self.alarms = AlarmList()
        self.log = log

    def after_restore(self) -> None:
        self._list_alarms()

    def note_reply(self, status: Status) -> None:
        row = self.rows[status.post]
        row.has_answered = True
        alarms = set(status.alarms)
        if not status.has_measured_loop:
            # A post that has just restarted has not shown that these have gone.
            alarms |= row.alarms & FROM_LOOP
        if status.total != len(self.rows):
            alarms.add(Alarm.CONFIGURATION)
        if status.temperature_c is not Missing.NOT_FITTED:
            temperature_c = None if isinstance(status.temperature_c, Missing) else status.temperature_c
            if row.temperature_window(temperature_c):
                alarms.add(Alarm.TEMPERATURE)
        self._set_alarms(status.post, frozenset(alarms))

    def note_silence(self, post: int) -> None:
        """Raise alarm 10 for a post. Silence clears nothing that the post said before."""
        self._set_alarms(post, self.rows[post].alarms | {Alarm.NO_ANSWER})

    def _set_alarms(self, post: int, alarms: frozenset[Alarm]) -> None:
        before, self.rows[post].alarms = self.rows[post].alarms, alarms
        for alarm in sorted(alarms - before):
            self._alarm_raised(post, alarm, alarm.short_label)
        for alarm in sorted(before - alarms):
            self._alarm_cleared(post, alarm, alarm.short_label)
        self._list_alarms()

    def _list_alarms(self) -> None:
        self.alarms = AlarmList(
            PostAlarm(post, alarm) for post, row in self.rows.items() for alarm in sorted(row.alarms)
        )

    @post_alarm(subject=_SUBJECT)
    def _alarm_raised(self, post: int, alarm: Alarm, label: str) -> str:
        """The centre has put an alarm of a post in its table."""
        return f"post {post}: {alarm.label} raised"

    @event("alarm-cleared", subject=_SUBJECT)
    def _alarm_cleared(self, post: int, alarm: Alarm, label: str) -> str:
        """The centre has taken an alarm of a post out of its table."""
        return f"post {post}: {alarm.label} cleared"
