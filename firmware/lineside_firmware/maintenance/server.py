"""The UDS server: sessions, the lock, and the layout of each service's messages."""

import json
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from lineside_firmware.maintenance.access import Challenge, Gate
from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import (
    DEFLATE,
    MAX_MESSAGE,
    NEGATIVE,
    POSITIVE,
    SEED_BYTES,
    Did,
    Level,
    Nrc,
    RefusedError,
    Routine,
    Service,
)
from lineside_firmware.maintenance.transfer import Incoming, Outgoing, Transfer
from lineside_firmware.maintenance.troubles import FAILING, STORED, Entry
from lineside_hal.ports import SECOND, Nanos

DEFAULT, PROGRAMMING, EXTENDED = 1, 2, 3
IDLE_NS = 5 * SECOND
"""The standard's S3: a session that has been silent this long is locked again."""
P2_MS, P2_STAR_MS = 1000, 60_000

_SILENT = 0x80
_ADD, _REPLACE, _READ, _RESUME = 1, 3, 4, 6
_WITH_FUNCTION = {
    *(Service.SESSION, Service.RESET, Service.READ_TROUBLES),
    *(Service.SECURITY, Service.ROUTINE, Service.TESTER_PRESENT),
}
_ALSO_IN_SERVICE = {
    *(Routine.ENTER, Routine.LEAVE, Routine.COMMAND),
    *(Routine.BEGIN_ROTATION, Routine.ROTATE_KEYS),
}
_SLOW = (Service.ROUTINE, Service.RESET, Service.CLEAR_TROUBLES, Service.IO_CONTROL)


class Readable(Protocol):
    """What anyone may ask. A request that cannot be met raises RefusedError."""

    def value(self, did: int) -> bytes | None: ...

    def file(self, name: str) -> bytes: ...

    def troubles(self) -> Iterable[Entry]: ...


class Changeable(Protocol):
    """What needs the key. `who` is for the log."""

    def require_safe(self) -> None:
        """Refuse unless the board is in maintenance, and its outputs are safe."""

    def run(self, routine: Routine, arguments: dict[str, Any], session: "Session") -> dict[str, Any]: ...

    def receive(self, name: str, size: int, resume: bool) -> tuple[int, Callable[[bytes], None]]:
        """Return how much of the file is already here, and a function that takes the rest."""

    def control(self, request: IoControl, session: "Session") -> float:
        """Force an output or release it, and return its state. It refuses a force outside maintenance."""

    def restart(self, who: str) -> None: ...

    def clear_troubles(self, who: str) -> None: ...

    def standing(self) -> str:
        """Say how the board stands after an OSError, which always means that the change was not made."""


@dataclass
class Session:
    """One tester on one link."""

    link: str
    block_bytes: int = MAX_MESSAGE
    """The longest message that the link carries in reasonable time."""
    kind: int = DEFAULT
    unlocked: bool = False
    challenge: Challenge | None = None
    key_number: int = 0
    """Which of the board's keys unlocked it."""
    tester: str = ""
    reason: str = ""
    heard_at: Nanos = 0
    transfer: Transfer | None = None

    @property
    def who(self) -> str:
        return f"{self.tester or 'a tester'} over {self.link}"

    def begin(self, kind: int) -> None:
        self.kind, self.unlocked, self.challenge, self.transfer = kind, False, None, None


