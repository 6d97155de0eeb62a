"""CB-8: a station's platform doors, its emergency doors and its intrusion detectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.cbtc.line.parts import Name
from lineside_firmware.cbtc.messages import from_json
from lineside_firmware.cbtc.network import Peer, PeerPorts, units_of
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import SECOND, DigitalIn, Heartbeat, Key, Nanos, Safe, StateOut, Vital

CLOSING_NS = 6 * SECOND
"""Doors that are not locked this long after they were told to close are reported."""


@dataclass(frozen=True)
class PlatformPorts:
    open: Heartbeat
    locked: DigitalIn
    """The loop through every door's closed and locked contacts."""
    exits_closed: DigitalIn
    """The same for the emergency doors."""
    track_clear: DigitalIn
    """The laser's or the video system's contact, which opens on an intrusion."""
    local: DigitalIn | None
    """The local panel's key. Its buttons count only while that is turned."""
    local_open: DigitalIn | None
    local_depart: DigitalIn | None
    local_reset: DigitalIn | None


@dataclass(frozen=True)
class PlatformDoorsPorts:
    key: Annotated[Key, Vital()]
    peers: Mapping[str, PeerPorts]
    platforms: Mapping[str, PlatformPorts]
    passable: Annotated[StateOut[str], Safe("none")]
    """The platforms along which a train may move."""


class PlatformDoorsParams(Params):
    station: str = ""
    zone: str = ""
    platforms: list[Name] = Field(default_factory=list, max_length=8)

    @property
    def peers(self) -> list[str]:
        return units_of([f"zc-{self.zone}"])


class PlatformDoors(Controller):
    ports: PlatformDoorsPorts
    params: PlatformDoorsParams

    def start(self, now: Nanos) -> None:
        own, name = f"doors-{self.params.station}", f"zc-{self.params.zone}"
        self._zone_controller = Peer(self.ports.peers, self.ports.key, self.log, own=own, name=name, now=now)
        self._ordered_open: list[str] = []
        self._ordered_at = now
        self._intruded: set[str] = set()
        self._opened_at = dict.fromkeys(self.params.platforms, now)
        self._faults = dict.fromkeys(self.params.platforms, "")

    def step(self, now: Nanos) -> None:
        if message := self._zone_controller.hear(now):
            self._ordered_open, self._ordered_at = from_json(message.data), message.sent_after
        if now - self._ordered_at >= GROUND_NS:
            self._ordered_open = []
        safe = [name for name, ports in self.ports.platforms.items() if self._serve(name, ports, now)]
        self._zone_controller.tell(safe, now)
        self.ports.passable.set(" ".join(safe) or "none")

    def _serve(self, name: str, ports: PlatformPorts, now: Nanos) -> bool:
        """Work one platform's doors, and return whether a train may move along it."""
        is_local = _is_on(ports.local)
        opens = _is_on(ports.local_open) if is_local else name in self._ordered_open
        if opens:
            ports.open.renew()
            self._opened_at[name] = now
        # Whoever is on the track may have left the beam, so only someone who has looked can reset it.
        if not ports.track_clear.value:
            self._intruded.add(name)
        elif is_local and _is_on(ports.local_reset):
            self._intruded.discard(name)
        is_shut = ports.locked.value or (is_local and _is_on(ports.local_depart))
        fault = ""
        if name in self._intruded:
            fault = "an intrusion on the track"
        elif not ports.exits_closed.value:
            fault = "an emergency door is open"
        elif not is_shut and now - self._opened_at[name] >= CLOSING_NS:
            fault = "its doors are not locked"
        if fault != self._faults[name]:
            self._faults[name] = fault
            if fault:
                self.log("platform-unsafe", f"{name}: {fault}")
            else:
                self.log("platform-safe", f"{name}: nothing is wrong now")
        return is_shut and not (opens or fault)


def _is_on(port: DigitalIn | None) -> bool:
    return port is not None and port.value
