"""The controller that reads a coded circuit's code on board a train."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.runtime import Controller, Kept, Params, event
from lineside_firmware.train_detection.cab.codes import CodeDecoder
from lineside_firmware.train_detection.signals import NO_CODE, to_volts
from lineside_hal.ports import MS, Channels, Nanos, Safe, SamplesIn, StateOut, Vital

STALE_NS = 500 * MS
"""After this long with no samples, the code is dropped."""


@dataclass(frozen=True)
class CodeReaderPorts:
    coil: Annotated[SamplesIn, Channels(1), Vital()]
    """The current in the rails ahead of the first axle. Full scale is 128 A."""
    code: Annotated[StateOut[str], Safe(NO_CODE)]


class CodeReaderParams(Params):
    least_a: float = Field(default=0.5, ge=0.05, le=10)
    """The weakest 50 Hz current in the rails that counts as a code."""


class CodeReader(Controller):
    """Shows the code that is in the rails ahead of the train."""

    STATE_VERSION = 1

    ports: CodeReaderPorts
    params: CodeReaderParams
    _decoder: Annotated[CodeDecoder, Kept("decoder")]
    _heard_at: Annotated[Nanos, Kept("heard_at")]

    def start(self, now: Nanos) -> None:
        self._decoder = CodeDecoder(self.params.least_a)
        self._heard_at = now

    def step(self, now: Nanos) -> None:
        before = self._decoder.code
        if frames := b"".join(self.ports.coil.received):
            self._decoder.feed(to_volts(frames, 1)[:, 0])
            self._heard_at = now
        elif now - self._heard_at >= STALE_NS:
            self.start(now)
        self.wake_at(self._heard_at + STALE_NS)
        self.ports.code.set(self._decoder.code)
        if self._decoder.code != before:
            self._code_changed(self._decoder.code)

    @event("track-code")
    def _code_changed(self, code: str) -> str:
        """On a train, the code that is read from the rails has changed."""
        return f"the code is {code}"
