"""The check that a voice really passes."""

import math
from itertools import pairwise

from pydantic import Field

from lineside_boards.reading import InputError, unknown
from lineside_hal.ports import MS
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.scripting.checks import Judge, Windowed
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.plant import Network

MIN_GAIN = 0.2
"""Of the speaker's samples in the listener's. Unrelated sound gives far less over a second or more."""


class Voice(Windowed):
    """A listener hears a speaker with no long break, or never hears that speaker."""

    speaker: str
    """The name of a train for its driver, or of a band for its operator."""
    listener: str
    """The name of a train for its driver, or of a band for its operator."""
    heard: bool = True
    """Whether the listener must hear the speaker. If this is false, the speaker must never be heard."""
    max_break_ms: float = Field(default=100, ge=0)
    """The longest break that is allowed."""

    def prepare(self, world: World, plant: Network) -> Judge:
        voices = plant.voices(self.speaker)
        if self.listener not in voices.ears or self.listener == self.speaker:
            raise unknown("listener", self.listener, [name for name in voices.ears if name != self.speaker])
        if self.bounds:
            raise InputError("min and max have no meaning for a voice")

        def judge() -> Verdict:
            start, end = self.window(world.scheduler.now)
            name = f"{self.listener} {'hears' if self.heard else 'does not hear'} {self.speaker}"
            unheard, spoken_ns, heard_ns = Stopwatch(), 0, 0
            history = [*voices.history[self.speaker, self.listener], (end, False, False)]
            for (at, speaks, hears), (until, _, _) in pairwise(history):
                if (length_ns := min(until, end) - max(at, start)) > 0:
                    unheard.update(speaks and not hears, max(at, start))
                    spoken_ns, heard_ns = spoken_ns + speaks * length_ns, heard_ns + hears * length_ns
            if not spoken_ns:
                return self.verdict(name, False, f"{self.speaker} does not speak then")
            break_ms = unheard.longest(end) / MS
            passed = bool(heard_ns) == self.heard and (not self.heard or break_ms <= self.max_break_ms)
            detail = f"heard for {heard_ns / spoken_ns:.1%} of the time" if heard_ns else "never heard"
            detail += f"; the longest break was {break_ms:.0f} ms" * bool(heard_ns)
            if voices.meter is not None:
                gain = voices.meter.gain(self.speaker, self.listener, start, end)
                passed &= (gain >= MIN_GAIN) == self.heard
                level = f"at {20 * math.log10(gain):z.1f} dB" if gain >= MIN_GAIN else "not"
                detail += f"; the voice is {level} in the samples"
            return self.verdict(name, passed, detail)

        return judge
