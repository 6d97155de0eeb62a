"""A tester's forcing of outputs, as the service allows and logs it. The loop itself keeps the time."""

import time
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple, cast

from lineside_boards.boot.slots import Role
from lineside_boards.maintenance.orders import Force, Order
from lineside_boards.maintenance.parts import Parts
from lineside_firmware.maintenance.io_control import (
    DEFAULT_FORCE_S,
    MAX_FORCE_S,
    MAX_STATEMENT_CHARACTERS,
    MIN_FORCE_S,
    SILENCE_S,
    IoControl,
    in_words,
    is_statement,
)
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Service
from lineside_firmware.maintenance.server import Session
from lineside_hal.payloads import NotAllowedError
from lineside_hal.ports import SECOND, from_s
from lineside_hal.spec import LEVEL_OUTPUTS, Kind, PortSpec

POLL_S = 0.01
_RENEWING = (Service.TESTER_PRESENT, Service.IO_CONTROL)
"""A serial line has one session for all its testers, so one that only reads must not keep a force alive."""


class _Terms(NamedTuple):
    """What a session has said of its forces."""

    session: Session
    seconds: float = DEFAULT_FORCE_S
    statement: str = ""
    isolated: Collection[str] = ()
    """The outputs that the statement is about."""


class Forcing:
    """There is one force at a time. It belongs to one session, and may have several outputs."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._specs = list(parts.view.specs.values())
        self._prepared: dict[int, _Terms] = {}
        """By the identity of the session. They hold until it ends, or prepares again."""
        self._owner: Session | None = None
        """The session that ordered the latest force."""
        self._force = Force(0, {})

    def prepare(self, arguments: Mapping[str, Any], session: Session) -> None:
        """Note how long the session's forces last, and which outputs' equipment is isolated."""
        seconds, statement = arguments.get("seconds", DEFAULT_FORCE_S), arguments.get("isolated")
        outputs = arguments.get("outputs", [])
        if type(seconds) not in (int, float) or not MIN_FORCE_S <= seconds <= MAX_FORCE_S:
            raise RefusedError(f"a force lasts from {MIN_FORCE_S} to {MAX_FORCE_S} s", Nrc.OUT_OF_RANGE)
        if statement is not None and not is_statement(statement):
            allowed = f"one line of up to {MAX_STATEMENT_CHARACTERS} characters"
            raise RefusedError(f"a statement of isolation is {allowed}", Nrc.OUT_OF_RANGE)
        known = list(self._parts.view.specs)
        if not isinstance(outputs, list) or any(name not in known for name in outputs):
            raise RefusedError("outputs must be a list of the board's own ports", Nrc.OUT_OF_RANGE)
        self._prepared[id(session)] = _Terms(
            session, seconds, statement=(statement or "").strip(), isolated=outputs if statement else ()
        )

    def control(self, request: IoControl, session: Session, require_safe: Callable[[], None]) -> float:
        """Force or release one output, and return its state once the loop has obeyed."""
        spec = self._output(request.port_number)
        if request.value is None:
            if spec.name in (values := self._values):
                rest = {name: value for name, value in values.items() if name != spec.name}
                self._order(rest, f"{session.who} returned control")
                self._await_loop()
            return self._state(spec)
        value, terms = _checked(spec, request.value), self._prepared.get(id(session), _Terms(session))
        if is_new := self._owner is not session or not self._values:
            require_safe()
            if self._parts.plan.role is Role.RESCUE:
                raise RefusedError("a board in rescue opens no device", Nrc.CONDITIONS)
        self._log(spec, value, terms)
        if is_new:
            self._owner = session
            self._force = Force(time.monotonic_ns(), {}, duration_ns=from_s(terms.seconds))
        self._order({**self._force.values, spec.name: value})
        self._await_loop()
        return float(value)

    def note_request(self, session: Session, request: bytes) -> None:
        """Call it after each request. It keeps the session's force alive, or ends it with the session."""
        if not session.unlocked:
            self._prepared.pop(id(session), None)
        if self._owner is not session or not self._values:
            return
        if not session.unlocked:
            self.release("the tester's session ended")
        elif request and request[0] in _RENEWING:
            self._order(self._values)

    def release(self, cause: str) -> None:
        if self._values:
            self._order({}, cause)

    def require_none(self) -> None:
        if self._owner is not None and (values := self._values):
            reason = f"{self._owner.who} is forcing {in_words(values)}; wait for that to end"
            raise RefusedError(reason, Nrc.CONDITIONS)

    @property
    def _values(self) -> Mapping[str, float]:
        """What has been ordered, unless the loop has ended that force."""
        return self._force.values if self._force.number > self._parts.view.force_end.number else {}

    def _output(self, number: int) -> PortSpec:
        if number >= len(self._specs):
            raise RefusedError("there is no such identifier", Nrc.OUT_OF_RANGE)
        spec = self._specs[number]
        if spec.name not in self._parts.board.wires or spec.kind not in (*LEVEL_OUTPUTS, Kind.HEARTBEAT):
            allowed = "a digital output, a word, a PWM or a heartbeat, with a pin"
            raise RefusedError(f"{spec.name} cannot be forced; allowed: {allowed}", Nrc.OUT_OF_RANGE)
        return spec

    def _log(self, spec: PortSpec, value: float, terms: _Terms) -> None:
        """Refuse a vital output that is not isolated. An OSError means that nothing was logged."""
        text = f"{in_words({spec.name: value})} for up to {terms.seconds:g} s, by {terms.session.who}"
        if spec.name in terms.isolated:
            text += f", who states that the equipment is isolated: {terms.statement}"
        elif spec.is_guarded:
            reason = f"{spec.name} is vital, so it needs a statement that its equipment is isolated"
            raise RefusedError(reason, Nrc.CONDITIONS)
        self._parts.journal.change("force", text)

    def _order(self, values: Mapping[str, float], cause: str = "") -> None:
        lease_end = time.monotonic_ns() + SILENCE_S * SECOND
        self._force = self._force._replace(values=values, lease_end=lease_end, cause=cause)
        self._parts.order(Order.FORCE, self._force)

    def _await_loop(self) -> None:
        """Wait until the loop's records show what was ordered. Refuse if they never will."""
        view, force = self._parts.view, self._force
        while view.forced != force.values:
            is_ended = view.force_end.number >= force.number and bool(force.values)
            if is_ended and self._has_been_driven(force):
                return
            if is_ended or time.monotonic_ns() > force.lease_end:
                cause = view.force_end.cause if is_ended else "the control loop did not answer"
                self.release(cause)
                self._parts.journal.changed("change-failed", f"force was not carried out: {cause}")
                raise RefusedError(f"the order was not carried out, since {cause}", Nrc.CONDITIONS)
            time.sleep(POLL_S)

    def _has_been_driven(self, force: Force) -> bool:
        """A short force may begin and end within one batch of records."""
        at, values = self._parts.view.last_forced
        return values == force.values and at > force.number

    def _state(self, spec: PortSpec) -> float:
        value = self._parts.view.value(spec.name)
        return float("nan" if value is None else value)


def _checked(spec: PortSpec, value: float) -> float:
    try:
        return cast(float, spec.kind.payload.parse(spec, value))
    except NotAllowedError as allowed:
        raise RefusedError(f"{spec.name} is given {value:g}; allowed: {allowed}", Nrc.OUT_OF_RANGE) from None
