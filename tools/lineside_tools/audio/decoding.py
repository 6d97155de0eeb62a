"""What the decoders of all the signals share."""

import copy
from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from lineside_hal.dsp.levels import Samples

_SAME_START_S = 0.045
"""Two readings of one signal start closer than this, which is half a telegram."""


class Found(NamedTuple):
    """Something that a decoder found in a recording."""

    t: float
    type: str
    fields: Mapping[str, str | float | bool | list[str]]


class Decoder(Protocol):
    """Finds one kind of signal."""

    def feed(self, chunk: Samples) -> list[Found]:
        """Take the next samples, and return the findings that are ready."""

    def finish(self) -> list[Found]:
        """Return the remaining findings, since the recording has ended."""

    def break_off(self) -> list[Found]:
        """Return the remaining findings that no later sample could change. Nothing may be fed after it."""


class PausingDecoder:
    """A decoder whose findings need not wait for a pause to end.

    At a pause a copy of the decoder is broken off. The decoder itself never learns of the pause, so a
    signal that the pause interrupts is still read whole. What the copy gave is not given again.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._given_early: list[Found] = []

    def feed(self, chunk: Samples) -> list[Found]:
        return self._new(self._decoder.feed(chunk), is_final=True)

    def pause(self, held_back: Samples) -> list[Found]:
        trial = copy.deepcopy(self._decoder)
        early = self._new(trial.feed(held_back) + trial.break_off(), is_final=False)
        self._given_early += early
        return early

    def finish(self) -> list[Found]:
        return self._new(self._decoder.finish(), is_final=True)

    def _new(self, findings: list[Found], is_final: bool) -> list[Found]:
        new = []
        for found in findings:
            early = next((each for each in self._given_early if _repeats(found, each)), None)
            if early is None:
                new.append(found)
            elif is_final:
                self._given_early.remove(early)
        return new


def _repeats(found: Found, early: Found) -> bool:
    """Return whether `found` adds nothing to a finding that was given early."""
    if found.type != early.type or abs(found.t - early.t) > _SAME_START_S:
        return False
    if found.type == "tone":
        return found.fields["name"] == early.fields["name"]
    return found.fields == early.fields or found.fields.get("crc_ok") is False


class Blocks:
    """Cuts chunks of any length into blocks of one, and keeps what is left over for the next."""

    def __init__(self, size: int, channels: int) -> None:
        self._size = size
        self._held: Samples = np.zeros((0, channels))

    def __call__(self, chunk: Samples) -> list[Samples]:
        samples, size = np.concatenate((self._held, chunk)), self._size
        whole = len(samples) // size * size
        self._held = samples[whole:]
        return [samples[start : start + size] for start in range(0, whole, size)]
