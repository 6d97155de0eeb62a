"""A board's end of each link. Each has a thread, which keeps it open through its device's failures."""

import errno
import socket
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

from lineside_boards.maintenance.links import doip
from lineside_boards.maintenance.links.opening import open_bus
from lineside_boards.options.link import PORTS, Link
from lineside_firmware.maintenance.protocol import MAX_MESSAGE, NEGATIVE, Nrc, Service
from lineside_firmware.maintenance.server import DEFAULT, Session

UNTRIED = "it has not been tried yet"
RETRY_S = 0.5
MAX_CONNECTIONS = 8
QUIET_S = 600
"""A connection that says nothing for this long is closed."""

_NO_SUCH_FUNCTION_IN_SESSION = 0x7E
_NOT_FOR_US = (
    Nrc.NO_SUCH_SERVICE,
    Nrc.NO_SUCH_FUNCTION,
    Nrc.OUT_OF_RANGE,
    Nrc.WRONG_SESSION,
    _NO_SUCH_FUNCTION_IN_SESSION,
)
"""The refusals that ISO 14229-1 leaves unsent after a functional request."""

Handle = Callable[[Session, bytes, Callable[[bytes], None]], bytes | None]


class Listener:
    """Serves one link. `changed` is called when the link opens, and when it fails in a new way."""

    def __init__(
        self, link: Link, address: int, handle: Handle, changed: Callable[["Listener"], None]
    ) -> None:
        self.link = self._asked = link
        self.error: str | None = UNTRIED
        self.has_failed = False
        self._address, self._handle, self._changed = address, handle, changed
        self._connections: dict[socket.socket, Session] = {}

    def start(self) -> None:
        threading.Thread(target=self._run, name=str(self.link), daemon=True).start()

    def _run(self) -> None:
        while True:
            try:
                self._serve_tcp() if self.link.kind == "tcp" else self._serve_bus()
            except Exception as error:
                self._report(getattr(error, "strerror", None) or str(error) or type(error).__name__)
            time.sleep(RETRY_S)

    def _report(self, error: str | None) -> None:
        if error != self.error:
            self.error = error
            self._changed(self)
            self.has_failed |= error is not None

    def _answer(
        self, session: Session, request: bytes, pending: Callable[[bytes], None], to_everyone: bool
    ) -> bytes | None:
        """Return the answer. A request to everyone is not refused by each board that it is not meant for."""
        notices: list[bytes] = []

        def notify(notice: bytes) -> None:
            notices.append(notice)
            pending(notice)

        answer = self._handle(session, request, notify)
        is_not_for_us = answer is not None and answer[0] == NEGATIVE and answer[2] in _NOT_FOR_US
        # A tester that was told to wait is owed the end of it.
        return None if to_everyone and is_not_for_us and not notices else answer

    def _serve_bus(self) -> None:
        sessions: dict[int, Session] = {}
        with closing(open_bus(self.link, self._address)) as bus:
            # A CAN socket opens on an interface that is down, and says so only when it is read.
            message = bus.receive(0.01)
            self._report(None)
            while True:
                if message is not None:
                    session = sessions.setdefault(message.peer, Session(str(self.link), bus.block_bytes))
                    reply = partial(bus.send, message.peer)
                    # On a serial line the tester keeps asking, so it needs no notice that the board is busy.
                    pending = reply if self.link.kind == "can" else _nothing
                    if answer := self._answer(session, message.data, pending, message.to_everyone):
                        reply(answer)
                message = bus.receive(1)

    def _serve_tcp(self) -> None:
        with bind(self._asked) as server:
            self.link = self._asked._replace(port=server.getsockname()[1])
            self._report(None)
            while True:
                with suppress(ConnectionError):
                    self._admit(server.accept()[0])

    def _admit(self, connection: socket.socket) -> None:
        """When there are too many, the one to go is the longest silent, and never one that holds the key."""
        others = sorted(
            self._connections.copy().items(), key=lambda item: (item[1].unlocked, item[1].heard_at)
        )
        if len(others) >= MAX_CONNECTIONS:
            self._connections.pop(others[0][0], None)
            with suppress(OSError):
                others[0][0].shutdown(socket.SHUT_RDWR)
        session = self._connections[connection] = Session(str(self.link), heard_at=time.monotonic_ns())
        threading.Thread(target=self._converse, args=(connection, session), daemon=True).start()

    def _converse(self, connection: socket.socket, session: Session) -> None:
        with connection, suppress(OSError):
            try:
                connection.settimeout(QUIET_S)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if first := connection.recv(1, socket.MSG_PEEK):
                    (self._speak_doip if doip.is_doip(first) else self._speak_bare)(connection, session)
            except doip.BadHeaderError as error:
                connection.sendall(doip.frame(doip.Payload.BAD_HEADER, bytes([error.code])))
            finally:
                self._connections.pop(connection, None)
                if session.unlocked:
                    # The session ends with its connection, and so does anything that it has forced.
                    self._handle(session, bytes([Service.SESSION, DEFAULT]), _nothing)

    def _speak_bare(self, connection: socket.socket, session: Session) -> None:
        """For udsoncan's SocketConnection, which has no framing: whatever arrives together is a request."""
        while request := connection.recv(MAX_MESSAGE):
            connection.sendall(self._handle(session, request, _nothing) or b"")

    def _speak_doip(self, connection: socket.socket, session: Session) -> None:
        tester = version = None

        def send(kind: doip.Payload, body: bytes) -> None:
            connection.sendall(doip.frame(kind, body, version or 2))

        def reply(kind: doip.Payload, body: bytes, sender: int = self._address) -> None:
            send(kind, doip.ADDRESSES.pack(sender, tester or 0) + body)

        while True:
            version, kind, body = doip.read(connection)
            if kind == doip.Payload.ACTIVATE and len(body) in (7, 11):
                tester = int.from_bytes(body[:2])
                accepted = doip.ADDRESSES.pack(tester, self._address) + bytes([doip.ACTIVATED, 0, 0, 0, 0])
                send(doip.Payload.ACTIVATION, accepted)
            elif kind == doip.Payload.MESSAGE and len(body) > doip.ADDRESSES.size:
                source, target = doip.ADDRESSES.unpack_from(body)
                if source != tester or target not in (self._address, doip.FUNCTIONAL):
                    reply(doip.Payload.REJECTED, b"\2" if source != tester else b"\3", sender=target)
                    continue
                # An acknowledgement comes from the address that the request went to, even a functional one.
                reply(doip.Payload.ACCEPTED, b"\0", sender=target)
                pending = partial(reply, doip.Payload.MESSAGE)
                if answer := self._answer(session, body[4:], pending, target == doip.FUNCTIONAL):
                    reply(doip.Payload.MESSAGE, answer)
            elif kind in (doip.Payload.ACTIVATE, doip.Payload.MESSAGE):
                raise doip.BadHeaderError(0x04)
            elif kind == doip.Payload.ALIVE_CHECK:
                send(doip.Payload.ALIVE, self._address.to_bytes(2))
            elif kind != doip.Payload.ALIVE:
                send(doip.Payload.BAD_HEADER, b"\1")


def bind(link: Link) -> socket.socket:
    """Return a socket that listens on a TCP link. If the link has no port, it is the first that is free."""
    family = socket.AF_INET6 if ":" in link.place else socket.AF_INET
    *spares, last = [link.port] if link.port else PORTS
    for port in spares:
        try:
            return socket.create_server((link.place, port), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
    return socket.create_server((link.place, last), family=family)


def _nothing(_: bytes) -> None:
    pass
