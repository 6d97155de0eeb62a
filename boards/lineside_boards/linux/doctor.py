"""Tries each of a board's devices without driving it, and says how to fix what is missing."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from lineside_boards.board import Board
from lineside_boards.linux.drivers import make_drivers
from lineside_hal.errors import DeviceError
from lineside_hal.image import Image
from lineside_hal.linux import realtime, watchdog
from lineside_hal.linux.driver import Driver


class Finding(NamedTuple):
    """The result of trying one device."""

    status: Literal["ok", "warning", "failed"]
    device: str
    place: str
    detail: str
    fix: str = ""


def examine(board: Board) -> Iterator[Finding]:
    """Try each device that the board uses, then its watchdog and its real-time priority."""
    image = Image(board.specs().values(), lambda: None)
    for driver in make_drivers(image, board.wires, board.devices, board.linux, lambda: 0):
        yield _try(driver.name, driver.place, partial(_probe, driver))
    if (path := board.linux.watchdog) == "none":
        yield Finding("warning", "watchdog", path, "nothing resets the computer if it hangs")
    else:
        yield _try("watchdog", path, partial(watchdog.probe, path))
    place = f"priority {board.linux.priority}"
    with realtime.entered(board.linux.priority) as refusals:
        warnings = [Finding("warning", "real time", place, error.cause, error.fix) for error in refusals]
    yield from warnings or [Finding("ok", "real time", place, "permitted" if board.linux.priority else "off")]
    for warning in board.warnings():
        yield Finding("warning", "wiring", board.name, warning)


def _probe(driver: Driver) -> str:
    try:
        driver.load()
        return driver.probe()
    except Exception as error:
        raise driver.diagnose(error) from None


def _try(name: str, place: str, probe: Callable[[], str]) -> Finding:
    try:
        return Finding("ok", name, place, probe())
    except DeviceError as error:
        return Finding("failed", name, place, error.cause, error.fix)
