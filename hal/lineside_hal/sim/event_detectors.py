"""What the DSP would make of a mix of powers, with the DSP's own thresholds and delays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from lineside_hal.dsp import chord, tones
from lineside_hal.dsp.levels import BLOCK_NS, to_db, to_power
from lineside_hal.dsp.listener import Post
from lineside_hal.ports import ChordTone, Frame, Fsk, Nanos, NoiseLevel, Presence, Signal, Tone, ToneLevel
from lineside_hal.sim.medium import Background
from lineside_hal.sim.scheduler import Scheduler

MIN_FRAME_SNR_DB = -1
"""The voice-band signal-to-noise ratio below which the real receiver soon fails."""

_MODEM_HALF_BAND_HZ = 600
_TONE_BAND_SHARE = 0.05


@dataclass(eq=False)
class Transmission:
    """A modem's frame on its way through the network."""

    fsk: Fsk
    data: bytes
    began_at: Nanos = 0
    finished: bool = False


Mix: TypeAlias = dict[float | Background | Transmission, float]
Detector: TypeAlias = Callable[[Mix, float], None]
"""Takes the mix at its node, and the total power."""


def detector_for(signal: Signal, scheduler: Scheduler, post: Post) -> Detector:
    match signal:
        case Tone():
            return _ToneModel(signal, scheduler, post)
        case ChordTone():
            return _ChordToneModel(signal, scheduler, post)
        case Fsk():
            return _ModemModel(signal, scheduler, post)
        case Presence(threshold_db):
            threshold = to_power(threshold_db)
            return lambda mix, total: post(total >= threshold)
        case ToneLevel(hz):
            return lambda mix, total: post(to_db(mix.get(hz, 0) + _TONE_BAND_SHARE * mix.get("noise", 0)))
        case NoiseLevel(hz):
            return lambda mix, total: post(to_db(total - mix.get(hz, 0)))


class _ToneModel:
    def __init__(self, tone: Tone, scheduler: Scheduler, post: Post) -> None:
        self._hz = tone.hz
        self._threshold = to_power(tone.threshold_db)
        self._alone_ns = tones.alone_blocks(tone) * BLOCK_NS + BLOCK_NS // 2
        self._scheduler = scheduler
        self._post = post
        self._heard = False
        self._remembered_until: Nanos = 0
        self._timer = scheduler.timer(self._flip)
        self._alone_due: Nanos | None = None
        self._shared_due: Nanos | None = None
        post(False)

    def __call__(self, mix: Mix, total: float) -> None:
        power = mix.get(self._hz, 0.0)
        now = self._scheduler.now
        if self._heard:
            if power >= self._threshold * tones.HYSTERESIS:
                self._timer.cancel()
            elif self._timer.due is None:
                self._timer.set(now + tones.RELEASE_BLOCKS * BLOCK_NS + BLOCK_NS // 2)
        elif power >= self._threshold and power >= tones.SHARED_SHARE * total:
            quick = power >= tones.ALONE_SHARE * total or now < self._remembered_until
            self._alone_due = (self._alone_due or now + self._alone_ns) if quick else None
            self._shared_due = self._shared_due or now + tones.SHARED_BLOCKS * BLOCK_NS + BLOCK_NS // 2
            self._timer.set(min(self._shared_due, self._alone_due or self._shared_due))
        else:
            self._alone_due = self._shared_due = None
            self._timer.cancel()

    def _flip(self) -> None:
        self._heard = not self._heard
        self._remembered_until = self._scheduler.now + tones.REMEMBER_BLOCKS * BLOCK_NS
        self._alone_due = self._shared_due = None
        self._post(self._heard)


class _ChordToneModel:
    def __init__(self, tone: ChordTone, scheduler: Scheduler, post: Post) -> None:
        self._tone = tone
        self._scheduler = scheduler
        self._post = post
        self._heard = False
        self._timer = scheduler.timer(self._flip)
        post(False)

    def __call__(self, mix: Mix, total: float) -> None:
        limits = chord.HOLD if self._heard else chord.QUALIFY
        noise = chord.NOISE_SHARE * (total - sum(mix.get(hz, 0.0) for hz in self._tone.chord_hz))
        least = max(to_power(self._tone.threshold_db) * limits.level, noise * limits.over_noise)
        if (mix.get(self._tone.hz, 0.0) >= least) == self._heard:
            self._timer.cancel()
        elif self._timer.due is None:
            self._timer.set(self._scheduler.now + limits.blocks * BLOCK_NS + chord.DELAY_NS)

    def _flip(self) -> None:
        self._heard = not self._heard
        self._post(self._heard)


class _ModemModel:
    """Reads a frame only if it was clear from its first bit to its last."""

    def __init__(self, fsk: Fsk, scheduler: Scheduler, post: Post) -> None:
        self._threshold = to_power(fsk.threshold_db)
        self._centre_hz = (fsk.one_hz + fsk.zero_hz) / 2
        self._fsk = fsk
        self._scheduler = scheduler
        self._post = post
        self._reading: Transmission | None = None

    def __call__(self, mix: Mix, total: float) -> None:
        now = self._scheduler.now
        reading, self._reading = self._reading, None
        if reading is not None and reading.finished:
            self._deliver(reading.data, now)
        for component in mix:
            if isinstance(component, Transmission) and (component is reading or component.began_at == now):
                power = mix[component]
                others = total - power - self._filtered_out(mix)
                if power >= self._threshold and power >= others * to_power(MIN_FRAME_SNR_DB):
                    self._reading = component

    def _filtered_out(self, mix: Mix) -> float:
        return sum(
            power
            for hz, power in mix.items()
            if isinstance(hz, int | float) and abs(hz - self._centre_hz) > _MODEM_HALF_BAND_HZ
        )

    def _deliver(self, data: bytes, now: Nanos) -> None:
        """Apply the real receiver's rules: the last sync bits must match, and the others are filled in."""
        fsk = self._fsk
        sync = int.from_bytes(data[: len(fsk.sync)]) ^ int.from_bytes(fsk.sync)
        if len(data) == fsk.frame_bytes and not sync % (1 << fsk.sync_bits):
            body = int.from_bytes(data[len(fsk.sync) :]) >> fsk.ignored_bits << fsk.ignored_bits
            self._post(Frame(fsk.sync + body.to_bytes(len(data) - len(fsk.sync)), now))
