"""What keeps a cycle on time: priority, locked memory, and no collection inside it."""

import ctypes
import gc
import os
import resource
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from lineside_hal.errors import DeviceError
from lineside_hal.ports import Nanos

SWITCH_INTERVAL_S = 0.0002
"""How long a driver's thread may keep the interpreter from the loop. Python's default is 5 ms."""
COLLECT_AFTER = 2000
"""Objects made and not freed."""

# Pages are locked as they are touched. Locking all that NumPy maps would take several times the memory.
_MCL_CURRENT_FUTURE_ONFAULT = 1 | 2 | 4
_LIMITS = "Run it with the unit from `lineside service`, or allow it in /etc/security/limits.d"


@contextmanager
def entered(priority: int) -> Iterator[list[DeviceError]]:
    """Yield each thing that is not permitted.

    The caller is left one step below `priority`, for the threads that it starts to inherit. Any of them
    can hold the interpreter, so none may be left at an ordinary priority.
    """
    with ExitStack() as undo:
        undo.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(SWITCH_INTERVAL_S)
        yield list(_ask(priority, undo)) if priority else []


def _ask(priority: int, undo: ExitStack) -> Iterator[DeviceError]:
    if set_priority(priority) and set_priority(priority - 1):
        undo.callback(set_priority, 0)
    else:
        cause = f"SCHED_FIFO priority {priority} is not permitted, so other programs can make a cycle late"
        yield DeviceError("not-real-time", cause, f"{_LIMITS} (rtprio)")
    # Under a finite limit, locking could succeed now and make some later allocation fail.
    unlimited = os.geteuid() == 0 or resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    libc = ctypes.CDLL(None)
    if unlimited and libc.mlockall(_MCL_CURRENT_FUTURE_ONFAULT) == 0:
        undo.callback(libc.munlockall)
    else:
        cause = "locking memory is not permitted, so paging can make a cycle late"
        yield DeviceError("not-real-time", cause, f"{_LIMITS} (memlock unlimited)")


def set_priority(priority: int) -> bool:
    """Set the real-time priority of the calling thread. 0 is the ordinary scheduler."""
    try:
        os.sched_setscheduler(0, os.SCHED_FIFO if priority else os.SCHED_OTHER, os.sched_param(priority))
    except OSError:
        return False
    return True


@contextmanager
def collecting_on_request() -> Iterator[None]:
    """Collect garbage only when asked to.

    What start-up made is set aside for good, so that a collection has little to look at.
    """
    gc.disable()
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        gc.enable()


def collect_if_due() -> None:
    if gc.get_count()[0] > COLLECT_AFTER:
        gc.collect()


class Lateness:
    """How late the loop woke for each cycle that it had timed, to the microsecond."""

    _TOP_US = 10_000

    def __init__(self) -> None:
        self._counts: Counter[int] = Counter()
        self._worst_us = 0

    def add(self, late_ns: Nanos) -> None:
        late_us = late_ns // 1000
        self._worst_us = max(self._worst_us, late_us)
        self._counts[min(late_us, self._TOP_US)] += 1

    def __str__(self) -> str:
        median, p99 = (percentile(self._counts, share) for share in (0.5, 0.99))
        return (
            f"{self._counts.total()} timed cycles began late by {median} us at the median, "
            f"{p99} us at the 99th percentile and {self._worst_us} us at worst"
        )


def percentile(counts: Counter[int], share: float) -> int:
    """The least value that has that share of the counts at or below it."""
    remaining = share * counts.total()
    for value in sorted(counts):
        if (remaining := remaining - counts[value]) <= 0:
            return value
    return 0
