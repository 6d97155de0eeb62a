"""CB-9 and CB-12: a station's named alarm contacts, and the supplies of its equipment room."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Window
from lineside_firmware.cbtc.line.parts import Name
from lineside_firmware.cbtc.network import SUPERVISOR, Peer, PeerPorts, units_of
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import SECOND, AnalogIn, DigitalIn, Key, Nanos, Safe, StateOut, Vital

_MINUTE_NS = 60 * SECOND
_RECHARGE_RATE = 0.25
"""Minutes of reserve that come back in each minute on the mains."""


@dataclass(frozen=True)
class ContactPorts:
    normal: DigitalIn
    """It opens on an alarm, and so does a broken wire."""


@dataclass(frozen=True)
class StationAlarmsPorts:
    key: Annotated[Key, Vital()]
    peers: Mapping[str, PeerPorts]
    contacts: Mapping[str, ContactPorts]
    dc_v: AnalogIn
    ac_v: AnalogIn
    ac_hz: AnalogIn
    alarms: Annotated[StateOut[str], Safe("unknown")]


class StationAlarmsParams(Params):
    station: str = ""
    contacts: list[Name] = Field(default=["fire", "access", "traction-power"], max_length=32)
    ups_minutes: float = Field(default=180, ge=10, le=1440)
    ups_warning_minutes: float = Field(default=30, ge=1, le=600)

    @property
    def peers(self) -> list[str]:
        return units_of([SUPERVISOR])


class StationAlarms(Controller):
    ports: StationAlarmsPorts
    params: StationAlarmsParams

    def start(self, now: Nanos) -> None:
        own = f"alarms-{self.params.station}"
        self._supervisor = Peer(self.ports.peers, self.ports.key, self.log, own=own, name=SUPERVISOR, now=now)
        self._dc = Window(45, 57.6, hysteresis=0.3)
        self._ac = Window(207, 243, hysteresis=2)
        self._hz = Window(49, 51, hysteresis=0.1)
        self._used_ns, self._stepped_at = 0, now
        self._active: list[str] = []

    def step(self, now: Nanos) -> None:
        ports, params = self.ports, self.params
        bad_volts, bad_hz = self._ac(ports.ac_v.value), self._hz(ports.ac_hz.value)
        on_ups, elapsed_ns = bad_volts or bad_hz, now - self._stepped_at
        self._used_ns += elapsed_ns if on_ups else -int(_RECHARGE_RATE * elapsed_ns)
        self._used_ns, self._stepped_at = (
            min(max(0, self._used_ns), int(params.ups_minutes * _MINUTE_NS)),
            now,
        )
        room = {
            "dc-supply": self._dc(ports.dc_v.value),
            "ac-voltage": bad_volts,
            "ac-frequency": bad_hz,
            "ups-low": params.ups_minutes - self._used_ns / _MINUTE_NS <= params.ups_warning_minutes,
        }
        active = [name for name, contact in ports.contacts.items() if not contact.normal.value]
        active += (name for name, is_active in room.items() if is_active)
        if active != self._active:
            announce(self.log, self._active, active)
            self._active = active
        ports.alarms.set(" ".join(active) or "none")
        self._supervisor.hear(now)
        self._supervisor.tell(active, now, SECOND)


def announce(log: Callable[[str, str], None], before: list[str], active: list[str], prefix: str = "") -> None:
    for name in (name for name in active if name not in before):
        log("station-alarm", f"{prefix}{name}: it is in alarm")
    for name in (name for name in before if name not in active):
        log("station-normal", f"{prefix}{name}: it is normal again")