class Server:
    def __init__(self, reads: Readable, changes: Changeable, gate: Gate, clock: Callable[[], Nanos]) -> None:
        self._reads = reads
        self._changes = changes
        self._gate = gate
        self._clock = clock
        self._services: dict[int, Callable[[Session, bytes], bytes]] = {
            Service.SESSION: self._session,
            Service.RESET: self._reset,
            Service.CLEAR_TROUBLES: self._clear_troubles,
            Service.READ_TROUBLES: self._read_troubles,
            Service.READ: self._read,
            Service.SECURITY: self._security,
            Service.IO_CONTROL: self._io_control,
            Service.ROUTINE: self._routine,
            Service.TRANSFER: self._transfer,
            Service.END_TRANSFER: self._end_transfer,
            Service.FILE: self._file,
            Service.TESTER_PRESENT: self._tester_present,
        }

    def handle(self, session: Session, request: bytes, pending: Callable[[bytes], None]) -> bytes | None:
        """Return the answer, if there is one. `pending` sends the notice that it will take a while."""
        if not request:
            return None
        service, body = request[0], request[1:]
        if session.kind != DEFAULT and self._clock() - session.heard_at > IDLE_NS:
            session.begin(DEFAULT)
        if session.unlocked and session.key_number != self._gate.key_number:
            session.begin(session.kind)
        silent = False
        if service in _WITH_FUNCTION and body:
            silent, body = bool(body[0] & _SILENT), bytes([body[0] & ~_SILENT]) + body[1:]
        if session.unlocked and service in _SLOW:
            pending(bytes([NEGATIVE, service, Nrc.PENDING]))
            silent = False
        try:
            if service not in self._services:
                raise RefusedError(f"there is no service {service:#04x}", Nrc.NO_SUCH_SERVICE)
            response = bytes([service + POSITIVE]) + self._services[service](session, body)
            return None if silent else response
        except RefusedError as refusal:
            session.reason, code = str(refusal), refusal.code
        except OSError as error:
            reason = f"the board's storage failed: {error.strerror or error}. {self._changes.standing()}"
            session.reason, code = reason, Nrc.WRITE_FAILED
        except Exception as error:
            session.reason, code = f"the service raised {type(error).__name__}: {error}", Nrc.GENERAL_REJECT
        finally:
            session.heard_at = self._clock()
        return bytes([NEGATIVE, service, code])

    def _authorise(self, session: Session, safe: bool = True) -> None:
        """Every change passes through here."""
        if not session.unlocked:
            raise RefusedError("that needs the site key", Nrc.LOCKED)
        if safe:
            self._changes.require_safe()

    def _tester_present(self, session: Session, body: bytes) -> bytes:
        _function(body, {0: 1})
        return body

    def _session(self, session: Session, body: bytes) -> bytes:
        session.begin(_function(body, dict.fromkeys((DEFAULT, PROGRAMMING, EXTENDED), 1)))
        return body + P2_MS.to_bytes(2) + (P2_STAR_MS // 10).to_bytes(2)

    def _security(self, session: Session, body: bytes) -> bytes:
        if session.kind == DEFAULT:
            raise RefusedError("unlocking needs the extended or the programming session", Nrc.WRONG_SESSION)
        function = _function(body, {number: None for level in Level for number in (level, level + 1)})
        if function in list(Level):
            if session.unlocked:
                return body[:1] + bytes(SEED_BYTES)
            session.challenge = self._gate.challenge(Level(function), self._clock())
            session.tester = "".join(filter(str.isprintable, body[1:65].decode(errors="replace")))
            return body[:1] + session.challenge.seed
        challenge, session.challenge = session.challenge, None
        if challenge is None or function != challenge.level + 1:
            raise RefusedError("ask for a seed first; each takes one answer", Nrc.SEQUENCE)
        self._gate.check(challenge, body[1:], self._clock())
        session.unlocked, session.key_number = True, self._gate.key_number
        return body[:1]

    def _read(self, session: Session, body: bytes) -> bytes:
        _require_format(len(body) > 0 and len(body) % 2 == 0)
        own = {Did.SESSION: bytes([session.kind]), Did.REASON: session.reason.encode()[:2000] or b" "}
        response = b""
        for start in range(0, len(body), 2):
            did = int.from_bytes(body[start : start + 2])
            if value := own[Did(did)] if did in own else self._reads.value(did):
                response += did.to_bytes(2) + value
            if len(response) >= MAX_MESSAGE:
                raise RefusedError("the answer would not fit in one message", Nrc.TOO_LONG)
        if not response:
            raise RefusedError("there is no such identifier", Nrc.OUT_OF_RANGE)
        return response

    def _read_troubles(self, session: Session, body: bytes) -> bytes:
        function = _function(body, {1: 2, 2: 2})
        found = sorted((each.code, each.status) for each in self._reads.troubles() if each.status & body[1])
        head = bytes([function, STORED | FAILING])
        if function == 1:
            return head + b"\1" + len(found).to_bytes(2)
        return head + b"".join(code.to_bytes(3) + bytes([status]) for code, status in found)

    def _clear_troubles(self, session: Session, body: bytes) -> bytes:
        _require_format(len(body) == 3)
        if body != b"\xff\xff\xff":
            raise RefusedError("codes are cleared all together, as group 0xFFFFFF", Nrc.OUT_OF_RANGE)
        self._authorise(session)
        self._changes.clear_troubles(session.who)
        return b""

    def _reset(self, session: Session, body: bytes) -> bytes:
        _function(body, {1: 1, 3: 1})
        self._authorise(session)
        self._changes.restart(session.who)
        return body

    def _io_control(self, session: Session, body: bytes) -> bytes:
        request = IoControl.unpack(body)
        self._authorise(session, safe=False)  # Other outputs may be forced already.
        return request.answer(self._changes.control(request, session))

    def _routine(self, session: Session, body: bytes) -> bytes:
        _function(body, {1: None})
        _require_format(len(body) >= 3)
        if (number := int.from_bytes(body[1:3])) not in list(Routine):
            raise RefusedError(f"there is no routine {number:#06x}", Nrc.OUT_OF_RANGE)
        self._authorise(session, safe=number not in _ALSO_IN_SERVICE)
        try:
            arguments = json.loads(body[3:] or b"{}")
        except (ValueError, RecursionError):
            arguments = None
        _require_format(isinstance(arguments, dict))
        return body[:3] + json.dumps(self._changes.run(Routine(number), arguments, session)).encode()

    def _file(self, session: Session, body: bytes) -> bytes:
        end = 3 + int.from_bytes(body[1:3])
        _require_format(len(body) > end > 3)
        mode, name, form, sizes = body[0], body[3:end].decode("ascii", "replace"), body[end], body[end + 1 :]
        head = bytes([mode, 2]) + session.block_bytes.to_bytes(2) + bytes([form])
        session.transfer = None
        if mode == _READ and form in (0, DEFLATE):
            _require_format(not sizes)
            data = self._reads.file(name)
            sent = zlib.compress(data) if form == DEFLATE else data
            session.transfer = Outgoing(sent, session.block_bytes - 2)
            return head + b"\0\4" + len(data).to_bytes(4) + len(sent).to_bytes(4)
        if mode not in (_ADD, _REPLACE, _RESUME) or form:
            raise RefusedError("that mode or data format is not supported", Nrc.OUT_OF_RANGE)
        _require_format(len(sizes) > 1 and len(sizes) == 1 + 2 * sizes[0])
        self._authorise(session)
        size = int.from_bytes(sizes[1 : 1 + sizes[0]])
        position, append = self._changes.receive(name, size, resume=mode == _RESUME)
        session.transfer = Incoming(size - position, append)
        return head + (position.to_bytes(8) if mode == _RESUME else b"")

    def _transfer(self, session: Session, body: bytes) -> bytes:
        _require_format(len(body) > 0)
        if isinstance(transfer := _under_way(session), Incoming):
            self._authorise(session)
        return body[:1] + transfer.block(body[0], body[1:])

    def _end_transfer(self, session: Session, body: bytes) -> bytes:
        if left := _under_way(session).left:
            raise RefusedError(f"{left} bytes of the file are still to come", Nrc.SEQUENCE)
        session.transfer = None
        return b""


def _under_way(session: Session) -> Transfer:
    if session.transfer is None:
        raise RefusedError("no file is being transferred", Nrc.SEQUENCE)
    return session.transfer


def _function(body: bytes, lengths: dict[int, int | None]) -> int:
    """Return the sub-function. `lengths` has each that exists, with its body's length if that is fixed."""
    _require_format(len(body) > 0)
    if body[0] not in lengths:
        raise RefusedError(f"there is no sub-function {body[0]:#04x}", Nrc.NO_SUCH_FUNCTION)
    _require_format(lengths[body[0]] in (None, len(body)))
    return body[0]


def _require_format(holds: bool) -> None:
    if not holds:
        raise RefusedError("the request has the wrong length or layout", Nrc.BAD_FORMAT)
