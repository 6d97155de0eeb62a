"""What the operator of one band has in hand: trains that wait, orders not yet acknowledged, repeaters."""

from collections.abc import Callable, Iterator

from lineside_firmware.blocks import WakeAt
from lineside_firmware.tren_tierra.centre.settings import BandParams
from lineside_firmware.tren_tierra.messages import Short
from lineside_firmware.tren_tierra.service import ORDERS, Down, Service, Up
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN, TRAIN_TO_GROUND
from lineside_hal.ports import Nanos, from_s

MAX_TRAINS = 100
"""Beyond this many, the oldest entry of a list gives way. Each is in the log."""

_WANTS_A_CALL = (Up.SPEAK, Up.STAFF, Up.TELEPHONE)


def described(message: Service | Short) -> str:
    if isinstance(message, Short):
        return str(message)
    names: dict[int, str] = {
        Down.TEXT: f'text "{message.text}"',
        Down.SPEECH: "call",
        Down.IDLE: "end of call",
    }
    return f"{names.get(message.code) or GROUND_TO_TRAIN[message.code]} to {message.train}"


class Desk:
    def __init__(self, params: BandParams, wake_at: WakeAt, log: Callable[[str, str], None]) -> None:
        self.waiting: dict[str, int] = {}
        """The trains that have asked for a call, oldest first, with how they asked."""
        self.repeaters: set[int] = set()
        self._unacknowledged: dict[tuple[str, int], Nanos | None] = {}
        """When the operator is to be warned, or None once that is done."""
        self._patience_ns = from_s(params.acknowledge_s)
        self._wake_at = wake_at
        self._log = log

    def step(self, now: Nanos) -> None:
        for (train, code), due in self._unacknowledged.items():
            if due is not None and now >= due:
                self._unacknowledged[train, code] = None
                self._log("not-acknowledged", f"NOT ACKNOWLEDGED: {described(Service(train, code))}")
            elif due is not None:
                self._wake_at(due)

    def received(self, message: Service) -> None:
        train, code = message.train, message.code
        if code == Up.ACKNOWLEDGED:
            for order in [order for order in self._unacknowledged if order[0] == train]:
                del self._unacknowledged[order]
                self._log("acknowledged", f"the driver of {train} acknowledges: {GROUND_TO_TRAIN[order[1]]}")
            return
        if code in _WANTS_A_CALL:
            self.waiting[train] = code
            if len(self.waiting) > MAX_TRAINS:
                del self.waiting[next(iter(self.waiting))]
        self._log(
            "message",
            f"from {train}: " + (f'text "{message.text}"' if message.text else TRAIN_TO_GROUND[code]),
        )

    def delivered(self, message: Service, now: Nanos) -> None:
        if message.code == Down.SPEECH:
            self.waiting.pop(message.train, None)
            return
        self._log("delivered", f"delivered: {described(message)}")
        if message.code in ORDERS:
            self._unacknowledged[message.train, message.code] = now + self._patience_ns
            if len(self._unacknowledged) > MAX_TRAINS:
                del self._unacknowledged[next(iter(self._unacknowledged))]

    def note_repeater(self, post: int, repeating: bool, tell: bool) -> None:
        (self.repeaters.add if repeating else self.repeaters.discard)(post)
        if tell:
            self._log("repeater", f"post {post} is {'a repeater' if repeating else 'not a repeater'}")

    def lines(self) -> Iterator[str]:
        yield from (f"waiting: {train} {TRAIN_TO_GROUND[code]}" for train, code in self.waiting.items())
        yield from (f"not acknowledged: {described(Service(*order))}" for order in self._unacknowledged)
        yield from (f"repeater: post {post}" for post in sorted(self.repeaters))
