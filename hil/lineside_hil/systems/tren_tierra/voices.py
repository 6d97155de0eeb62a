"""Who is speaking on a band, and whose ear that really reaches."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from lineside_hal.dsp.levels import BLOCK, RATE, Samples, to_power
from lineside_hal.ports import SECOND, Nanos
from lineside_hal.sim.audio import AudioMedium
from lineside_hal.sim.medium import Medium, Node
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World

AUDIBLE = to_power(-12)
SPEECH_DB = -6
_SLICE = RATE // 10


class Voices:
    """Who speaks on a band, and whom each person hears.

    People go by the name of their train, and the operator by the band's.
    """

    def __init__(
        self, world: World, medium: Medium, band: str, mouths: Mapping[str, Node], ears: Mapping[str, Node]
    ) -> None:
        self.mouths = mouths
        self.ears = ears
        self.speaking = dict.fromkeys(mouths, 0)
        self.history: dict[tuple[str, str], list[tuple[Nanos, bool, bool]]] = defaultdict(
            lambda: [(0, False, False)]
        )
        """For a speaker and a listener, each change of whether the one speaks and the other hears it."""
        self.meter = _Meter(medium, self) if isinstance(medium, AudioMedium) else None
        self._scheduler = world.scheduler
        self._medium = medium
        self._shown = {name: "operator" if name == band else name for name in mouths}
        self._records = {name: world.trace.probe(f"{name}.hears", Shape.TEXT, "none") for name in ears}

    def speak(self, name: str) -> Callable[[], None]:
        source = self._medium.source(self.mouths[name])
        source.background("speech", SPEECH_DB)
        self.speaking[name] += 1

        def stop() -> None:
            source.background("speech", SPEECH_DB if self.speaking[name] > 1 else None)
            self.speaking[name] -= 1

        return stop

    def update(self) -> None:
        anyone = any(self.speaking.values())
        for listener, ear in self.ears.items():
            gains = ear.gains() if anyone else {}
            heard = []
            for speaker, mouth in self.mouths.items():
                speaks = bool(self.speaking[speaker])
                hears = speaks and speaker != listener and gains.get(mouth, 0) >= AUDIBLE
                heard += [self._shown[speaker]] * hears
                if (changes := self.history[speaker, listener])[-1][1:] != (speaks, hears):
                    changes.append((self._scheduler.now, speaks, hears))
            self._records[listener](" ".join(heard) or "none")


class _Meter:
    """Correlates the samples at each ear with those at each mouth, a tenth of a second at a time."""

    def __init__(self, medium: AudioMedium, voices: Voices) -> None:
        self._speaking = voices.speaking
        self._speech: dict[str, Samples] = {name: np.zeros(BLOCK) for name in voices.mouths}
        self._counts = dict.fromkeys(voices.ears, 0)
        self._sums: dict[tuple[str, str], dict[int, Samples]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(3))
        )
        for name, mouth in voices.mouths.items():
            medium.tap(mouth, partial(self._say, name))
        for name, ear in voices.ears.items():
            medium.tap(ear, partial(self._hear, name))

    def gain(self, speaker: str, listener: str, start: Nanos, end: Nanos) -> float:
        """Return how much of the speaker's voice, as an amplitude, is in what the listener heard."""
        first, last = (at * RATE // SECOND // _SLICE for at in (start, end))
        slices = [sums for index, sums in self._sums[speaker, listener].items() if first <= index <= last]
        own, direct, rebroadcast = np.sum([np.zeros(3), *slices], axis=0)
        return float(max(direct, rebroadcast, 0) / own) if own else 0

    def _say(self, name: str, samples: Samples) -> None:
        self._speech[name] = np.concatenate((self._speech[name][-BLOCK:], samples))

    def _hear(self, listener: str, samples: Samples) -> None:
        index = self._counts[listener] // _SLICE
        self._counts[listener] += len(samples)
        for speaker, speech in self._speech.items():
            if self._speaking[speaker] and speaker != listener:
                now, before = speech[BLOCK:], speech[:-BLOCK]
                self._sums[speaker, listener][index] += (now @ now, now @ samples, before @ samples)
