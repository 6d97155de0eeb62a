"""Messages that can be trusted, over datagrams that cannot.

docs/explanation/vital-link.md has the reasoning.
"""

import hmac
import struct
from typing import Annotated, NamedTuple

from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Datagrams, Key, Nanos

VERSION = 1
MAC_BYTES = 16
CLOCK_TOLERANCE = 0.01
"""How much faster than ours the peer's clock may run."""

# A unit takes some 2,000 of these a second, which is too many for `construct`.
_HEADER = struct.Struct(">BII16sQq16sqq")
_SESSION = struct.Struct(">Qq")
_NO_SESSION = bytes(_SESSION.size)


class Message(NamedTuple):
    data: bytes
    sent_after: Nanos
    """On this board's clock. It was sent no earlier."""
    follows: bool
    """False if any message before it is missing, or either end has restarted."""


class _Heard(NamedTuple):
    """What the next message will echo."""

    session: bytes = _NO_SESSION
    number: int = 0
    stamp: Nanos = 0
    at: Nanos = 0


def addresses(datagram: bytes) -> tuple[int, int]:
    """The sender's ID and the receiver's, for routing. Only a `VitalLink` can say whether they are true."""
    return int.from_bytes(datagram[1:5]), int.from_bytes(datagram[5:9])


def data_in(datagram: bytes) -> bytes:
    """For a tap on the wire. Nothing is checked."""
    return datagram[_HEADER.size : -MAC_BYTES]


class VitalLink(Part):
    """One end of a link between the IDs `own` and `peer`. Each end must send well within `timeout_ns`.

    Call `receive` once in every cycle. What is lost is not sent again, so send states and not changes.
    If the peer is a hot-standby `pair`, the unit that takes over is heard without waiting for the timeout.
    """

    rejected: Annotated[list[str], Kept("rejected")]
    """Why each datagram of this cycle was refused, or `gap` for one that came after a loss."""
    stranger: Annotated[int | None, Kept("stranger")]
    """The sender of the last message that was `misaddressed`."""
    _session: Annotated[bytes, Kept("session")]
    _sent: Annotated[int, Kept("sent")]
    _heard: Annotated[_Heard, Kept("heard")]
    _peer_session: Annotated[bytes, Kept("peer_session")]
    _peer_number: Annotated[int, Kept("peer_number")]
    _newest: Annotated[Nanos, Kept("newest")]

    def __init__(
        self,
        port: Datagrams,
        key: Key,
        *,
        own: int,
        peer: int,
        timeout_ns: Nanos,
        now: Nanos,
        pair: bool = False,
    ) -> None:
        if own == peer:
            raise ValueError(f"both ends have the ID {own}, so each would accept its own messages")
        if key.value is None:
            raise ValueError("there is no key; mark its port Vital")
        self._port, self._key = port, key
        self._own, self._peer = own, peer
        self._timeout_ns = timeout_ns
        self._is_pair = pair
        self._session = _SESSION.pack(key.value, now)
        self._sent = 0
        self._heard = _Heard()
        self._peer_session, self._peer_number = _NO_SESSION, 0
        self._newest = now - timeout_ns
        self.rejected = []
        self.stranger = None

    @property
    def expires_at(self) -> Nanos:
        """The link is down from then on, and nothing that it has given may be relied on."""
        return self._newest + self._timeout_ns

    def send(self, data: bytes, now: Nanos) -> None:
        heard = self._heard
        self._sent += 1
        ends = (VERSION, self._own, self._peer)
        header = _HEADER.pack(
            *ends, self._session, self._sent, now, heard.session, heard.stamp, now - heard.at
        )
        self._port.send(header + data + self._key.sign(header + data)[:MAC_BYTES])

    def receive(self, now: Nanos) -> list[Message]:
        self.rejected, datagrams = [], self._port.received
        return [message for each in datagrams if (message := self._accept(each, now))] if datagrams else []

    def _accept(self, datagram: bytes, now: Nanos) -> Message | None:
        if not self._is_authentic(datagram):
            return self._reject("unauthentic")
        _, source, destination, session, number, stamp, echoed, our_stamp, held_ns = _HEADER.unpack_from(
            datagram
        )
        if not self._is_ours(source, destination):
            self.stranger = source
            return self._reject("misaddressed")
        is_known = session == self._peer_session
        if is_known and not self._is_next(number):
            return self._reject("repeated")
        # A replay could be echoed too. That is harmless, since the peer would see how old its stamp is.
        may_change = self._is_pair or now >= self.expires_at
        if number > self._heard.number if session == self._heard.session else may_change:
            self._heard = _Heard(session, number, stamp, now)
        if not self._is_an_answer(echoed):
            return None
        sent_after = self._sent_after(our_stamp, held_ns, now)
        if now - sent_after >= self._timeout_ns:
            return self._reject("late")
        if not is_known and not (may_change and sent_after > self._newest):
            return None
        follows = is_known and number == self._peer_number + 1
        if is_known and not follows:
            self.rejected.append("gap")
        self._peer_session, self._peer_number = session, number
        self._newest = max(self._newest, sent_after)
        return Message(data_in(datagram), sent_after, follows)

    def _is_authentic(self, datagram: bytes) -> bool:
        body, mac = datagram[:-MAC_BYTES], datagram[-MAC_BYTES:]
        is_whole = len(body) >= _HEADER.size and body[0] == VERSION
        return is_whole and hmac.compare_digest(self._key.sign(body)[:MAC_BYTES], mac)

    def _is_ours(self, source: int, destination: int) -> bool:
        return source == self._peer and destination == self._own

    def _is_next(self, number: int) -> bool:
        return number > self._peer_number

    def _is_an_answer(self, echoed: bytes) -> bool:
        """Only a message that names this start of this end can have been made since."""
        return echoed == self._session

    def _sent_after(self, our_stamp: Nanos, held_ns: Nanos, now: Nanos) -> Nanos:
        """The peer heard our stamp, and then waited. Its word for the wait counts for a timeout at most."""
        return min(now, our_stamp + int(min(held_ns, self._timeout_ns) * (1 - CLOCK_TOLERANCE)))

    def _reject(self, reason: str) -> Message | None:
        self.rejected.append(reason)
        return None
