"""What the decoders of all the signals share."""

import copy
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from lineside_hal.dsp.levels import Samples
from lineside_tools import plugins

_SAME_START_S = 0.045
"""Two readings of one signal start closer than this, which is half a telegram."""


class Finding(NamedTuple):
    """Something that a decoder found in a recording."""

    at_s: float
    """When it began, from the start of the recording."""
    type: str
    fields: Mapping[str, Any]
    """What `--json` prints of it, beside `t` and `type`."""


class Decoder(Protocol):
    """Finds one kind of signal."""

    def feed(self, chunk: Samples) -> list[Finding]:
        """Take the next samples, and return the findings that are ready.

        The chunk has a row for each sample, at `SAMPLE_RATE`, and a column for each channel.
        """

    def finish(self) -> list[Finding]:
        """Return the remaining findings, since the recording has ended."""

    def break_off(self) -> list[Finding]:
        """Return the remaining findings that no later sample could change. Nothing may be fed after it."""


@dataclass(frozen=True, kw_only=True)
class SignalKind:
    """A kind of signal that `lineside decode --signal NAME` can find."""

    name: str
    source: str
    """Where it comes from, for the help, such as "a track circuit"."""
    sought: str
    """What is looked for, to say that there is none, such as "track code"."""
    decoder: Callable[[int, bool], Decoder]
    """It takes the number of channels, and whether the audio is arriving live."""
    describe: Callable[[Finding], str]
    """It returns a finding as a line for people, without its time."""


def signal_kinds() -> Iterator[tuple[str, SignalKind]]:
    """Yield every system's kinds of signal, with their names."""
    return plugins.contributions("decoder", "SIGNALS", _by_name)


def _by_name(listed: object, plugin: plugins.Plugin) -> dict[str, SignalKind]:
    kinds = plugins.list_of(listed, lambda each: isinstance(each, SignalKind), "SignalKind")
    return {kind.name: kind for kind in kinds}


class PausingDecoder:
    """A decoder whose findings need not wait for a pause to end.

    At a pause a copy of the decoder is broken off. The decoder itself never learns of the pause, so a
    signal that the pause interrupts is still read whole. What the copy gave is not given again.
    """

    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder
        self._given_early: list[Finding] = []

    def feed(self, chunk: Samples) -> list[Finding]:
        return self._new(self._decoder.feed(chunk), is_final=True)

    def pause(self, held_back: Samples) -> list[Finding]:
        trial = copy.deepcopy(self._decoder)
        early = self._new(trial.feed(held_back) + trial.break_off(), is_final=False)
        self._given_early += early
        return early

    def finish(self) -> list[Finding]:
        return self._new(self._decoder.finish(), is_final=True)

    def _new(self, findings: list[Finding], is_final: bool) -> list[Finding]:
        new = []
        for found in findings:
            early = next((each for each in self._given_early if _repeats(found, each)), None)
            if early is None:
                new.append(found)
            elif is_final:
                self._given_early.remove(early)
        return new


def _repeats(found: Finding, early: Finding) -> bool:
    """Return whether `found` adds nothing to a finding that was given early."""
    if found.type != early.type or abs(found.at_s - early.at_s) > _SAME_START_S:
        return False
    if found.type == "tone":
        return found.fields.get("name") == early.fields.get("name")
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
