"""Forcing outputs, from the tester's side: order it, keep it alive, and see it end."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from lineside_boards.client.tester import Tester
from lineside_boards.maintenance.wired_ports import WiredPort
from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import quoted
from lineside_boards.reading.numbers import parse_number
from lineside_firmware.maintenance import io_control
from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine
from lineside_hal.payloads import NotAllowedError
from lineside_hal.spec import Kind, PortSpec

POLL_S = 0.1
GRACE_S = 5
"""How long after its time a board may take to report that a force has ended."""
RETURN_S = 5
"""How long a read-back may take to follow its output back to the safe value."""
FORCEABLE = (Kind.HEARTBEAT.value, Kind.DIGITAL_OUT.value, Kind.WORD_OUT.value, Kind.PWM_OUT.value)

Wiring = Mapping[str, WiredPort]


class Terms(NamedTuple):
    """How long a force lasts, and the technician's statement that its equipment is isolated."""

    seconds: float
    isolated: str | None


def checked_terms(seconds: float, isolated: str | None) -> Terms:
    if not io_control.MIN_FORCE_S <= seconds <= io_control.MAX_FORCE_S:
        allowed = f"seconds from {io_control.MIN_FORCE_S} up to {io_control.MAX_FORCE_S}"
        raise InputError(f"--for is {seconds:g}; allowed: {allowed}")
    if isolated is not None and not io_control.is_statement(isolated):
        allowed = (
            f"one line of up to {io_control.MAX_STATEMENT_CHARACTERS} characters that says what is isolated"
        )
        raise InputError(f"--isolated is {quoted(isolated)}; allowed: {allowed}")
    return Terms(seconds, isolated)


def read_wiring(tester: Tester) -> Wiring:
    """Return the board's ports that have pins, by name."""
    try:
        found = tester.fetch("wiring")
    except RefusedError as error:
        if error.code != Nrc.OUT_OF_RANGE:
            raise
        raise RefusedError("the board's firmware is too old to force an output; flash a newer one") from None
    # A newer board may say more of a port.
    return {each["port"]: WiredPort(*(each[key] for key in WiredPort._fields)) for each in found}


def parse_outputs(words: Sequence[str], wiring: Wiring) -> dict[str, float]:
    """Read each PORT or PORT=VALUE. A digital output or a heartbeat with no value leaves its safe one."""
    outputs = [name for name, port in wiring.items() if port.kind in FORCEABLE]
    values: dict[str, float] = {}
    for word in words:
        name, equals, text = (part.strip() for part in word.partition("="))
        if name not in outputs:
            raise unknown("output that can be forced", name, outputs)
        if name in values:
            raise InputError(f"{name} is given twice")
        spec = PortSpec(name, Kind(wiring[name].kind), bits=wiring[name].bits)
        if not equals and spec.kind in (Kind.WORD_OUT, Kind.PWM_OUT):
            raise InputError(f"{name} is a {spec.kind.value}, so it needs a value, as in {name}=1")
        values[name] = float(parse_number(name, text)) if equals else float(not wiring[name].safe)
        try:
            spec.kind.payload.parse(spec, values[name])
        except NotAllowedError as allowed:
            raise InputError(f"{name} is given {quoted(text)}; allowed: {allowed}") from None
    return values


def force(
    tester: Tester,
    key: bytes,
    wiring: Wiring,
    values: Mapping[str, float],
    terms: Terms,
    on_driven: Callable[[], None] = lambda: None,
) -> dict[str, float | None]:
    """Force those outputs, and return once their time is up. It refuses if the force ends sooner.

    Return the last that was read back while they were forced, for each output that has a read-back.
    """
    is_sent = False

    def step() -> dict[str, float | None]:
        nonlocal is_sent
        # The technician may have turned to the equipment by now, so a force is never repeated unasked.
        if is_sent:
            reason = f"the link broke during the force, which the board ends within {io_control.SILENCE_S} s"
            raise RefusedError(reason, Nrc.GENERAL_REJECT)
        tester.unlock(key)
        tester.run(
            Routine.PREPARE_FORCE, seconds=terms.seconds, isolated=terms.isolated, outputs=list(values)
        )
        last_end = tester.keep_forcing()["last_end"]
        is_sent, driven = True, set()
        # A permission comes last, so that it never enables an output that is not yet set.
        for name in sorted(values, key=lambda name: wiring[name].kind == Kind.HEARTBEAT.value):
            tester.control(IoControl(wiring[name].number, values[name]))
            driven.add(name)
            # Or the remaining outputs would begin a second force.
            if len(values) > 1 and tester.keep_forcing()["forced"].keys() != driven:
                raise RefusedError("the force ended before all its outputs were driven; give a longer --for")
        on_driven()
        return _keep_alive(tester, [wiring[name] for name in values], wiring, last_end, terms.seconds)

    tester.allow(1)  # For a session that has lapsed while the technician was thinking.
    try:
        return tester.persist(step)
    except RefusedError:
        if is_sent:
            tester.lock()
        raise


def reads_back_as(port: WiredPort, ordered: float, found: float | None) -> bool:
    return found is not None and abs(found - ordered) <= port.read_back_tolerance


def read_back_at_rest(tester: Tester, wiring: Wiring, port: WiredPort) -> float | None:
    """Return what a released output reads back as. A welded contact agrees with a force, and fails here."""
    assert port.read_back is not None
    read, deadline = partial(read_value, tester, wiring[port.read_back]), time.monotonic() + RETURN_S
    while not reads_back_as(port, port.safe, found := tester.persist(read)) and time.monotonic() < deadline:
        time.sleep(POLL_S)
    return found


def read_value(tester: Tester, port: WiredPort) -> float | None:
    """Return a port's value, or None while it is invalid. Call it inside `persist`."""
    return None if math.isnan(value := tester.port_value(port.number)) else value


def _keep_alive(
    tester: Tester, outputs: Sequence[WiredPort], wiring: Wiring, last_end: object, seconds: float
) -> dict[str, float | None]:
    read_backs = {each.port: wiring[each.read_back] for each in outputs if each.read_back}
    while_forced: dict[str, float | None] = dict.fromkeys(read_backs)
    deadline = time.monotonic() + seconds + GRACE_S
    while time.monotonic() < deadline:
        readings = {name: read_value(tester, port) for name, port in read_backs.items()}
        state = tester.keep_forcing()
        if state["last_end"] == last_end:
            while_forced = readings if state["forced"] else while_forced
        elif state["last_end"]["is_time_up"]:
            return while_forced
        else:
            raise RefusedError(f"the force ended early, since {state['last_end']['cause']}", Nrc.CONDITIONS)
        time.sleep(POLL_S)
    reason = "the control loop has not reported the end of the force, so its outputs may be live"
    raise RefusedError(reason, Nrc.CONDITIONS)
