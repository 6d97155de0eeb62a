"""Who talks to whom. A board has a port, `<name>_link`, for each unit that it can reach."""

import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import Message, VitalLink
from lineside_firmware.cbtc.messages import VERSION, to_json
from lineside_firmware.cbtc.timing import GROUND_NS, REPEAT_NS
from lineside_hal.ports import Batched, Datagrams, Key, Nanos

SUPERVISOR = "ats"
MAX_TRAIN = 0xFFFF


@dataclass(frozen=True)
class PeerPorts:
    link: Annotated[Datagrams, Batched()]


def link_id(name: str, line: int = 0) -> int:
    """A train goes by its number, and so these are all higher. With a `line`, only its holders match."""
    return zlib.crc32(f"{VERSION} {line} {name}".encode()) | 1 << 31


def units_of(names: Iterable[str]) -> list[str]:
    """A station's board is single, and every other is one of a pair."""
    return [name + unit for name in names for unit in (("",) if is_station(name) else ("-a", "-b"))]


def is_station(name: str) -> bool:
    return name.startswith(("doors-", "alarms-"))


class Fan:
    """The ports to a pair's units, as one."""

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


class Peer:
    """A vital link to whichever unit of a pair is in command."""

    def __init__(
        self,
        ports: Mapping[str, PeerPorts],
        key: Key,
        log: Callable[[str, str], None],
        *,
        own: str,
        name: str,
        now: Nanos,
        line: int = 0,
    ) -> None:
        ids = {"own": link_id(own, line), "peer": link_id(name, line)}
        self._link = VitalLink(
            Fan(ports, name), key, **ids, timeout_ns=GROUND_NS, now=now, pair=not is_station(name)
        )
        self._log, self._name = log, name
        self._started_at, self._is_lost = now, False
        self._refused = ""
        self._told: object = None
        self._data, self._due = b"", now

    def hear(self, now: Nanos) -> Message | None:
        """The newest message of this cycle. Call it in every one."""
        link = self._link
        if messages := link.receive(now):
            if self._is_lost:
                self._is_lost, self._refused = False, ""
                self._log("peer-heard", f"{self._name}: it is heard again")
            return messages[-1]
        if link.rejected:
            self._refused = link.rejected[-1]
        if not self._is_lost and now >= max(link.expires_at, self._started_at + GROUND_NS):
            self._is_lost = True
            causes = {
                "misaddressed": "it holds another line, or has another name",
                "unauthentic": "it holds another key",
            }
            self._log("peer-lost", f"{self._name}: {causes.get(self._refused, 'it is silent')}")
        return None

    def tell(self, state: object, now: Nanos, every_ns: Nanos = REPEAT_NS) -> None:
        """Send it if it has changed, or is due again. It is bytes, or what JSON can hold."""
        if state != self._told:
            self._told, self._data = state, state if isinstance(state, bytes) else to_json(state)
        elif now < self._due:
            return
        self._due = now + every_ns
        self._link.send(self._data, now)
