"""A udsoncan connection for each kind of link, and the roll call that finds the boards on one."""

import socket
import time
from abc import abstractmethod
from contextlib import closing, suppress

from udsoncan.connections import BaseConnection
from udsoncan.exceptions import TimeoutException

from lineside_boards.maintenance.links import doip
from lineside_boards.maintenance.links.bus import EVERYONE, Bus
from lineside_boards.maintenance.links.opening import open_bus
from lineside_boards.options.link import PORTS, Link, find_link
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import POSITIVE, Did, Service

CONNECT_S = 3


def connect(link: str | Link, address: int | None = None) -> "Connection":
    """Return a udsoncan connection to a board. It opens when its udsoncan client does.

    On a bus with just one board, the address may be left out.
    """
    link = find_link(link) if isinstance(link, str) else link
    return _Doip(link, address) if link.kind == "tcp" else _OnBus(link, address)


def roll_call(link: Link) -> dict[int, int]:
    """Return how many boards answer at each address of a bus. More than one is a fault."""
    with closing(open_bus(link, None)) as bus:
        return _roll_call(bus)


def _roll_call(bus: Bus) -> dict[int, int]:
    tags: dict[int, set[bytes]] = {}
    bus.send(EVERYONE, bytes([Service.READ]) + Did.TAG.to_bytes(2))
    deadline = time.monotonic() + bus.roll_call_s
    while (left_s := deadline - time.monotonic()) > 0:
        if (message := bus.receive(left_s)) and message.data[0] == Service.READ + POSITIVE:
            tags.setdefault(message.peer, set()).add(message.data)
    return {address: len(tags[address]) for address in sorted(tags)}


class Connection(BaseConnection):
    """A udsoncan connection to one board, on any kind of link."""

    def __init__(self, link: Link, address: int | None) -> None:
        super().__init__("lineside")
        self.link = link
        self.address = address
        self._is_open = False

    def open(self) -> "Connection":
        self._open()
        self._is_open = True
        return self

    def close(self) -> None:
        if self._is_open:
            self._is_open = False
            self._close()

    def is_open(self) -> bool:
        return self._is_open

    def empty_rxqueue(self) -> None:
        """Do nothing. No answer is read in the background, so none is queued."""

    @abstractmethod
    def _open(self) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...


class _Doip(Connection):
    """A connection over TCP, with DoIP."""

    def _open(self) -> None:
        self._socket = socket.create_connection((self.link.place, self.link.port or PORTS[0]), CONNECT_S)
        try:
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._socket.sendall(doip.frame(doip.Payload.ACTIVATE, doip.TESTER.to_bytes(2) + bytes(5)))
            _, kind, body = doip.read(self._socket)
            if kind != doip.Payload.ACTIVATION or body[4:5] != bytes([doip.ACTIVATED]):
                raise ConnectionError("it refuses to activate routing")
            if self.address not in (None, found := int.from_bytes(body[2:4])):
                raise InputError(f"the board at {self.link} has the address {found}, not {self.address}")
            self.address = found
        except BaseException:
            self._socket.close()
            raise

    def _close(self) -> None:
        self._socket.close()

    def specific_send(self, payload: bytes, timeout: float | None = None) -> None:
        self._socket.sendall(
            doip.frame(doip.Payload.MESSAGE, doip.ADDRESSES.pack(doip.TESTER, self.address) + payload)
        )

    def specific_wait_frame(self, timeout: float | None = None) -> bytes:
        self._socket.settimeout(timeout)
        with suppress(TimeoutError, BlockingIOError):
            while (found := doip.read(self._socket))[1] in (doip.Payload.ACCEPTED, doip.Payload.ALIVE_CHECK):
                # A gateway drops a tester that does not say that it is still there.
                if found[1] == doip.Payload.ALIVE_CHECK:
                    self._socket.sendall(doip.frame(doip.Payload.ALIVE, doip.TESTER.to_bytes(2)))
            if found[1] != doip.Payload.MESSAGE:
                raise ConnectionError("the board rejected the message")
            return found[2][doip.ADDRESSES.size :]
        raise TimeoutException("no answer")


class _OnBus(Connection):
    """A connection on a serial line or a CAN bus, which several boards may share."""

    def _open(self) -> None:
        self._bus = open_bus(self.link, None)
        try:
            self._peer = self.address = self.address or self._only_board()
        except BaseException:
            self._bus.close()
            raise

    def _close(self) -> None:
        self._bus.close()

    def _only_board(self) -> int:
        if not (found := _roll_call(self._bus)):
            raise ConnectionError("no board answers the roll call")
        if len(found) > 1:
            listed = ", ".join(map(str, found))
            advice = "choose one with --address, or in the column address of a sheet"
            raise InputError(f"{self.link} has boards at the addresses {listed}; {advice}")
        ((address, count),) = found.items()
        if count > 1:
            raise InputError(
                f"{count} boards on {self.link} have the address {address}; provision each with its own"
            )
        return address

    def specific_send(self, payload: bytes, timeout: float | None = None) -> None:
        self._bus.send(self._peer, payload)

    def specific_wait_frame(self, timeout: float | None = None) -> bytes:
        while (message := self._bus.receive(CONNECT_S if timeout is None else timeout)) is not None:
            if message.peer == self._peer:
                return message.data
        raise TimeoutException("no answer")
