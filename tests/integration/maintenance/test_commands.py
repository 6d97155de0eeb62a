"""`lineside command`, to a unit that is a real process."""

import re
from pathlib import Path

import pytest
from udsoncan.exceptions import NegativeResponseException

from lineside_boards.catalogue import shipped_boards
from lineside_firmware.maintenance.protocol import Routine
from lineside_tools.bundles import keys

UNIT = shipped_boards()["track-unit"].read_text().replace("overrun_ms = 200", "overrun_ms = 1000")


@pytest.mark.proves("TD-16", "TD-21", "TD-22")
def test_a_command_needs_the_site_key_is_logged_and_outlives_a_power_cut(run, cli):
    board = run(UNIT)
    ran = cli("command", "kind", "s2", "impulse")
    assert (ran.status, ran.out) == (0, "s2: impulse from now, and occupied until that is proved\n")
    ran = cli("command", "merge s1 s9")
    assert (ran.status, "unknown neighbour 's9'" in ran.err) == (1, True)

    with board.tester() as tester:
        tester.fetch("about")
        with pytest.raises(NegativeResponseException, match="SecurityAccessDenied"):
            tester.run(Routine.COMMAND, text="kind s1 impulse")
    keys.generate(Path("other"))
    assert cli("command", "kind s1 impulse", "--keys", "other").status == 1

    board.cut_power()
    board.start()
    status = cli("command", "status").out.splitlines()
    assert [line.split(", ")[1] for line in status[:2]] == ["coded", "impulse"]
    assert re.search(r"h1_link_a +open", cli("monitor").out)
    log = cli("log", "--changes", "--json").out
    assert "kind s2 impulse, by " in log
    assert "merge s1 s9 was refused" in log
    assert "kind s1" not in log
