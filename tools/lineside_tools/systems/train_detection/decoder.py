"""Finds a track circuit's codes in a recording of a train's coils, with the cab's own decoder."""

from lineside_firmware.train_detection.cab.codes import CodeDecoder
from lineside_firmware.train_detection.signals import BLOCK, CODE_NAMES, NO_CODE
from lineside_hal.dsp.levels import RATE, Samples
from lineside_tools.audio.decoding import Blocks, Finding, SignalKind

_FLOOR = 10 ** (-70 / 20)
"""Of full scale."""


class TrackCodeDecoder:
    """Finds each change of the track code.

    A channel with no code is ignored. If two have different codes, the more restrictive is given.
    """

    def __init__(self, channels: int, live: bool = False) -> None:
        self._decoders = [CodeDecoder(_FLOOR) for _ in range(channels)]
        self._cut = Blocks(BLOCK, channels)
        self._blocks = 0
        self._shown = NO_CODE

    def feed(self, chunk: Samples) -> list[Finding]:
        found = []
        for block in self._cut(chunk):
            for decoder, samples in zip(self._decoders, block.T, strict=True):
                decoder.feed(samples)
            self._blocks += 1
            codes = {decoder.code for decoder in self._decoders} - {NO_CODE}
            if (code := min(codes, key=CODE_NAMES.index, default=NO_CODE)) != self._shown:
                self._shown = code
                found.append(Finding(self._blocks * BLOCK / RATE, "track-code", {"code": code}))
        return found

    def finish(self) -> list[Finding]:
        return []

    def break_off(self) -> list[Finding]:
        return []


def _describe(found: Finding) -> str:
    return f"code      {found.fields['code']}"


SIGNALS = [
    SignalKind(
        name="track-code",
        source="a track circuit",
        sought="track code",
        decoder=TrackCodeDecoder,
        describe=_describe,
    )
]
