"""What only an operator may do. Each is in the history before it takes effect, and answers in a sentence."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from flask import Blueprint, abort, request

from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import quoted
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.console.context import console, draw, visitor, words
from lineside_tools.console.forms import Form, forms_on

if TYPE_CHECKING:
    from lineside_tools.console.simulation import Simulation

changes = Blueprint("changes", __name__)


@changes.before_request
def require_an_operator() -> None:
    if not visitor().is_operator:
        with suppress(OSError):
            _log("", "denied", f"{request.path} needs the operator role")
        console().guard.refuse("role", 403, "this needs the operator role")


@changes.post("/acknowledge")
def acknowledge() -> str:
    """Acknowledge the alarms that the page showed, and so never one that came since."""
    source = console().source
    with source.lock:
        ids = {int(each) for each in re.findall("[0-9]{1,18}", request.form.get("ids", ""))}
        return words()(
            "Acknowledged: {count}", count=source.history.acknowledge(ids, source.now, visitor().name)
        )


@changes.post("/view/<name>/command")
def command(name: str) -> str:
    with (source := console().source).lock:
        drawn = draw(source.picture(), name, part := request.form.get("part", ""))
        board, line = _filled_in(drawn.forms if drawn.part == part else ())
    return _give(board, line)


@changes.post("/board/command")
def board_command() -> str:
    with (source := console().source).lock:
        known = source.picture().boards.get(request.form.get("name", ""))
        board, line = _filled_in(forms_on(known) if known else ())
    return _give(board, line)


def _filled_in(forms: Sequence[Form]) -> tuple[str, str]:
    """Return the board and the command that the request gives, if one of those forms offers it."""
    button = request.form.get("verb", "")
    board = request.form.get("board")
    offering = [each for each in forms if button in each.buttons and board in (None, each.board)]
    if not offering:
        raise RefusedError(f"no board can take the command {quoted(button)} now")
    form = offering[0]
    if any(each.board != form.board for each in offering):
        raise RefusedError(f"several boards can take the command {quoted(button)}, and none was named")
    return form.board, form.line(button, request.form.getlist("word"))


def _give(board: str, line: str) -> str:
    _log(board, "command-sent", line)
    try:
        answer = console().source.command(board, line, visitor().name)
    except (RefusedError, InputError) as error:
        console().commands["refused"] += 1
        with suppress(OSError):
            _log(board, "command-failed", f"{line}: {error}")
        raise
    console().commands["done"] += 1
    with suppress(OSError):
        _log(board, "command-answered", f"{line}: {answer}")
    return f"{line}: {answer}"


@changes.post("/forget")
def forget() -> str:
    if (real := console().real) is None:
        abort(404, "a simulated board cannot be removed")
    with real.lock:
        if (board := real.picture().boards.get(request.form.get("name", ""))) is None:
            raise RefusedError("there is no such board")
        if board.presence != "offline":
            raise RefusedError("only a board that is offline can be removed")
        _log(board.name, "board-removed", "it is no longer watched")
        real.forget(board.name)
    return words()("Removed")


@changes.post("/simulation/inject")
def inject() -> str:
    from lineside_tools.console.stimuli import table_for

    with (simulation := _simulation()).lock:
        section, _, name = request.form.get("inject", "").partition(" ")
        kinds = simulation.rig.kinds.get(section, {})
        if name not in kinds:
            raise unknown("fault or action", name, kinds)
        table = table_for(kinds[name], request.form, simulation.now)
        _log("", "simulation", f"inject {name} at {table['target']}")
        simulation.inject(section, {"type": name, **table})
    return words()("Injected: {what}", what=f"{table['target']}: {name}")


@changes.post("/simulation")
def control() -> str:
    with (simulation := _simulation()).lock:
        verb, _, word = (text := request.form.get("do", "")).partition(" ")
        verbs = {
            "pause": lambda: simulation.pause(True),
            "run": lambda: simulation.pause(False),
            "step": lambda: simulation.step(_number(word)),
            "speed": lambda: simulation.set_speed(_number(word)),
            "end": lambda: simulation.mend(_number(word)),
            "start": lambda: simulation.load(request.form.get("scenario", simulation.scenario)),
        }
        if verb not in verbs:
            raise unknown("control", verb, verbs)
        _log("", "simulation", text)
        verbs[verb]()
    return ""


def _simulation() -> "Simulation":
    if (simulation := console().simulation) is None:
        abort(404, "these boards are real")
    return simulation


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"found {quoted(text)}; allowed: a number") from None


def _log(board: str, name: str, text: str) -> None:
    with (source := console().source).lock:
        source.history.note(board, source.now, visitor().name, name, text)
