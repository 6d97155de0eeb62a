"""The sending of a train's telegrams, each under the pilot tone that makes a post pass it on (TT-40)."""

from enum import StrEnum
from typing import Annotated
from zlib import crc32

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.mobile.events import MobileEvents
from lineside_firmware.tren_tierra.service import (
    RECEIPT_WITHIN_NS,
    TAIL_NS,
    TRIES,
    FromTrain,
    Receipt,
    ServiceMessage,
)
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.ports import MS, ModemOut, Nanos

LEAD_NS = 250 * MS
"""The pilot tone runs for this long before a telegram, so that a post hears it and selects its radio."""
SLOT_NS = 300 * MS
"""The unit of a back-off. It is longer than one train's pilot takes to remove the FCT that another hears."""
BACK_OFF_SLOTS = (2, 3, 4, 5)
MAX_WAITING = 8

_CRC_DIVISOR = 7
"""A CRC is linear, so without a division two trains whose slots matched once would match at every try."""


class _State(StrEnum):
    """How far the first message in the queue has got."""

    IDLE = "idle"
    BACKING_OFF = "backing-off"
    WAITING_FOR_FCT = "waiting-for-fct"
    SENDING = "sending"


class Uplink(Part):
    """A train's queue of messages for the centre.

    A message waits for a free channel, and is repeated until its receipt comes. An answer goes at once.
    """

    needs_pilot: Annotated[bool, Kept("needs_pilot")]
    needs_silence: Annotated[bool, Kept("needs_silence")]
    """Whether the microphone must be off, because a telegram is on the air."""
    _messages: Annotated[list[ServiceMessage], Kept("messages")]
    _state: Annotated[_State, Kept("state")]
    _state_end: Annotated[Deadline, Kept("state_end")]
    _tries: Annotated[int, Kept("tries")]
    _frames: Annotated[list[bytes], Kept("frames")]
    """The frames that wait for the end of the pilot's lead."""
    _sent_by: Annotated[Nanos, Kept("sent_by")]
    _lead_end: Annotated[Deadline, Kept("lead_end")]
    _tail_end: Annotated[Deadline, Kept("tail_end")]

    def __init__(self, modem: ModemOut, busy_ns: Nanos, wake_at: WakeAt, events: MobileEvents) -> None:
        self._modem = modem
        self._busy_ns = busy_ns
        self._events = events
        self.needs_pilot = self.needs_silence = False
        self._messages = []
        self._state, self._tries = _State.IDLE, 0
        self._frames, self._sent_by = [], 0
        self._state_end, self._lead_end, self._tail_end = (Deadline(wake_at) for _ in range(3))

    def add(self, message: ServiceMessage) -> bool:
        """Queue a message, and return whether there was room for it."""
        if message not in self._messages:
            if len(self._messages) >= MAX_WAITING and message.code != FromTrain.ACKNOWLEDGED:
                return False
            self._messages.append(message)
            # An acknowledgement waits for as long as it must, so it keeps behind the rest.
            if self._state is not _State.SENDING and len(self._messages) > 1 and self._is_acknowledging:
                self._messages.append(self._messages.pop(0))
                self._state, self._tries = _State.IDLE, 0
        return True

    def answer(self, message: Receipt | ServiceMessage, now: Nanos) -> None:
        """Send a message once, without waiting for a free channel."""
        self._queue_frames(service.to_frames(message), now)

    def take_receipt(self, receipt: Receipt) -> None:
        if self._tries and receipt == Receipt(self._messages[0].train, self._messages[0].code):
            message = self._remove_first()
            self._events.delivered(message.code, message.text)

    def withdraw(self, code: FromTrain) -> None:
        """Drop every message with that code, even one that is on the air."""
        if self._messages and self._messages[0].code == code:
            if self._state is _State.SENDING:
                self.silence()
            self._state, self._tries = _State.IDLE, 0
        self._messages = [message for message in self._messages if message.code != code]

    def silence(self) -> None:
        """Leave the air at once. A message that was on the air has used one of its tries."""
        self._modem.cancel()
        self._frames, self._sent_by = [], 0
        self._tail_end.set(0)
        if self._state is _State.SENDING:
            self._state_end.set(0)

    def step(self, obstacle: str | None, now: Nanos) -> None:
        """Go on sending. `obstacle` says what keeps the train off the channel, or is None if nothing does."""
        if self._messages:
            self._advance(obstacle, now)
        if self._frames and self._lead_end.passed(now):
            for frame in self._frames:
                self._modem.send(frame)
            self._frames = []
        self.needs_silence = not self._tail_end.passed(now)
        self.needs_pilot = self.needs_silence or self._state is _State.SENDING

    @property
    def _is_acknowledging(self) -> bool:
        return self._messages[0].code == FromTrain.ACKNOWLEDGED

    def _advance(self, obstacle: str | None, now: Nanos) -> None:
        message = self._messages[0]
        if self._state is _State.SENDING and self._state_end.passed(now):
            if self._tries >= TRIES:
                self._remove_first()
                self._events.not_delivered(message.code, message.text)
                return
            self._enter(_State.BACKING_OFF, now + self._back_off_ns(message.train))
        if self._state is _State.IDLE or (self._state is _State.BACKING_OFF and self._state_end.passed(now)):
            self._enter(_State.WAITING_FOR_FCT, now + self._busy_ns)
        if self._state is _State.WAITING_FOR_FCT:
            if obstacle is None:
                self._tries += 1
                self._queue_frames(service.to_frames(message), now)
                self._enter(_State.SENDING, self._sent_by + RECEIPT_WITHIN_NS)
            elif not self._is_acknowledging and self._state_end.passed(now):
                self._remove_first()
                self._events.refused_for_channel(message.code, message.text, obstacle)

    def _back_off_ns(self, train: str) -> Nanos:
        """Return a wait that depends on the train's number, so that two trains do not collide again."""
        choice = crc32(f"{train}{self._tries}".encode()) // _CRC_DIVISOR
        return BACK_OFF_SLOTS[choice % len(BACK_OFF_SLOTS)] * SLOT_NS

    def _queue_frames(self, frames: list[bytes], now: Nanos) -> None:
        if self._tail_end.passed(now):
            self._sent_by = now + LEAD_NS
            self._lead_end.set(self._sent_by)
        self._frames += frames
        self._sent_by = max(self._sent_by, now) + len(frames) * MODEM.frame_ns
        self._tail_end.set(self._sent_by + TAIL_NS)

    def _remove_first(self) -> ServiceMessage:
        self._state, self._tries = _State.IDLE, 0
        return self._messages.pop(0)

    def _enter(self, state: _State, until: Nanos) -> None:
        self._state = state
        self._state_end.set(until)
