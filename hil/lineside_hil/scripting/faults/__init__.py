"""Faults that suit any board. A system adds its own."""

from lineside_hil.scripting.faults import boards, levels, messages
from lineside_hil.scripting.stimuli import Stimulus

FAULTS: dict[str, type[Stimulus]] = {
    "power-off": boards.PowerOff,
    "freeze": boards.Freeze,
    "crash": boards.Crash,
    "restart": boards.Restart,
    "clock-error": boards.ClockError,
    "stuck": levels.Stuck,
    "open": levels.Open,
    "invalid": levels.Invalid,
    "stale": levels.Stale,
    "drifting": levels.Drifting,
    "bouncing": levels.Bouncing,
    "late": messages.Late,
    "lost": messages.Lost,
    "repeated": messages.Repeated,
    "corrupted": messages.Corrupted,
}
