"""Kills a process that is flashing and configuring a board, at random moments, and judges each next start.

It is a program of its own because it forks, which the threads of a test run would make unsafe.
"""

import json
import os
import random
import signal
import sys
import time
from pathlib import Path

from lineside_boards.boot.home import Home
from lineside_tools.onboard import provisioning
from testkit.maintenance.board_processes import ECHO, Site
from testkit.maintenance.in_process_board import Direct, running

KILLS = 200


def main(folder):
    site, home, rng = Site(folder / "keys"), Home(folder / "home"), random.Random(1)
    provisioning.set_up(home, provisioning.identity(home, "echo", ECHO, site.folder))
    Direct(home, site.key).flash(site.stub("0"))
    Direct(home, site.key).configure(ECHO + "\n")
    found, span_s, number = {"kills": 0, "old": 0, "new": 0, "wrong": []}, 0.05, 0
    while found["kills"] < KILLS:
        number += 1
        old = running(home)
        if number % 2:
            new = (str(number), f"VERSION = '{number}'", old[2])
            data = site.stub(new[0], files={"filler": rng.randbytes(20_000)})
        else:
            new, data = (*old[:2], f"{ECHO}status_ms = {10 + number}\n"), None
        board = Direct(home, site.key)
        if not (pid := os.fork()):
            try:
                board.flash(data) if data else board.configure(new[2])
                os._exit(0)
            finally:
                os._exit(1)
        time.sleep(rng.uniform(0, span_s))
        os.kill(pid, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        # Only a kill before the end counts. The span follows the machine's speed, to cover all of the change.
        span_s *= 0.9 if status == 0 else 1.02
        first, second = running(home), running(home)
        if (
            status > 0
            or first not in (old, new)
            or second not in (old, new)
            or (status == 0 and second != new)
        ):
            found["wrong"].append([number, status, first, second])
            break
        if status:
            found["kills"] += 1
            found["new" if first == new else "old"] += 1
    print(json.dumps(found))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
