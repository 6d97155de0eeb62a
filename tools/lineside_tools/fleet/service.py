"""Takes a board out of service and puts it back, and finds the boards that a rollout has left out."""

import time
from collections.abc import Mapping
from typing import Any

from lineside_boards.client.requests import fetch_segments
from lineside_boards.client.tester import Tester, whoami
from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.recorder import CHANGES
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine
from lineside_tools.bench.changing import POLL_S, settled

START_S = 10
"""How long a board that has been put in service may take to run."""

_ROLLOUT = "a fleet rollout of"
"""It begins the tester's name in a board's log, where a later rollout looks for it. It must not change."""
_OF_THE_BOARD = ("kept", "rolled-back", "change-failed")
"""What a board logs by itself in the course of a change."""


def rollout_name() -> str:
    return f"{_ROLLOUT} {whoami()}"


def status_of(tester: Tester) -> Mapping[str, Any]:
    """Return a board's status. A stall is checked again, as a service that was held up sees one too."""
    status: Mapping[str, Any] = tester.fetch("status")
    if status["about"]["state"] == "stalled":
        time.sleep(2 * POLL_S)
        status = tester.fetch("status")
    return status


def is_held(about: Mapping[str, Any]) -> bool:
    """Return whether a board is in maintenance. The first release says so only by its state."""
    return bool(about.get("held", about["state"] in ("maintenance", "blank", "trial")))


def is_left_by_a_rollout(tester: Tester) -> bool:
    """Return whether a rollout put the board in maintenance, and nobody else has done anything to it since.

    The board's own log is the record, so any computer can finish what another began.
    """
    names = [name for name in tester.fetch("recorder") if name.startswith(CHANGES)]
    for event in reversed(Recording(fetch_segments(tester, names)).events):
        if event.name in _OF_THE_BOARD:
            continue
        if event.name == "maintenance-off" or f" by {_ROLLOUT} " not in event.text:
            return False
        if event.name == "maintenance-on":
            return True
    return False


def take_out(tester: Tester, key: bytes) -> None:
    _run(tester, key, Routine.ENTER)


def put_back(tester: Tester, key: bytes, watch_s: float) -> None:
    """Put a board in service, and refuse to call that done unless it then runs for `watch_s` with no trip."""
    before = settled(tester)
    _run(tester, key, Routine.LEAVE)
    # From a rescue, the board has to start afresh.
    limit_s = before["trial_limit_s"] if before["state"] == "rescue" else START_S
    tester.allow(limit_s)
    deadline = time.monotonic() + limit_s
    while (first := status_of(tester))["about"]["state"] != "running":
        if time.monotonic() > deadline or first["about"]["state"] == "exception":
            raise _not_running(f"its state is {first['about']['state']}")
        time.sleep(POLL_S / 5)
    if cause := watch(tester, first, watch_s):
        raise _not_running(cause)


def watch(tester: Tester, first: Mapping[str, Any], watch_s: float) -> str:
    """Return why a board, which was running when it gave that status, does not go on running that long."""
    deadline = time.monotonic() + watch_s
    while (left_s := deadline - time.monotonic()) > 0:
        time.sleep(min(POLL_S, left_s))
        about = status_of(tester)["about"]
        if about["state"] != "running":
            return f"its state is {about['state']}"
        if about["tag"] != first["about"]["tag"]:
            return "it has restarted"
    return ""


def _not_running(cause: str) -> RefusedError:
    return RefusedError(f"it has left maintenance, but does not run: {cause}", Nrc.CONDITIONS)


def _run(tester: Tester, key: bytes, routine: Routine) -> None:
    def step() -> None:
        tester.unlock(key)
        tester.run(routine)

    tester.persist(step)
