"""CB-8: a station's platform doors, its emergency doors and its intrusion detectors."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from lineside_firmware.cbtc.ground_messages import DoorsToOpen, SafePlatforms
from lineside_firmware.cbtc.line.parts import Name
from lineside_firmware.cbtc.network import Peer, PeerPorts, units_of
from lineside_firmware.cbtc.packing import unpack
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.runtime import (
    AlarmDelays,
    Controller,
    Event,
    Kept,
    Params,
    Phrase,
    Priority,
    alarm,
    event,
)
from lineside_hal.ports import SECOND, DigitalIn, Heartbeat, Key, Nanos, Safe, StateOut, Vital

CLOSING_NS = 6 * SECOND
"""Doors that are not locked this long after they were told to close are reported."""


@dataclass(frozen=True)
class PlatformPorts:
    """The ports of one platform."""

    open: Heartbeat
    locked: DigitalIn
    """The loop through every door's closed and locked contacts."""
    exits_closed: DigitalIn
    """The loop through the contacts of the emergency doors."""
    track_clear: DigitalIn
    """The laser's or the video system's contact, which opens on an intrusion."""
    local: DigitalIn | None
    """The local panel's key. Its buttons count only while that is turned."""
    local_open: DigitalIn | None
    local_depart: DigitalIn | None
    local_reset: DigitalIn | None


@dataclass(frozen=True)
class PlatformDoorsPorts:
    """The ports of a station's platform doors."""

    key: Annotated[Key, Vital()]
    peers: Mapping[str, PeerPorts]
    platforms: Mapping[str, PlatformPorts]
    passable: Annotated[StateOut[str], Safe("none")]
    """The platforms along which a train may move."""


class PlatformDoorsParams(Params):
    """The settings of a station's platform doors."""

    station: str = ""
    """The station's name in the line."""
    zone: str = ""
    """The name of the zone that the station is in."""
    platforms: list[Name] = Field(default_factory=list, max_length=8)
    """The name of each of its platforms, as the line gives it."""

    @property
    def peers(self) -> list[str]:
        return units_of([f"zc-{self.zone}"])


class PlatformHazard(StrEnum):
    """Why a platform is reported as unsafe."""

    INTRUSION = "intrusion"
    EXIT_OPEN = "exit-open"
    DOORS_NOT_LOCKED = "doors-not-locked"


_HAZARD_IN_WORDS = {
    PlatformHazard.INTRUSION: "an intrusion on the track",
    PlatformHazard.EXIT_OPEN: "an emergency door is open",
    PlatformHazard.DOORS_NOT_LOCKED: "its doors are not locked",
}


class PlatformDoors(Controller):
    """Works a station's platform doors, and tells the zone controller which platforms are safe."""

    STATE_VERSION = 1

    ports: PlatformDoorsPorts
    params: PlatformDoorsParams

    _zone_controller: Annotated[Peer, Kept("zone_controller")]
    _ordered_open: Annotated[list[str], Kept("ordered_open")]
    _ordered_at: Annotated[Nanos, Kept("ordered_at")]
    _intruded: Annotated[set[str], Kept("intruded")]
    """The platforms with an intrusion that has not been reset."""
    _opened_at: Annotated[dict[str, Nanos], Kept("opened_at")]
    """When each platform's doors were last driven open."""
    _hazards: Annotated[dict[str, PlatformHazard | None], Kept("hazards")]

    @classmethod
    def alarm_delays(cls, params: PlatformDoorsParams) -> AlarmDelays:
        return AlarmDelays(answers_s=GROUND_NS / SECOND)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A vital link is up only while both ends send."""
        return alarm.name == "peer-lost"

    def start(self, now: Nanos) -> None:
        own, name = f"doors-{self.params.station}", f"zc-{self.params.zone}"
        self._zone_controller = Peer(self.ports.peers, self.ports.key, self.log, own=own, name=name, now=now)
        self._ordered_open, self._ordered_at = [], now
        self._intruded = set()
        self._opened_at = dict.fromkeys(self.params.platforms, now)
        self._hazards = dict.fromkeys(self.params.platforms)

    def step(self, now: Nanos) -> None:
        if message := self._zone_controller.hear(now):
            self._ordered_open = unpack(DoorsToOpen, message.data).platforms
            self._ordered_at = message.sent_after
        if now - self._ordered_at >= GROUND_NS:
            self._ordered_open = []
        safe = [name for name, ports in self.ports.platforms.items() if self._serve(name, ports, now)]
        self._zone_controller.tell(SafePlatforms(safe), now)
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
        hazard = self._hazard(name, ports, is_shut, now)
        if hazard != self._hazards[name]:
            self._hazards[name] = hazard
            if hazard is None:
                self._safe_again(name)
            else:
                self._unsafe(name, hazard)
        return is_shut and not opens and hazard is None

    def _hazard(self, name: str, ports: PlatformPorts, is_shut: bool, now: Nanos) -> PlatformHazard | None:
        if name in self._intruded:
            return PlatformHazard.INTRUSION
        if not ports.exits_closed.value:
            return PlatformHazard.EXIT_OPEN
        if not is_shut and now - self._opened_at[name] >= CLOSING_NS:
            return PlatformHazard.DOORS_NOT_LOCKED
        return None

    @alarm(
        "platform-unsafe",
        code=0x400009,
        priority=Priority.HIGH,
        title=Phrase("A platform is unsafe", "Andén no seguro"),
        subject="{platform}",
        ended_by="platform-safe",
    )
    def _unsafe(self, platform: str, hazard: PlatformHazard) -> str:
        """A platform has an intrusion, an open emergency door, or doors that have not locked within 6 s."""
        return f"{platform}: {_HAZARD_IN_WORDS[hazard]}"

    @event("platform-safe", subject="{platform}")
    def _safe_again(self, platform: str) -> str:
        """A platform that was unsafe has nothing wrong with it any more."""
        return f"{platform}: nothing is wrong now"


def _is_on(port: DigitalIn | None) -> bool:
    return port is not None and port.value
