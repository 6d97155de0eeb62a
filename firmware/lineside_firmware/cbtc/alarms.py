"""CB-9 and CB-12: a station's named alarm contacts, and the supplies of its equipment room."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Window
from lineside_firmware.cbtc.ground_messages import ActiveAlarms
from lineside_firmware.cbtc.line.parts import Name
from lineside_firmware.cbtc.network import SUPERVISOR, Peer, PeerPorts, units_of
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.runtime import (
    AlarmDelays,
    Controller,
    Event,
    Kept,
    Log,
    Params,
    Part,
    Phrase,
    Priority,
    alarm,
    event,
)
from lineside_hal.ports import SECOND, AnalogIn, DigitalIn, Key, Nanos, Safe, StateOut, Vital

DC_LIMITS_V = (45, 57.6)
AC_LIMITS_V = (207, 243)
AC_LIMITS_HZ = (49, 51)
_DC_HYSTERESIS_V = 0.3
_AC_HYSTERESIS_V = 2
_AC_HYSTERESIS_HZ = 0.1

_MINUTE_NS = 60 * SECOND
_RECHARGE_RATE = 0.25
"""Minutes of reserve that come back in each minute on the mains."""


@dataclass(frozen=True)
class ContactPorts:
    """The port of one alarm contact."""

    normal: DigitalIn
    """It opens on an alarm, and so does a broken wire."""


@dataclass(frozen=True)
class StationAlarmsPorts:
    """The ports of a station's alarms."""

    key: Annotated[Key, Vital()]
    peers: Mapping[str, PeerPorts]
    contacts: Mapping[str, ContactPorts]
    dc_v: AnalogIn
    ac_v: AnalogIn
    ac_hz: AnalogIn
    alarms: Annotated[StateOut[str], Safe("unknown")]


class StationAlarmsParams(Params):
    """The settings of a station's alarms."""

    station: str = ""
    """The station's name in the line."""
    contacts: list[Name] = Field(default=["fire", "access", "traction-power"], max_length=32)
    """The name of each alarm contact. A contact opens on an alarm."""
    ups_minutes: float = Field(default=180, ge=10, le=1440)
    """How long the UPS lasts from full. The reserve is counted and not measured."""
    ups_warning_minutes: float = Field(default=30, ge=1, le=600)
    """`ups-low` is raised when this much of the reserve is left."""

    @property
    def peers(self) -> list[str]:
        return units_of([SUPERVISOR])


class AlarmAnnouncer(Part):
    """Logs each of a station's alarms as it begins and ends. The station has one, as has the supervisor."""

    def __init__(self, log: Log) -> None:
        self.log = log

    def announce(self, before: Sequence[str], active: Sequence[str], station: str | None = None) -> None:
        """Log what has changed. Give the `station` where the alarms of several are in one log."""
        prefix = "" if station is None else f"{station} "
        for name in active:
            if name not in before:
                self._began(prefix + name)
        for name in before:
            if name not in active:
                self._ended(prefix + name)

    @alarm(
        "station-alarm",
        code=0x40000A,
        priority=Priority.HIGH,
        title=Phrase("Station alarm", "Alarma de estación"),
        subject="{name}",
        ended_by="station-normal",
    )
    def _began(self, name: str) -> str:
        """One of a station's alarm contacts has opened, or one of its supplies is out of limits."""
        return f"{name}: it is in alarm"

    @event("station-normal", subject="{name}")
    def _ended(self, name: str) -> str:
        """That alarm of the station has ended."""
        return f"{name}: it is normal again"


class StationAlarms(Controller):
    """Watches a station's alarm contacts and supplies, and tells the supervisor which are in alarm."""

    STATE_VERSION = 1

    ports: StationAlarmsPorts
    params: StationAlarmsParams

    _supervisor: Annotated[Peer, Kept("supervisor")]
    _dc_voltage: Annotated[Window, Kept("dc_voltage")]
    _ac_voltage: Annotated[Window, Kept("ac_voltage")]
    _ac_frequency: Annotated[Window, Kept("ac_frequency")]
    _ups_used_ns: Annotated[Nanos, Kept("ups_used_ns")]
    _stepped_at: Annotated[Nanos, Kept("stepped_at")]
    _active: Annotated[list[str], Kept("active")]
    _announcer: AlarmAnnouncer

    @classmethod
    def alarm_delays(cls, params: StationAlarmsParams) -> AlarmDelays:
        return AlarmDelays(answers_s=GROUND_NS / SECOND)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A vital link is up only while both ends send."""
        return alarm.name == "peer-lost"

    def start(self, now: Nanos) -> None:
        own = f"alarms-{self.params.station}"
        self._supervisor = Peer(self.ports.peers, self.ports.key, self.log, own=own, name=SUPERVISOR, now=now)
        self._announcer = AlarmAnnouncer(self.log)
        self._dc_voltage = Window(*DC_LIMITS_V, hysteresis=_DC_HYSTERESIS_V)
        self._ac_voltage = Window(*AC_LIMITS_V, hysteresis=_AC_HYSTERESIS_V)
        self._ac_frequency = Window(*AC_LIMITS_HZ, hysteresis=_AC_HYSTERESIS_HZ)
        self._ups_used_ns, self._stepped_at = 0, now
        self._active = []

    def step(self, now: Nanos) -> None:
        ports = self.ports
        active = [name for name, contact in ports.contacts.items() if not contact.normal.value]
        active += self._supply_alarms(now)
        if active != self._active:
            self._announcer.announce(self._active, active)
            self._active = active
        ports.alarms.set(" ".join(active) or "none")
        self._supervisor.hear(now)
        self._supervisor.tell(ActiveAlarms(active), now, every_ns=SECOND)

    def _supply_alarms(self, now: Nanos) -> list[str]:
        ports, params = self.ports, self.params
        is_voltage_bad = self._ac_voltage(ports.ac_v.value)
        is_frequency_bad = self._ac_frequency(ports.ac_hz.value)
        self._count_ups_reserve(is_voltage_bad or is_frequency_bad, now)
        reserve_minutes = params.ups_minutes - self._ups_used_ns / _MINUTE_NS
        alarms = {
            "dc-supply": self._dc_voltage(ports.dc_v.value),
            "ac-voltage": is_voltage_bad,
            "ac-frequency": is_frequency_bad,
            "ups-low": reserve_minutes <= params.ups_warning_minutes,
        }
        return [name for name, is_active in alarms.items() if is_active]

    def _count_ups_reserve(self, is_on_ups: bool, now: Nanos) -> None:
        elapsed_ns, self._stepped_at = now - self._stepped_at, now
        used_ns = self._ups_used_ns + (elapsed_ns if is_on_ups else -int(_RECHARGE_RATE * elapsed_ns))
        self._ups_used_ns = min(max(0, used_ns), int(self.params.ups_minutes * _MINUTE_NS))
