"""The control loop's own clock on a force. No service or tester is needed for a force to end."""

import time
from collections import deque
from collections.abc import Callable, Mapping

from lineside_boards.maintenance.orders import Force, ForceEnd
from lineside_boards.recorder.tap import Mode, Tap
from lineside_firmware.maintenance.io_control import MAX_FORCE_S, SILENCE_S, in_words
from lineside_hal.image import Output, Toggler
from lineside_hal.ports import MS, SECOND, Nanos, from_s

CYCLE_NS = 50 * MS
"""The loop cycles at least this often during a force, so that it soon hears of a release."""
AFTERWARDS_NS = 3 * SECOND
"""It goes on doing so for this long, until permissions have lapsed and the next force may have come."""
_TIME_UP = "its time is up"


class ForceTimer:
    """Decides in each cycle what is forced. Any thread may call `order`, and only the loop calls the rest."""

    def __init__(self, overrun_ns: Nanos, log: Callable[[str, str], None]) -> None:
        self._overrun_ns, self._log = overrun_ns, log
        self._orders: deque[Force] = deque()
        self._force: Force | None = None
        self._ends_at: Nanos = 0
        self._lease_ends_at: Nanos = 0
        self._due: Nanos | None = None
        self._hurries_until: Nanos = 0
        self.ended = ForceEnd()

    def order(self, force: Force) -> None:
        self._orders.append(force)

    def end_any(self, cause: str) -> None:
        """End every force that has been ordered so far. Any thread may call it."""
        self.order(Force(time.monotonic_ns(), {}, cause=cause))

    def before_cycle(self, tap: Tap, now: Nanos) -> None:
        if not (self._orders or self._force):
            return
        # First, so that a renewal which waited through a stall cannot revive the force.
        if self._force is not None and (cause := self._cause_to_end(tap, now)):
            self._end(tap, self._force.number, cause)
        while self._orders:
            self._obey(tap, self._orders.popleft(), now)
        self._hurries_until = now + AFTERWARDS_NS

    def next_cycle(self, now: Nanos, due: Nanos) -> Nanos:
        """Return when the next cycle is due, given when the runtime wants it."""
        if now < self._hurries_until:
            due = min(due, now + CYCLE_NS)
        if self._force is not None:
            self._due = due = min(due, self._ends_at, self._lease_ends_at)
        return due

    def _cause_to_end(self, tap: Tap, now: Nanos) -> str:
        if tap.mode is not Mode.MAINTENANCE or not tap.forced.wanted:
            return "the board left maintenance, or was reset"
        if now >= self._ends_at:
            return _TIME_UP
        if now >= self._lease_ends_at:
            return f"nothing was heard of the tester for {SILENCE_S} s"
        if self._due is not None and now - self._due > self._overrun_ns:
            return "a cycle began late"
        return _device_fault(tap, tap.forced.wanted)

    def _obey(self, tap: Tap, order: Force, now: Nanos) -> None:
        if order.number <= self.ended.number:
            return
        # The loop's own clock need not be the computer's.
        lease_ns = min(order.lease_end - time.monotonic_ns(), SILENCE_S * SECOND)
        if not order.values:
            self._end(tap, order.number, order.cause)
        elif tap.mode is not Mode.MAINTENANCE:
            self._end(tap, order.number, "the board is not in maintenance")
        elif lease_ns <= 0:
            self._end(tap, order.number, "the order reached the control loop too late")
        elif fault := _device_fault(tap, order.values):
            self._end(tap, order.number, fault)
        else:
            if self._force is None or self._force.number != order.number:
                self._ends_at = now + min(order.duration_ns, from_s(MAX_FORCE_S))
            self._force, self._lease_ends_at = order, now + lease_ns
            if order.values != tap.forced.wanted:
                tap.forced.wanted = order.values
                self._log("outputs-forced", f"not safe, since a tester forces {in_words(order.values)}")

    def _end(self, tap: Tap, number: int, cause: str) -> None:
        if self._force is not None:
            self._log("force-ended", f"{', '.join(self._force.values)} released, since {cause}")
        tap.forced.wanted, self._force, self._due = {}, None, None
        self.ended = ForceEnd(number, cause, is_time_up=cause == _TIME_UP)


def _device_fault(tap: Tap, values: Mapping[str, float]) -> str:
    ports = (tap.ports[name] for name in values)
    failed = [port.spec.name for port in ports if isinstance(port, Output | Toggler) and not port.working]
    return f"the device of {', '.join(failed)} has failed" if failed else ""
