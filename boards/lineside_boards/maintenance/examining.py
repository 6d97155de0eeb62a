"""The service's part in a self-test: it waits until the board can be judged, and has the loop examine it."""

import time
from collections.abc import Callable
from typing import NamedTuple

from lineside_boards.boot.slots import Role
from lineside_boards.maintenance.alarm_delays import watch_ns
from lineside_boards.maintenance.orders import Examination, Order
from lineside_boards.maintenance.parts import Parts
from lineside_boards.recorder.tap import VITAL, Mode
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_hal.ports import MS, SECOND
from lineside_hal.spec import Kind

ANSWER_S = 2.5
"""A request waits this long for the verdict, which is well within any tester's time for an answer."""
POLL_S = 0.02
SETTLE_NS = 2500 * MS
"""After a start or a change of mode, devices have this long to answer and permissions to lapse."""
DELIVERY_NS = SECOND
"""An order reaches the loop, and its answer comes back, within this time and one period."""


class _Asked(NamedTuple):
    number: int
    """The time at which it was ordered, on the monotonic clock."""
    mode: Mode | None


class Examining:
    """`pause` sleeps for that many seconds, and lets other requests be served meanwhile."""

    def __init__(self, parts: Parts, pause: Callable[[float], None]) -> None:
        self._parts, self._pause = parts, pause
        self._asked: _Asked | None = None

    def verdict(self) -> Examination | str:
        """Return a complete examination, or why there can be none.

        If that takes too long, it refuses with BUSY, which every tester answers by asking again.
        """
        answer_by = time.monotonic() + ANSWER_S
        while True:
            awaited = self._awaited()
            if not awaited and (obstacle := self._obstacle()):
                return obstacle
            if not awaited and (found := self._collect()) is not None:
                return found
            if time.monotonic() > answer_by:
                reason = awaited or "the controllers are being rehearsed"
                raise RefusedError(f"the self-test is not finished, since {reason}; ask again", Nrc.BUSY)
            self._pause(POLL_S)

    def _awaited(self) -> str:
        """Return what must end before the board can be judged fairly, if anything."""
        parts, view = self._parts, self._parts.view
        if parts.plan.role is Role.RESCUE or parts.state in ("exception", "shutdown", "stalled"):
            return ""
        if view.mode is Mode.TRIAL or parts.slots().trial:
            return "a change is on trial"
        if parts.state in ("start-up", "in-service"):
            return "the board is starting"
        if view.in_mode_ns < SETTLE_NS and not view.forced and self._is_unsettled():
            return "the board's ports are settling"
        if parts.state == "running" and not view.timing()["overruns"]:
            left_ns = watch_ns(parts.board, in_service=True) - view.steady_ns
            return f"the controllers need {left_ns / SECOND:.1f} s more to raise their alarms" * (left_ns > 0)
        return ""

    def _is_unsettled(self) -> bool:
        view = self._parts.view
        beating = [name for name in view.unsafe() if view.specs[name].kind is Kind.HEARTBEAT]
        awaits_safety = view.mode is Mode.MAINTENANCE and (beating or view.unproved)
        return bool(awaits_safety or view.levels.get(VITAL) or view.invalid_inputs())

    def _obstacle(self) -> str:
        if self._parts.state not in ("running", "maintenance"):
            return f"the board's state is {self._parts.state}"
        return "outputs are forced" if self._parts.view.forced else ""

    def _collect(self) -> Examination | str | None:
        """Order an examination unless one is under way. Return its result, once there is one."""
        parts, asked, now = self._parts, self._asked, time.monotonic_ns()
        found, within_ns = parts.view.examination, parts.board.period_ns + DELIVERY_NS
        is_begun = asked is not None and found.number == asked.number
        # What controllers in service have said is of one moment, and a rehearsal is kept up to date.
        is_old = asked is not None and asked.mode is Mode.IN_SERVICE and now - asked.number > 2 * within_ns
        if asked is None or asked.mode is not parts.view.mode or is_old or (is_begun and found.is_abandoned):
            self._asked = _Asked(now, parts.view.mode)
            parts.order(Order.EXAMINE, now)
            return None
        if not (found.is_complete if is_begun else now - asked.number > within_ns):
            return None
        self._asked = None
        parts.order(Order.EXAMINE, None)
        return found if is_begun else "the control loop did not begin the examination"
