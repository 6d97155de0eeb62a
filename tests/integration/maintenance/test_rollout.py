"""A rollout to real board processes, in which one rolls back, one is silent, and the tester is killed."""

import json
import os
import signal
import subprocess
from pathlib import Path

from lineside_boards.boot.slots import Slots
from testkit.maintenance.board_processes import ECHO
from testkit.processes import LINESIDE, eventually

ECHO_FILE = "lineside_firmware/bring_up/echo.py"
STRICTER = (ECHO_FILE, "default=100, ge=10,", "default=100, ge=50,")


def test_every_board_ends_wholly_old_or_new_and_the_table_is_true(run, cli, site):
    boards = {name: run() for name in ("first", "second", "odd", "last", "silent")}
    Path("sites.csv").write_text(
        "name,link\n" + "".join(f"{name},{each.link}\n" for name, each in boards.items())
    )
    # The new release refuses a setting that only this board has.
    for command in ("maintenance on", "config set controllers.echo.status_ms=20", "maintenance off"):
        assert cli(*command.split(), "--link", boards["odd"].link).status == 0
    assert cli("fleet", "status", "sites.csv").status == 0
    boards["silent"].cut_power()
    Path("2.bundle").write_bytes(site.bundle("2", ECHO, [STRICTER]))
    command = ["fleet", "flash", "2.bundle", "sites.csv", "--take-out-of-service", "--json"]
    command += ["--at-once", "1", "--watch", "0.2", "--wait", "1"]

    with subprocess.Popen([*LINESIDE, *command]) as tester:
        eventually(lambda: Slots(boards["second"].home).state().trial, timeout_s=60)
        os.kill(tester.pid, signal.SIGKILL)
    eventually(lambda: boards["second"].fetch("about")["state"] == "maintenance", timeout_s=60)
    ran = cli(*command)

    rows = {row["name"]: row for row in json.loads(ran.out)["boards"]}
    assert ran.status == 1
    assert [(row["result"], row["version"]) for row in rows.values()] == [
        ("unchanged", "2"),
        ("changed", "2"),
        ("rolled-back", "0.0.0"),
        ("not-started", "0.0.0"),
        ("silent", None),
    ]
    assert "status_ms" in rows["odd"]["detail"]
    for name, board in boards.items():
        state = Slots(board.home).state()
        assert (state.current.version, state.trial, board.home.held) == (
            rows[name]["version"] or "0.0.0",
            None,
            False,
        )
        if name != "silent":
            assert (rows[name]["state"], board.fetch("about")["state"]) == ("running", "running")
