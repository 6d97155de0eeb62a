"""The ground network: boards' names and IDs, and the vital link from one board to another.

A board has a port, `<name>_link`, for each unit that it can reach.
"""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import Message, VitalLink
from lineside_firmware.cbtc.messages import VERSION, UnitId
from lineside_firmware.cbtc.packing import pack
from lineside_firmware.cbtc.timing import GROUND_NS, REPEAT_NS
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, Scratch, alarm, event
from lineside_hal.ports import Batched, Datagrams, Key, Nanos

SUPERVISOR = "ats"
MAX_TRAIN = 0xFFFF
"""The highest number of a train. A train's number is its ID on the radio."""

_ABOVE_EVERY_TRAIN = 1 << 31
_UNIT_BITS = 0b11
"""These bits of an ID on a pair's own link say which unit it is."""
_CAUSES_OF_LOSS = {
    "misaddressed": "it holds another line, or has another name",
    "unauthentic": "it holds another key",
}
"""For each reason for which a vital link rejects a datagram, what that says of the peer."""


@dataclass(frozen=True)
class PeerPorts:
    """The port to one other board."""

    link: Annotated[Datagrams, Batched()]


def link_id(name: str, line: int = 0) -> int:
    """Return the ID of a pair or a station. With a `line`, only boards that hold that line agree on it."""
    return zlib.crc32(f"{VERSION} {line} {name}".encode()) | _ABOVE_EVERY_TRAIN


def partner_link_ids(pair: str, line: int, state_version: int) -> dict[UnitId, int]:
    """Return each unit's ID on the link between the two.

    Units whose states differ in version get different IDs, so neither ever inherits from the other.
    """
    name = f"{pair} pair" if state_version == 1 else f"{pair} pair, state {state_version}"
    first = link_id(name, line) & ~_UNIT_BITS
    return {unit: first + unit for unit in (UnitId.A, UnitId.B)}


def units_of(names: Iterable[str]) -> list[str]:
    """Return the boards behind those names. A station's board is single, and every other is one of a pair."""
    return [name + unit for name in names for unit in (("",) if is_station(name) else ("-a", "-b"))]


def is_station(name: str) -> bool:
    return name.startswith(("doors-", "alarms-"))


class Fan:
    """The ports to both units of a pair, joined as one port. A station has only one."""

    valid = True

    def __init__(self, ports: Mapping[str, PeerPorts], name: str) -> None:
        self._links = [ports[unit].link for unit in units_of([name])]

    @property
    def received(self) -> Sequence[bytes]:
        first, last = self._links[0].received, self._links[-1].received
        return [*first, *last] if first and last and first is not last else first or last

    def send(self, message: bytes, /) -> None:
        for link in self._links:
            link.send(message)


class Peer(Part):
    """A vital link to a station, or to whichever unit of a pair is in command."""

    _link: Annotated[VitalLink, Kept("link")]
    _started_at: Annotated[Nanos, Kept("started_at")]
    _is_lost: Annotated[bool, Kept("is_lost")]
    _rejection: Annotated[str | None, Kept("rejection")]
    """Why the link last rejected a datagram, since the peer was last found again."""
    _outgoing: Annotated[bytes, Kept("outgoing")]
    _repeat_at: Annotated[Nanos, Kept("repeat_at")]
    _last_packed: Annotated[object, Scratch()]
    """The message that `_outgoing` was made from, which saves packing it in every cycle."""

    def __init__(
        self,
        ports: Mapping[str, PeerPorts],
        key: Key,
        log: Log,
        *,
        own: str,
        name: str,
        now: Nanos,
        line: int = 0,
    ) -> None:
        self.log, self._name = log, name
        self._link = VitalLink(
            Fan(ports, name),
            key,
            own=link_id(own, line),
            peer=link_id(name, line),
            timeout_ns=GROUND_NS,
            now=now,
            pair=not is_station(name),
        )
        self._started_at, self._is_lost = now, False
        self._rejection = None
        self._outgoing, self._repeat_at = b"", now
        self._last_packed = None

    def hear(self, now: Nanos) -> Message | None:
        """Return the newest message of this cycle, if there is one. Call it in every cycle."""
        link = self._link
        if messages := link.receive(now):
            if self._is_lost:
                self._is_lost, self._rejection = False, None
                self._heard_again(self._name)
            return messages[-1]
        if link.rejected:
            self._rejection = link.rejected[-1]
        if not self._is_lost and now >= max(link.expires_at, self._started_at + GROUND_NS):
            self._is_lost = True
            self._lost(self._name, self._rejection)
        return None

    def tell(self, message: object, now: Nanos, every_ns: Nanos = REPEAT_NS) -> None:
        """Send a message if it has changed, or is due again. It is a record, or bytes already packed."""
        if message != self._last_packed:
            self._last_packed = message
            if (data := pack(message)) != self._outgoing:
                self._outgoing, self._repeat_at = data, now
        if now >= self._repeat_at:
            self._repeat_at = now + every_ns
            self._link.send(self._outgoing, now)

    @alarm(
        "peer-lost",
        code=0x400002,
        priority=Priority.HIGH,
        title=Phrase("A link is lost", "Enlace perdido"),
        subject="{peer}",
        ended_by="peer-heard",
    )
    def _lost(self, peer: str, rejection: str | None) -> str:
        """Another board has not been heard for 4 s. The event says if it holds another line or key."""
        return f"{peer}: {_CAUSES_OF_LOSS.get(rejection or '', 'it is silent')}"

    @event("peer-heard", subject="{peer}")
    def _heard_again(self, peer: str) -> str:
        """A board that was lost is heard again."""
        return f"{peer}: it is heard again"
