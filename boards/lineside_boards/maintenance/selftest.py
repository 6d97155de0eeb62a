"""What a board can check of itself, without driving an output or writing to its disk."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from lineside_boards.boot.slots import Slots
from lineside_boards.maintenance import alarm_delays, input_checks
from lineside_boards.maintenance.integrity import verify_code
from lineside_boards.maintenance.orders import Examination
from lineside_boards.maintenance.parts import Parts
from lineside_boards.recorder.tap import VITAL, Mode
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_hal.ports import SECOND


class Finding(NamedTuple):
    name: str
    status: Literal["ok", "warning", "failed"]
    detail: str


def _judged(name: str, problem: str, otherwise: str) -> Finding:
    return Finding(name, "failed", problem) if problem else Finding(name, "ok", otherwise)


def self_test(parts: Parts, examination: Examination | str) -> Iterator[Finding]:
    """`examination` is what the loop has found of the controllers, or why it could not examine them."""
    yield from _storage(parts)
    yield from _loop(parts)
    yield from _inputs(parts)
    yield _alarms(parts, examination)
    down = ", ".join(f"{each.link} ({each.error})" for each in parts.listeners if each.error)
    yield _judged(
        "links", down and f"not open: {down}", ", ".join(str(each.link) for each in parts.listeners)
    )
    troubles = parts.journal.troubles()
    if active := [text for each in troubles for text in each.active_texts]:
        if parts.view.mode is Mode.MAINTENANCE and any(
            each.name == "read-back-differs" and each.active_texts for each in troubles
        ):
            active.append("once an output is mended, lineside maintenance restart ends its alarm")
        yield Finding("trouble codes", "failed", "; ".join(active))
    elif troubles:
        yield Finding("trouble codes", "warning", f"stored: {', '.join(each.name for each in troubles)}")
    else:
        yield Finding("trouble codes", "ok", "none")
    if parts.plan.backend != "linux":
        yield Finding("hardware", "warning", "the ports are simulated, so this says nothing of any hardware")
    elif parts.board.linux.watchdog == "none":
        yield Finding("hardware", "warning", "it has no watchdog, so nothing resets the computer if it hangs")


def _storage(parts: Parts) -> Iterator[Finding]:
    setup, home = parts.plan.setup, parts.home
    try:
        yield Finding("firmware", "ok", verify_code(parts))
    except RefusedError as error:
        yield Finding("firmware", "failed", str(error))
    if home is None:
        yield Finding(
            "storage", "failed", "it is not provisioned: it has no key, and keeps no record on disk"
        )
        return
    damaged = Slots(home).record.read().damaged + home.identity.read().damaged
    problem = f"{' and '.join(damaged)} failed its checksum" if damaged else ""
    if parts.slots().current != setup:
        problem = problem or "what runs is not what is stored, as a change is still on trial"
    yield _judged("configuration", problem, "both copies pass their checksums")
    kept = f"{sum(parts.journal.segments().values()) / (1 << 20):.2f} MiB kept"
    yield _judged("recorder", parts.journal.failure, f"{kept}, and its last write succeeded")


def _loop(parts: Parts) -> Iterator[Finding]:
    view, timing = parts.view, parts.view.timing()
    cycling = parts.state in ("running", "maintenance")
    yield _judged(
        "control loop", "" if cycling else f"its state is {parts.state}", f"its state is {parts.state}"
    )
    worst = f"at worst {timing['late_us']['worst']} us late and {timing['took_us']['worst']} us long"
    overruns = f"overruns: {timing['overruns']}; {worst}" * bool(timing["overruns"])
    yield _judged("timing", overruns, f"no overrun in {timing['cycles']} cycles; {worst}")
    inputs, failed = view.inputs(), dict.fromkeys([*view.invalid_inputs(), *view.levels.get(VITAL, ())])
    yield _judged(
        "ports", f"not valid: {', '.join(failed)}" * bool(failed), f"all {len(inputs)} inputs are valid"
    )
    if view.mode is Mode.MAINTENANCE:
        unsafe = ", ".join(dict.fromkeys([*view.unsafe(), *view.unproved]))
        yield _judged("safe state", unsafe and f"not safe: {unsafe}", "every output is set to its safe value")


def _inputs(parts: Parts) -> Iterator[Finding]:
    if input_checks.must_be_live(parts.board):
        dead = (
            "every input has been at 0 since the start, and nothing has come in, as if no wire were fitted; "
            "if the equipment is just at rest, operate any input and test again"
        )
        yield _judged("live inputs", dead * (not parts.view.has_had_input), "an input has shown life")
    if limited := input_checks.limited_inputs(parts.board):
        outside = "; ".join(input_checks.outside_limits(parts.board, parts.view.value))
        yield _judged("limits", outside, f"within the board file's limits: {', '.join(limited)}")


def _alarms(parts: Parts, found: Examination | str) -> Finding:
    if isinstance(found, str):
        return Finding("alarms", "failed", f"they could not be judged, since {found}")
    if found.faults:
        return Finding("alarms", "failed", "; ".join(found.faults))
    board, doubts = parts.board, []
    if parts.view.mode is Mode.MAINTENANCE:
        detail = f"no fault in a rehearsal of {found.watched_ns / SECOND:.1f} s"
    else:
        detail = f"the controllers have had {parts.view.steady_ns / SECOND:.1f} s to set trouble codes"
    if found.unjudged:
        doubts.append(f"not judged, since the outputs are held: {'; '.join(found.unjudged)}")
    elif parts.view.mode is Mode.MAINTENANCE and alarm_delays.needs_answers(board):
        doubts.append("only a test in service shows whether its partners and equipment answer its outputs")
    if unknown := alarm_delays.undeclared(board):
        doubts.append(f"no alarm delay is declared by {', '.join(unknown)}, so maintenance.watch_s applies")
    return Finding("alarms", "warning" if doubts else "ok", "; ".join([detail, *doubts]))
