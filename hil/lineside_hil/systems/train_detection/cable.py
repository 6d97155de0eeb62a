"""One direction of a network link, and the seven threats of EN 50159 on it."""

import hmac
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.sim.scheduler import Scheduler
from lineside_hil.systems.train_detection.hardware import BLOCK

Threat: TypeAlias = Literal[
    "repetition", "deletion", "insertion", "resequencing", "corruption", "delay", "masquerade"
]

LATENCY_NS = 1 * MS
DELAY_NS = 2 * SECOND
MAC_BYTES = 16
"""They end each datagram, as docs/reference/blocks.md lays it out."""
_TAPE = 50


class Cable:
    """A threat does its worst with a tape of earlier messages, which may show a clear track."""

    def __init__(self, scheduler: Scheduler, deliver: Callable[[bytes], None]) -> None:
        self.threats: list[Threat] = []
        self.deliver = deliver
        self.twin = self
        """The other channel's cable, whose messages an insertion brings here."""
        self._scheduler = scheduler
        self._tape: deque[bytes] = deque(maxlen=_TAPE)
        self._latest = b""
        self._kept_back: bytes | None = None

    def carry(self, message: bytes) -> None:
        self._latest = message
        if not self.threats:
            self._tape.append(message)
            self._arrive(message)
            return
        self._tape.rotate(-1)
        old = self._tape[-1] if self._tape else message
        match self.threats[-1]:
            case "repetition":
                self._arrive(old)
            case "insertion":
                self._arrive(self.twin._latest)
                self._arrive(message)
            case "resequencing" if self._kept_back is None:
                self._kept_back = message
            case "resequencing":
                self._arrive(message)
                self._arrive(self._kept_back or b"")
                self._kept_back = None
            case "corruption":
                self._arrive(_spliced(message, old) + message[-MAC_BYTES:])
            case "masquerade":
                body = _spliced(message, old)
                self._arrive(body + hmac.digest(b"not the key", body, "sha256")[:MAC_BYTES])
            case "delay":
                self._arrive(message, DELAY_NS)

    def _arrive(self, message: bytes, after_ns: Nanos = LATENCY_NS) -> None:
        self._scheduler.at(self._scheduler.now + after_ns, partial(self.deliver, message))


def _spliced(message: bytes, old: bytes) -> bytes:
    """Return a report's fresh header with old samples, or any other message with a bit changed.

    The result has no MAC.
    """
    body, samples = message[:-MAC_BYTES], len(message) // (2 * BLOCK) * 2 * BLOCK
    if samples and len(old) == len(message):
        return body[:-samples] + old[-samples - MAC_BYTES : -MAC_BYTES]
    return body[:-1] + bytes((body[-1] ^ 1,))
