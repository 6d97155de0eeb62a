"""Finds Tren-Tierra telegrams and tones in a recording, with the boards' own DSP."""

import math
from dataclasses import replace

import numpy as np

from lineside_firmware.tren_tierra import messages, service
from lineside_firmware.tren_tierra.signals import MODEM, TONES
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN, TRAIN_TO_GROUND, Telegram
from lineside_hal.dsp.fsk import FskReceiver
from lineside_hal.dsp.levels import BLOCK, RATE, Samples
from lineside_hal.dsp.spectrum import VOICE_BAND, Spectrum
from lineside_hal.dsp.tones import ToneDetector
from lineside_hal.ports import SECOND
from lineside_tools.audio.decoding import Finding, SignalKind

# A recording has no nominal level, so only its shape can say what is a signal.
_MODEM = replace(MODEM, threshold_db=-100)
_TONES = {name: replace(tone, threshold_db=-80) for name, tone in TONES.items()}

_FRAME_S = MODEM.frame_ns / SECOND
_BIT_S = 1 / MODEM.bit_rate
_SETTLE_S = 0.3
"""Longer than anything takes to be noticed, on any channel."""


def meaning(frame: bytes) -> str:
    return _meaning(*Telegram.inspect(frame))


def _meaning(telegram: Telegram, crc_ok: bool) -> str:
    if not crc_ok:
        return "unknown: the CRC is bad"
    if telegram.address[0] >= "C" and (message := messages.from_frame(telegram.to_frame())):
        return f"supervision: {message}"
    down, up = GROUND_TO_TRAIN.get(telegram.code), TRAIN_TO_GROUND.get(telegram.code)
    if down and up and down != up:
        return f"{down}; from a train, {up}"
    own = service.own_meaning(telegram.code)
    return down or up or "unknown code" + (f"; in Lineside, {own}" if own else "")


class _Channel:
    """The receiver and the tone detectors of one audio channel."""

    def __init__(self) -> None:
        self.receiver = FskReceiver(_MODEM)
        self.detectors = [ToneDetector(tone) for tone in _TONES.values()]
        self.spectrum = Spectrum([VOICE_BAND, *(w for detector in self.detectors for w in detector.weights)])


class UicDecoder:
    """Finds telegrams and tones.

    Channels are decoded apart, since a mix of them could cancel. What both carry is reported once.

    Findings come in order of their start. If `live`, a telegram does not wait for a tone to end.
    """

    def __init__(self, channels: int, live: bool = False) -> None:
        self._channels = [_Channel() for _ in range(channels)]
        self._live = live
        self._samples = self._blocks = 0
        self._tones_since: dict[str, float] = {}
        self._hearing = dict.fromkeys(_TONES, 0)
        """How many channels carry each tone."""
        self._waiting: list[Finding] = []

    def feed(self, chunk: Samples) -> list[Finding]:
        self._samples += len(chunk)
        self._decode(chunk)
        horizon_s = min(
            [self._samples / RATE - _SETTLE_S, *(() if self._live else self._tones_since.values())]
        )
        return self._release(horizon_s)

    def finish(self) -> list[Finding]:
        self._decode(np.zeros((round(_SETTLE_S * RATE), len(self._channels))))
        return self._release(math.inf)

    def break_off(self) -> list[Finding]:
        """Return the tones that have ended, and the telegrams whose every bit has come."""
        ended = [found for found in self._waiting if found.type == "tone"]
        return [found for found in self.finish() if found in ended or self._is_whole_telegram(found)]

    def _is_whole_telegram(self, found: Finding) -> bool:
        # A frame that is cut off can still fit, with a guess for its last bit. A good CRC bears that out.
        leeway_s = _BIT_S * (2 if found.fields.get("crc_ok") else 0.25)
        return found.type == "telegram" and found.at_s + _FRAME_S <= self._samples / RATE + leeway_s

    def _decode(self, chunk: Samples) -> None:
        changes: list[tuple[int, bool, str, int]] = []
        for channel, samples in zip(self._channels, chunk.T, strict=True):
            for frame, end in channel.receiver.feed(samples):
                self._note_frame(frame, max(0, end / RATE - _FRAME_S))
            totals, *columns = channel.spectrum.table(samples).T
            for name, detector, *own in zip(
                _TONES, channel.detectors, columns[::2], columns[1::2], strict=True
            ):
                changes += ((at, not heard, name, lag) for at, heard, lag in detector.changes(totals, *own))
        for at, ended, name, lag in sorted(changes):
            self._note_tone(name, not ended, self._blocks + at + 1 - lag)
        self._blocks += len(totals)

    def _note_tone(self, name: str, heard: bool, block: int) -> None:
        at_s = min(max(0, (block - 0.3) * BLOCK), self._samples) / RATE
        self._hearing[name] += 1 if heard else -1
        if heard:
            self._tones_since.setdefault(name, at_s)
        elif not self._hearing[name]:
            since_s = self._tones_since.pop(name)
            self._waiting.append(
                Finding(since_s, "tone", {"name": name, "duration_s": round(at_s - since_s, 2)})
            )

    def _note_frame(self, frame: bytes, at_s: float) -> None:
        telegram, crc_ok = Telegram.inspect(frame)
        fields: dict[str, str | float | bool] = {
            "train": telegram.address,
            "code": f"{telegram.code:02X}",
            "meaning": _meaning(telegram, crc_ok),
            "crc_ok": crc_ok,
            "frame": frame.hex().upper(),
        }
        for other in self._waiting[::-1] if len(self._channels) > 1 else ():
            if other.type == "telegram" and abs(other.at_s - at_s) < _FRAME_S / 2:
                if other.fields == fields or not crc_ok:
                    return
                if not other.fields["crc_ok"]:
                    self._waiting.remove(other)
        self._waiting.append(Finding(at_s, "telegram", fields))

    def _release(self, horizon_s: float) -> list[Finding]:
        ready = sorted(
            (found for found in self._waiting if found.at_s < horizon_s), key=lambda found: found.at_s
        )
        self._waiting = [found for found in self._waiting if found.at_s >= horizon_s]
        return ready


def _describe(found: Finding) -> str:
    fields = found.fields
    if found.type == "tone":
        return f"tone      {fields['name']} for {fields['duration_s']:.2f} s"
    crc = f"CRC good  {fields['meaning']}" if fields["crc_ok"] else "CRC BAD"
    return f"telegram  train {fields['train']}  code {fields['code']}  {crc}"


SIGNALS = [
    SignalKind(
        name="uic", source="Tren-Tierra", sought="telegram or tone", decoder=UicDecoder, describe=_describe
    )
]
