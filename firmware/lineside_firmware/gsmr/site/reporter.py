"""Reports a site's state to the operations centre over IP, until the centre answers (GR-5)."""

import json
from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from lineside_firmware.blocks import Deadline
from lineside_firmware.gsmr.site.alarms import Alarms
from lineside_firmware.gsmr.site.supply import Source
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Params
from lineside_hal.ports import SECOND, Datagrams, DigitalOut, Nanos, Safe, StateIn, StateOut, from_s

FORMAT = 1
REPEAT_NS = 2 * SECOND
MAX_NUMBER_DIGITS = 20
"""No more of an answer's number is read, because `int` refuses a very long one."""


@dataclass(frozen=True)
class ReporterPorts:
    """The ports of `site-reporter`. Its inputs are outputs of the site's other controllers."""

    supply: StateIn[Source] | None
    autonomy_min: StateIn[float | None] | None
    supply_alarms: StateIn[str] | None
    battery_alarms: StateIn[str] | None
    transceiver_alarms: StateIn[str] | None
    ring_alarms: StateIn[str] | None
    repeater_alarms: StateIn[str] | None

    centre: Datagrams
    centre_alarms: Annotated[StateOut[str], Safe("")]
    alarm: Annotated[DigitalOut, Safe(True)]


class ReporterParams(Params):
    """The settings of `site-reporter`."""

    site: str = Field(default="site", min_length=1, max_length=60)
    """The site's name in each report."""
    report_s: float = Field(default=30, ge=2, le=3600)
    """The time between reports while nothing changes. A change is reported at once."""
    answer_s: float = Field(default=20, ge=2, le=3600)
    """The alarm `centre` is raised when the centre has not acknowledged a report for this long."""


class SiteState(NamedTuple):
    """The part of a report whose change is sent at once."""

    alarms: list[str]
    supply: Source | None


class SiteReporter(Controller):
    """Sends reports that each hold the site's whole state.

    An alarm that began and ended before the centre acknowledged it is listed as `passed`.
    """

    ports: ReporterPorts
    params: ReporterParams

    STATE_VERSION = 1
    _state: Annotated[SiteState | None, Kept("site_state")]
    _last_number: Annotated[int, Kept("last_number")]
    """The number of the last report that was sent."""
    _first_current_number: Annotated[int, Kept("first_current_number")]
    """The number of the first report that held the present state. An answer to an older one is not enough."""
    _unacknowledged: Annotated[list[str], Kept("unacknowledged")]
    """The alarms that the centre may not have heard of."""
    _waiting_since: Annotated[Nanos | None, Kept("waiting_since")]
    _next_report: Annotated[Deadline, Kept("next_report")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: ReporterParams) -> AlarmDelays:
        return AlarmDelays(answers_s=params.answer_s)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """The centre cannot acknowledge a report that was never sent."""
        return True

    def start(self, now: Nanos) -> None:
        self._state = None
        self._last_number = self._first_current_number = 0
        self._unacknowledged = []
        self._waiting_since = None
        self._next_report = Deadline(self.wake_at)
        self._alarms = Alarms(self.ports.centre_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        if self._waiting_since is not None and any(map(self._acknowledges, ports.centre.received)):
            self._waiting_since, self._unacknowledged = None, []
            self._next_report.set(now + from_s(self.params.report_s))
        state = self._read_state()
        if state != self._state:
            self._state, self._first_current_number = state, self._last_number + 1
            self._unacknowledged += [name for name in state.alarms if name not in self._unacknowledged]
            self._next_report.set(now)
        if self._next_report.passed(now):
            self._report(state, now)
        waited_ns = 0 if self._waiting_since is None else now - self._waiting_since
        is_lost = waited_ns >= from_s(self.params.answer_s)
        self._alarms.update({"centre": "the operations centre does not answer"} if is_lost else {}, now)
        ports.alarm.set(bool(state.alarms) or is_lost)

    def _read_state(self) -> SiteState:
        ports = self.ports
        alarm_ports = (
            ports.supply_alarms,
            ports.battery_alarms,
            ports.transceiver_alarms,
            ports.ring_alarms,
            ports.repeater_alarms,
        )
        alarms = [name for port in alarm_ports if port for name in (port.value or "").split()]
        return SiteState(alarms, ports.supply.value if ports.supply else None)

    def _acknowledges(self, message: bytes) -> bool:
        """Return whether a message is `ack NUMBER`, for a report that held the present state."""
        word, _, number = message.strip().partition(b" ")
        if word != b"ack" or not number.isdigit():
            return False
        return self._first_current_number <= int(number[:MAX_NUMBER_DIGITS]) <= self._last_number

    def _report(self, state: SiteState, now: Nanos) -> None:
        self._last_number += 1
        report = {
            "format": FORMAT,
            "site": self.params.site,
            "number": self._last_number,
            "supply": state.supply,
            "autonomy_min": self.ports.autonomy_min.value if self.ports.autonomy_min else None,
            "alarms": state.alarms,
            "passed": [name for name in self._unacknowledged if name not in state.alarms],
        }
        self.ports.centre.send(json.dumps(report).encode())
        if self._waiting_since is None:
            self._waiting_since = now
        self._next_report.set(now + REPEAT_NS)
