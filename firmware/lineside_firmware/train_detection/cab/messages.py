"""The controller at the train's end of a jointless circuit's messages (TD-13)."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from lineside_firmware.runtime import Controller, Kept, Params
from lineside_firmware.train_detection.circuits import fsk
from lineside_firmware.train_detection.circuits.jointless import FRAME_HOLD
from lineside_firmware.train_detection.signals import BLOCK, SAMPLE_NS, Volts, to_frames, to_volts
from lineside_hal.ports import Channels, Nanos, Safe, SamplesIn, SamplesOut, StateOut, Vital

LOOP_V = 10.0
_NO_FRAME = fsk.Frame(section=0, message=0)


@dataclass(frozen=True)
class TrackMessagesPorts:
    coil: Annotated[SamplesIn, Channels(1), Vital()]
    loop: Annotated[SamplesOut | None, Channels(1)]
    section: Annotated[StateOut[int], Safe(0)]
    """The ID of the jointless section that the train is in, or 0."""
    message: Annotated[StateOut[int], Safe(0)]


class TrackMessagesParams(Params):
    least_a: float = Field(default=0.3, ge=0.05, le=10)
    """The weakest carrier in the rails whose frames are read."""
    reply: int = Field(default=1, ge=1, le=0xFFFF)
    """The message that the train sends, such as its number."""


class TrackMessages(Controller):
    """Shows a jointless section's ID and message, and sends the train's reply.

    A reply names the section that the train has heard, so a neighbouring section that overhears it drops it.
    """

    STATE_VERSION = 1

    ports: TrackMessagesPorts
    params: TrackMessagesParams
    _demodulators: Annotated[list[fsk.Demodulator], Kept("demodulators")]
    _modulator: Annotated[fsk.Modulator, Kept("modulator")]
    _unread: Annotated[Volts, Kept("unread")]
    _unsent_reply: Annotated[Volts, Kept("unsent_reply")]
    _frame: Annotated[fsk.Frame, Kept("frame")]
    _frame_valid_until: Annotated[Nanos, Kept("frame_valid_until")]

    def start(self, now: Nanos) -> None:
        self._demodulators = [fsk.Demodulator(hz) for hz in fsk.TRACK_HZ.values()]
        self._modulator = fsk.Modulator()
        self._unread = self._unsent_reply = np.zeros(0)
        self._frame, self._frame_valid_until = _NO_FRAME, now

    def step(self, now: Nanos) -> None:
        self._unread = np.concatenate((self._unread, to_volts(b"".join(self.ports.coil.received), 1)[:, 0]))
        while len(self._unread) >= BLOCK:
            block, self._unread = self._unread[:BLOCK], self._unread[BLOCK:]
            self._read(block, now)
            self._reply()
        if now >= self._frame_valid_until:
            self._frame = _NO_FRAME
        self.wake_at(self._frame_valid_until)
        self.ports.section.set(self._frame.section)
        self.ports.message.set(self._frame.message)

    def _read(self, block: Volts, now: Nanos) -> None:
        frames = {demodulator: demodulator(block) for demodulator in self._demodulators}
        # The next section's signal comes through a tuned zone too, but it is weaker.
        strongest = max(frames, key=lambda demodulator: demodulator.level_v)
        if (frame := frames[strongest]) is not None and strongest.level_v >= self.params.least_a:
            self._frame, self._frame_valid_until = frame, now + FRAME_HOLD * SAMPLE_NS

    def _reply(self) -> None:
        """Send one block of the reply, and begin a new frame of it when the last has ended."""
        if not len(self._unsent_reply) and self._frame.section:
            reply = fsk.Frame(self._frame.section, self.params.reply)
            self._unsent_reply = self._modulator(fsk.TRAIN_HZ, reply)
        if len(self._unsent_reply) and self.ports.loop is not None:
            self.ports.loop.send(to_frames(LOOP_V * self._unsent_reply[:BLOCK]))
        self._unsent_reply = self._unsent_reply[BLOCK:]
