"""Datagrams to and from one peer."""

import errno
import socket
from contextlib import ExitStack, suppress

from lineside_hal.errors import DeviceError
from lineside_hal.image import QUEUE_LIMIT, Link
from lineside_hal.linux.driver import LinkDriver, Report, describe

_FIXES = {
    errno.EADDRINUSE: "Stop the program that has that port, or choose another",
    errno.EADDRNOTAVAIL: "Bring the interface up, or listen on an address that `ip address` shows",
    errno.ENETUNREACH: "Bring the interface up, or add a route to the peer",
    errno.EACCES: "Listen on a port above 1023",
}
# What the network says of an earlier datagram. A silent peer is for the controller to judge.
_PEER_IS_AWAY = (errno.ECONNREFUSED, errno.EHOSTUNREACH)


class UdpDriver(LinkDriver):
    EVENT = "udp-error"

    def __init__(
        self, name: str, place: str, listen: tuple[str, int], peer: tuple[str, int], port: Link
    ) -> None:
        super().__init__(name, place, port)
        self._listen = listen
        self._peer = peer

    def open(self, closing: ExitStack) -> None:
        self.outbox.clear()
        family = socket.AF_INET6 if ":" in self._listen[0] else socket.AF_INET
        self._socket = closing.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        self._socket.setblocking(False)
        self._socket.bind(self._listen)
        # From here on, the kernel drops what others send.
        self._socket.connect(self._peer)

    def serve(self, report: Report) -> None:
        try:
            with suppress(BlockingIOError):
                while self.outbox:
                    self._socket.send(self.outbox[0])
                    self.outbox.popleft()
            with suppress(BlockingIOError):
                for _ in range(QUEUE_LIMIT):
                    self.port.post(self._socket.recv(65535))
        except OSError as error:
            if error.errno not in _PEER_IS_AWAY:
                raise

    def wait(self) -> None:
        fds = [self._socket.fileno()]
        self.bell.wait(1, fds, fds if self.outbox else ())

    def explain(self, error: Exception) -> DeviceError:
        return DeviceError(self.EVENT, describe(error), _FIXES.get(getattr(error, "errno", 0), ""))
