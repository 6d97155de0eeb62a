"""The launcher as a program: `python -m lineside_tools.launch HOME`. It stays small, since it never exits."""

import json
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from lineside_boards.boot import processes
from lineside_boards.boot.home import Home
from lineside_boards.boot.launcher import Launcher

WATCHDOG_S = 120
"""systemd watches the launcher, and the launcher the board. Unpacking a bundle can take a while."""


def command(home: Path) -> list[str]:
    return [sys.executable, "-P", "-m", "lineside_tools.launch", str(home)]


def launch(
    home: Path, backend: str = "linux", listen: Sequence[str] = (), seconds: float | None = None
) -> None:
    # With -P, a clone in the working folder cannot pass for the slot.
    board = [sys.executable, "-P", "-m", "lineside_tools.launched", backend, json.dumps(listen)]
    launcher = Launcher(Home(home), board, lambda text: processes.tell(f"launcher: {text}"), _reporter())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN or number == signal.SIGTERM:
            signal.signal(number, lambda *_: launcher.stop())
    launcher.run(float("inf") if seconds is None else seconds)


def _reporter() -> Callable[[str], None]:
    if "NOTIFY_SOCKET" not in os.environ:
        return lambda status: None
    from lineside_hal.linux.systemd import Notifier

    notifier, due = Notifier(), 0.0
    notifier.send(READY=1, WATCHDOG_USEC=WATCHDOG_S * 1_000_000)

    def report(status: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + 1
            notifier.send(WATCHDOG=1, STATUS=status)

    return report


if __name__ == "__main__":
    processes.open_standard_streams()
    launch(Path(sys.argv[1]))
