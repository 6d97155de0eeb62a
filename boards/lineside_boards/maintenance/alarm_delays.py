"""How long a self-test must watch a board's controllers, before their silence means that all is well."""

from collections.abc import Iterator

from lineside_boards.board import Board
from lineside_firmware.runtime import AlarmDelays
from lineside_firmware.runtime.events import events_of
from lineside_hal.ports import MS, Nanos, from_s

MARGIN_NS = 100 * MS


def undeclared(board: Board) -> list[str]:
    """Return the controllers that can set a trouble code, but do not say how long they take to."""
    return [
        name
        for name, each in board.controllers.items()
        if each.controller.alarm_delays(each.params) is None
        and any(event.code is not None for event in events_of(each.controller))
    ]


def watch_ns(board: Board, *, in_service: bool) -> Nanos:
    """Return the time from the controllers' start."""
    delays_s = (max(each) if in_service else each.inputs_s for each in _delays(board))
    return from_s(max(delays_s, default=0)) + MARGIN_NS


def needs_answers(board: Board) -> bool:
    """Return whether the board has alarms that only a test in service can show."""
    return any(each.answers_s for each in _delays(board))


def _delays(board: Board) -> Iterator[AlarmDelays]:
    yield from filter(
        None, (each.controller.alarm_delays(each.params) for each in board.controllers.values())
    )
    if undeclared(board):
        yield AlarmDelays(inputs_s=board.maintenance.watch_s)
