"""The ways in which a board, and each kind of port, can fail."""

from collections.abc import Iterator
from random import Random
from typing import Any, TypeAlias

from lineside_hal.spec import Kind
from lineside_hil.campaign.survey import Use
from lineside_hil.scripting.faults.levels import open_level

Mode: TypeAlias = dict[str, Any]
"""A `[[fault]]` table without its times. `for_s` is how long it lasts, if not for good."""

CLOCK_PERCENT = 20
DRIFT_PER_S = 0.05
"""Of the highest reading in the run with no fault."""
_DELAYS_MS = (50, 200, 700, 2000, 6000)


def of_board(name: str, random: Random) -> Iterator[Mode]:
    modes: list[Mode] = [
        {"type": "freeze"},
        {"type": "freeze", "for_s": random.choice((0.05, 0.2, 0.7, 2))},
        {"type": "crash"},
        {"type": "restart"},
        {"type": "power-off"},
        {"type": "clock-error", "percent": CLOCK_PERCENT},
        {"type": "clock-error", "percent": -CLOCK_PERCENT},
        {"type": "clock-error", "jump_s": random.choice((0.05, 1, 60))},
    ]
    return ({"type": mode["type"], "target": name} | mode for mode in modes)


def of_port(use: Use, random: Random) -> Iterator[Mode]:
    direction = {"direction": "out"} if use.outward and use.spec.kind.is_link else {}
    return ({"type": kind, "target": use.target} | keys | direction for kind, keys in _modes(use, random))


def _modes(use: Use, random: Random) -> Iterator[tuple[str, Mode]]:
    """Yield each way in which the port can fail.

    A level that never changed is the same when it is late, or stuck as it is, so those are left out.
    """
    spec, changes = use.spec, use.count > 1
    late: tuple[str, Mode] = ("late", {"delay_ms": random.choice(_DELAYS_MS)})
    yield "open", {}
    match spec.kind:
        case Kind.DIGITAL_IN:
            yield "stuck", {"value": not open_level(spec, use.wire)}
            yield from [("invalid", {}), ("bouncing", {"wrong_ms": random.choice((2, 20, 100))})]
            yield from [late] * changes
        case Kind.WORD_IN:
            yield from [("invalid", {}), ("corrupted", {})]
            yield from [("stuck", {}), late] * changes
        case Kind.ANALOG_IN:
            per_s = float(f"{DRIFT_PER_S * (use.peak or 1):.2g}")
            yield from [("invalid", {}), ("stale", {}), ("drifting", {"per_s": per_s})]
            yield "drifting", {"per_s": -per_s}
            yield from [("stuck", {}), late] * changes
        case Kind.PULSE_IN:
            yield from [("lost", {}), ("bouncing", {"wrong_ms": random.choice((0.5, 2, 20))}), late]
        case Kind.DIGITAL_OUT | Kind.HEARTBEAT:
            yield "stuck", {"value": not open_level(spec, use.wire)}
        case Kind.WORD_OUT | Kind.PWM_OUT:
            yield "stuck", {"value": 0 if open_level(spec, use.wire) else (1 << spec.bits) - 1}
            yield from [("stuck", {})] * changes
        case _:
            yield from [late, ("lost", {}), ("corrupted", {})]
            yield "repeated", {"delay_ms": random.choice(_DELAYS_MS)}
