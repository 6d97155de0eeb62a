"""What the launcher starts, from a slot: `python -m lineside_tools.launched BACKEND LINKS HOME ROLE PIPE`.

An older launcher will run newer firmware, so these arguments stay as they are.
"""

import json
import os
import sys
from pathlib import Path

from lineside_boards.boot import processes
from lineside_boards.boot.home import Home
from lineside_boards.boot.lifeline import Lifeline
from lineside_boards.boot.slots import Role


def main(backend: str, links: str, home: str, role: str, pipe: str) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    processes.open_standard_streams()
    processes.wake_when_orphaned()
    lifeline = Lifeline(int(pipe))
    try:
        from lineside_boards.maintenance.plan import Plan
        from lineside_boards.maintenance.retired_keys import held_unless_signed

        plan = Plan.launched(Home(Path(home)), Role(role), backend, json.loads(links))
        plan = held_unless_signed(plan, Home(Path(home)))
        if backend == "sim" or plan.role is Role.RESCUE:
            from lineside_tools.onboard import on_sim

            on_sim.run(plan, None, lifeline)
            return 0
        from lineside_tools.onboard import on_linux

        return 0 if on_linux.run(plan.board(), None, False, plan, lifeline) else 1
    except Exception as error:
        lifeline.say("status", text := f"{type(error).__name__}: {error}")
        processes.tell(f"error: {text}")
        return 2


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
