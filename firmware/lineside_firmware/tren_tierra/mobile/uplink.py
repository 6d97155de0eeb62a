"""Sends the train's telegrams, each under the pilot tone that makes a post pass them on (TT-40)."""

from collections.abc import Callable
from enum import Enum, auto
from zlib import crc32

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.service import RECEIPT_WITHIN_NS, TAIL_NS, TRIES, Receipt, Service, Up
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import TRAIN_TO_GROUND
from lineside_hal.ports import MS, ModemOut, Nanos

LEAD_NS = 250 * MS
"""Of pilot tone before a telegram, for a post to hear it and select its radio."""
SLOT_NS = 300 * MS
"""Longer than one train's pilot takes to remove the FCT that another hears."""
MAX_WAITING = 8


class _State(Enum):
    RESTING = auto()
    BACKING_OFF = auto()
    WAITING_FOR_FCT = auto()
    SENDING = auto()


def described(message: Service) -> str:
    return f'text "{message.text}"' if message.text else TRAIN_TO_GROUND[message.code]


class Uplink:
    """A message waits for a free channel, and is repeated until its receipt. An answer goes at once."""

    def __init__(
        self, modem: ModemOut, busy_ns: Nanos, wake_at: WakeAt, log: Callable[[str, str], None]
    ) -> None:
        self.messages: list[Service] = []
        self.keyed = self.sounding = False
        """Whether it needs the pilot tone, and whether it needs the microphone off."""
        self._modem = modem
        self._busy_ns = busy_ns
        self._log = log
        self._state = _State.RESTING
        self._tries = 0
        self._frames: list[bytes] = []
        self._sent_by: Nanos = 0
        self._next, self._lead, self._tail = (Deadline(wake_at) for _ in range(3))

    def add(self, message: Service) -> bool:
        """Return False if there is no room."""
        if message not in self.messages:
            if len(self.messages) >= MAX_WAITING and message.code != Up.ACKNOWLEDGED:
                return False
            # An acknowledgement waits for as long as it must, so it keeps behind the rest.
            self.messages.append(message)
            if self._state is not _State.SENDING and len(self.messages) > 1 and self._is_patient:
                self.messages.append(self.messages.pop(0))
                self._state, self._tries = _State.RESTING, 0
        return True

    def answer(self, message: Receipt | Service, now: Nanos) -> None:
        self._queue(service.to_frames(message), now)

    def confirm(self, receipt: Receipt) -> None:
        if self._tries and receipt == Receipt(self.messages[0].train, self.messages[0].code):
            self._finish("delivered", f"delivered: {described(self.messages[0])}")

    def withdraw(self, code: Up) -> None:
        if self.messages and self.messages[0].code == code:
            if self._state is _State.SENDING:
                self.silence()
            self._state, self._tries = _State.RESTING, 0
        self.messages = [message for message in self.messages if message.code != code]

    def silence(self) -> None:
        """Leave the air at once. A message that was on it has used a try."""
        self._modem.cancel()
        self._frames, self._sent_by = [], 0
        self._tail.set(0)
        if self._state is _State.SENDING:
            self._next.set(0)

    def step(self, may_send: bool, why_not: str, now: Nanos) -> None:
        if self.messages:
            self._advance(may_send, why_not, now)
        if self._frames and self._lead.passed(now):
            for frame in self._frames:
                self._modem.send(frame)
            self._frames = []
        self.sounding = not self._tail.passed(now)
        self.keyed = self.sounding or self._state is _State.SENDING

    @property
    def _is_patient(self) -> bool:
        return self.messages[0].code == Up.ACKNOWLEDGED

    def _advance(self, may_send: bool, why_not: str, now: Nanos) -> None:
        message = self.messages[0]
        if self._state is _State.SENDING and self._next.passed(now):
            if self._tries >= TRIES:
                return self._finish("not-delivered", f"NOT DELIVERED: {described(message)}: no answer")
            # Two trains that began together must not do so again.
            slots = crc32(f"{message.train}{self._tries}".encode()) // 7 % 4
            self._enter(_State.BACKING_OFF, now + (2 + slots) * SLOT_NS)
        if self._state is _State.RESTING or (self._state is _State.BACKING_OFF and self._next.passed(now)):
            self._enter(_State.WAITING_FOR_FCT, now + self._busy_ns)
        if self._state is _State.WAITING_FOR_FCT:
            if may_send:
                self._tries += 1
                self._queue(service.to_frames(message), now)
                self._enter(_State.SENDING, self._sent_by + RECEIPT_WITHIN_NS)
            elif not self._is_patient and self._next.passed(now):
                self._finish("refused", f"REFUSED: {described(message)}: {why_not}")
        return None

    def _queue(self, frames: list[bytes], now: Nanos) -> None:
        if self._tail.passed(now):
            self._sent_by = now + LEAD_NS
            self._lead.set(self._sent_by)
        self._frames += frames
        self._sent_by = max(self._sent_by, now) + len(frames) * MODEM.frame_ns
        self._tail.set(self._sent_by + TAIL_NS)

    def _finish(self, name: str, text: str) -> None:
        self.messages.pop(0)
        self._state, self._tries = _State.RESTING, 0
        self._log(name, text)

    def _enter(self, state: _State, until: Nanos) -> None:
        self._state = state
        self._next.set(until)
