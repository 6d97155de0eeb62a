"""Works on several boards at once, but never twice on one cable."""

import threading
from collections.abc import Callable, Collection, Sequence
from typing import TypeVar

Job = TypeVar("Job")

_POLL_S = 0.1
"""A wait with no end could not be interrupted on Windows."""


def work_through(
    jobs: Sequence[Job],
    work: Callable[[Job], None],
    cables: Callable[[Job], Collection[str]],
    at_once: int,
    on_interrupt: Callable[[], None] | None = None,
) -> None:
    """Start each job in order, as soon as its cables are free.

    With `on_interrupt`, the first Ctrl-C only calls that, and the work goes on.
    """
    waiting, busy, errors = list(jobs), set[str](), list[BaseException]()
    changed = threading.Condition()
    workers = min(at_once, len(jobs))

    def take() -> Job | None:
        with changed:
            while waiting and not errors:
                for place, job in enumerate(waiting):
                    if busy.isdisjoint(cables(job)):
                        busy.update(cables(job))
                        return waiting.pop(place)
                changed.wait()
        return None

    def serve() -> None:
        nonlocal workers
        while (job := take()) is not None:
            try:
                work(job)
            except BaseException as error:
                errors.append(error)
            with changed:
                busy.difference_update(cables(job))
                changed.notify_all()
        with changed:
            workers -= 1
            changed.notify_all()

    for _ in range(workers):
        threading.Thread(target=serve, name="fleet", daemon=True).start()
    while workers:
        try:
            with changed:
                changed.wait_for(lambda: not workers, _POLL_S)
        except KeyboardInterrupt:
            if on_interrupt is None:
                raise
            on_interrupt()
            on_interrupt = None
    if errors:
        raise errors[0]
