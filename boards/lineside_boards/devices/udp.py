"""A UDP socket, with a port for each peer."""

import errno
import socket
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from lineside_boards.devices import Device, DeviceError, PinKind
from lineside_boards.devices.base.device import DriverContext
from lineside_boards.reading.endpoint import endpoint
from lineside_hal.image import QUEUE_LIMIT, Link
from lineside_hal.linux.driver import Driver, LinkDriver, Report, describe

Address = tuple[str, int]

_FIXES = {
    errno.EADDRINUSE: "Stop the program that has that port, or choose another",
    errno.EADDRNOTAVAIL: "Bring the interface up, or listen on an address that `ip address` shows",
    errno.ENETUNREACH: "Bring the interface up, or add a route to the peer",
    errno.EACCES: "Listen on a port above 1023",
}
# What the network says of an earlier datagram. A silent peer is for the controller to judge.
_PEER_IS_AWAY = (errno.ECONNREFUSED, errno.EHOSTUNREACH)
_BUFFER_BYTES = 1 << 21
_GATHER_S = 0.012
"""Batched ports are read no more often, since waking for each of many datagrams costs more than using it."""


def _is_an_endpoint(text: str) -> str:
    endpoint(text)
    return text


_Endpoint = Annotated[str, AfterValidator(_is_an_endpoint)]


class Udp(Device):
    """A UDP socket. Its pin is `NAME` if it has one peer, or else `NAME.PEER` for each peer."""

    listen: _Endpoint
    """The board's own address and port, as in `127.0.0.1:5000` or `[::1]:5000`."""
    peer: _Endpoint | None = None
    """The address and port of the other end. Datagrams from anywhere else are ignored."""
    peers: dict[str, _Endpoint] = Field(default_factory=dict)
    """In place of `peer`, a table that gives the address and port of each peer by its name."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.peer is None) == (not self.peers):
            raise ValueError("give either peer or peers")
        names: dict[tuple[str, int], str] = {}
        for name, peer in self._peers_by_pin().items():
            if self.listen.startswith("[") != peer.startswith("["):
                raise ValueError("listen and peer must both be IPv4, or both IPv6")
            if (other := names.setdefault(endpoint(peer), name)) != name:
                raise ValueError(f"the peers {other} and {name} are both at {peer}")
        return self

    def _peers_by_pin(self) -> dict[str, str]:
        return self.peers if self.peer is None else {"": self.peer}

    def pins(self) -> Mapping[str, PinKind]:
        return dict.fromkeys(self._peers_by_pin(), PinKind.UDP)

    def place(self) -> str:
        return f"UDP {self.listen}"

    def drivers(self, context: DriverContext) -> Iterable[Driver]:
        peers = {endpoint(self._peers_by_pin()[wired.pin]): wired.port for wired in context.ports}
        yield UdpDriver(context.name, self.place(), endpoint(self.listen), peers)


class UdpDriver(LinkDriver):
    """Moves datagrams between one socket and the port of each peer."""

    EVENT = "udp-error"

    def __init__(self, name: str, place: str, listen: Address, peers: Mapping[Address, Link]) -> None:
        super().__init__(name, place, *peers.values())
        self._listen = listen
        self._peers = peers
        self._is_batched = all(port.spec.batched for port in peers.values())
        self._is_busy = False
        self._addresses = {port.spec.name: address for address, port in peers.items()}

    def open(self, closing: ExitStack) -> None:
        self.outbox.clear()
        family = socket.AF_INET6 if ":" in self._listen[0] else socket.AF_INET
        self._socket = closing.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        self._socket.setblocking(False)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._socket.bind(self._listen)
        if len(self._peers) == 1:
            # From here on, the kernel drops what others send.
            self._socket.connect(*self._peers)

    def serve(self, report: Report) -> None:
        with suppress(BlockingIOError):
            while self.outbox:
                self._send(*self.outbox[0])
                self.outbox.popleft()
        self._is_busy = False
        try:
            for _ in range(QUEUE_LIMIT):
                message, sender = self._socket.recvfrom(65535)
                self._is_busy = True
                if (port := self._peers.get(sender[:2])) is not None:
                    port.post(message)
        except OSError as error:
            if error.errno not in (errno.EAGAIN, *_PEER_IS_AWAY):
                raise

    def wait(self) -> None:
        fds = [self._socket.fileno()]
        if self._is_batched and self._is_busy and not self.outbox:
            self.wakeup.wait(_GATHER_S)
        else:
            self.wakeup.wait(1, fds, fds if self.outbox else ())

    def explain(self, error: Exception) -> DeviceError:
        return DeviceError(self.EVENT, describe(error), _FIXES.get(getattr(error, "errno", 0), ""))

    def wrap(self, port: Link, item: object) -> object:
        return item, self._addresses[port.spec.name]

    def _send(self, message: bytes, peer: Address) -> None:
        """Send a datagram. The first try may only collect what the network said of the datagram before."""
        for _ in range(2):
            try:
                self._socket.sendto(message, peer)
                return
            except OSError as error:
                # One peer that is out of reach must not take the socket from the others.
                if error.errno not in _PEER_IS_AWAY and not (
                    error.errno == errno.ENETUNREACH and len(self._peers) > 1
                ):
                    raise


DEVICE = Udp
