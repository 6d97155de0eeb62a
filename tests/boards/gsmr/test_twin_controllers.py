"""Two controllers of one type on a board keep their alarms apart."""

import pytest

from lineside_boards.board_file import parse_board
from lineside_boards.events.known import KnownEvents
from lineside_firmware.maintenance.troubles import Troubles
from lineside_hal.ports import SECOND
from lineside_hil import World

BOARD = """
format = 1
[controllers.east]
type = "repeater-alarms"
repeaters = ["r1", "r2"]
[controllers.west]
type = "repeater-alarms"
repeaters = ["r3"]
names = { repeater_alarms = "west_alarms", master_unit_ok = "west_master_ok" }
[ports]
master_unit_ok = "GPIO4"
west_master_ok = "GPIO8"
r1_ok = "GPIO5"
r2_ok = "GPIO6"
r3_ok = "GPIO7"
"""


@pytest.mark.parametrize(
    ("restored", "left", "subject"),
    [("r1_ok", "r2_ok", "east, r2"), ("master_unit_ok", "west_master_ok", "west, master-unit")],
)
def test_restoring_one_leaves_the_other_active(restored, left, subject):
    board, world = parse_board(BOARD, "twins"), World()
    sim = world.simulate("site", board)
    for port in board.wires:
        sim.set(port, port not in (restored, left))
    world.run_until(3 * SECOND)
    sim.set(restored, True)
    world.run_until(7 * SECOND)
    troubles = Troubles(KnownEvents(board.controller_types()).find)
    for event in world.trace.events:
        troubles.note(event)
    assert troubles.entries["site-alarm"].count == 2
    assert [each.subject for each in troubles.active()] == [subject]
