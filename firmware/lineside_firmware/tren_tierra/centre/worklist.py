"""The lists that the operator of one band works from."""

from collections.abc import Iterator
from typing import Annotated

from lineside_firmware.blocks import WakeAt
from lineside_firmware.runtime import Kept, Part
from lineside_firmware.tren_tierra.centre.call_events import CallEvents, described
from lineside_firmware.tren_tierra.centre.settings import BandParams
from lineside_firmware.tren_tierra.service import ORDERS, FromTrain, ServiceMessage, ToTrain
from lineside_firmware.tren_tierra.telegram import TRAIN_TO_GROUND
from lineside_hal.ports import Nanos, from_s

MAX_ENTRIES = 100
"""When a list grows beyond this, its oldest entry is dropped. The log still has each entry."""

_WANTS_A_CALL = (FromTrain.SPEAK, FromTrain.STAFF, FromTrain.TELEPHONE)


class Worklist(Part):
    """The trains that wait for a call, the orders that are not acknowledged yet, and the repeaters."""

    waiting: Annotated[dict[str, int], Kept("waiting")]
    """The trains that have asked for a call, oldest first, each with the code that it sent."""
    repeaters: Annotated[set[int], Kept("repeaters")]
    _unacknowledged: Annotated[dict[ServiceMessage, Nanos | None], Kept("unacknowledged")]
    """Each order, with the time at which the operator is to be warned, or None once that is done."""

    def __init__(self, params: BandParams, wake_at: WakeAt, events: CallEvents) -> None:
        self._acknowledge_within_ns = from_s(params.acknowledge_s)
        self._wake_at = wake_at
        self._events = events
        self.waiting = {}
        self.repeaters = set()
        self._unacknowledged = {}

    def step(self, now: Nanos) -> None:
        """Warn the operator of each order that has gone too long without an acknowledgement."""
        for order, due in self._unacknowledged.items():
            if due is not None and now >= due:
                self._unacknowledged[order] = None
                self._events.not_acknowledged(order.train, order.code)
            elif due is not None:
                self._wake_at(due)

    def note_received(self, message: ServiceMessage) -> None:
        train, code = message.train, message.code
        if code == FromTrain.ACKNOWLEDGED:
            for order in [order for order in self._unacknowledged if order.train == train]:
                del self._unacknowledged[order]
                self._events.acknowledged(train, order.code)
            return
        if code in _WANTS_A_CALL:
            self.waiting[train] = code
            if len(self.waiting) > MAX_ENTRIES:
                del self.waiting[next(iter(self.waiting))]
        self._events.message_received(train, code, message.text)

    def note_delivered(self, message: ServiceMessage, now: Nanos) -> None:
        if message.code == ToTrain.SPEECH:
            self.waiting.pop(message.train, None)
            return
        self._events.delivered(message.train, message.code, message.text)
        if message.code in ORDERS:
            self._unacknowledged[message] = now + self._acknowledge_within_ns
            if len(self._unacknowledged) > MAX_ENTRIES:
                del self._unacknowledged[next(iter(self._unacknowledged))]

    def note_repeater(self, post: int, is_repeater: bool) -> None:
        if is_repeater:
            self.repeaters.add(post)
        else:
            self.repeaters.discard(post)

    def lines(self) -> Iterator[str]:
        """Yield every entry, as the operator is shown it."""
        yield from (f"waiting: {train} {TRAIN_TO_GROUND[code]}" for train, code in self.waiting.items())
        yield from (f"not acknowledged: {described(order)}" for order in self._unacknowledged)
        yield from (f"repeater: post {post}" for post in sorted(self.repeaters))
