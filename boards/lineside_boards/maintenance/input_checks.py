"""What a self-test can tell from a board's inputs alone, whatever its controllers make of them."""

from collections.abc import Callable, Iterator
from typing import Any

from lineside_boards.board import Board
from lineside_boards.wiring import Wire
from lineside_hal.spec import Kind, PortSpec

LEAST_VOLTS = 0.05
"""A converter with nothing on it may read up to this much."""


def can_be_live(spec: PortSpec) -> bool:
    """Return whether a port shows that equipment is wired to it. An audio level never leaves its noise."""
    is_audio_level = spec.kind is Kind.ANALOG_IN and spec.signal is not None
    return not (spec.kind.is_output or spec.kind is Kind.KEY_IN or spec.read_back or is_audio_level)


def is_live(spec: PortSpec, wire: Wire, value: Any) -> bool:
    """Return whether a recorded level, or a list of what came in, is more than an unwired port would give."""
    if not (value and can_be_live(spec)):
        return False
    return spec.kind is not Kind.ANALOG_IN or abs((value - wire.offset) / wire.scale) > LEAST_VOLTS


def must_be_live(board: Board) -> bool:
    """Return whether the board fails its self-test until some input has been live."""
    has_inputs = any(can_be_live(spec) for name, spec in board.specs().items() if name in board.wires)
    return has_inputs and not all(controller.RUNS_UNWIRED for controller in board.controller_types())


def limited_inputs(board: Board) -> dict[str, list[float]]:
    """Return the limits of each analogue input that has them."""
    specs = board.specs()
    return {
        name: wire.limits for name, wire in board.wires.items() if wire.limits and specs[name].kind.is_input
    }


def outside_limits(board: Board, read: Callable[[str], float | None]) -> Iterator[str]:
    """Yield a line for each analogue input that is not within its limits."""
    for name, (low, high) in limited_inputs(board).items():
        if (value := read(name)) is None or not low <= value <= high:
            found = "invalid" if value is None else f"{value:.5g}"
            yield f"{name} is {found}, but its limits are {low:g} to {high:g}"
