from itertools import product

import cantools
import pytest

from lineside_boards.catalogue import shipped_boards
from lineside_hil.rig import Rig
from lineside_hil.simulation import inputs

DBC = shipped_boards()["ald"].with_name("autopilot.dbc")
BOARDS = ["safety", "chronometry", "cml", "rl-a", "rl-b", *(f"ald{car}" for car in range(1, 10))]


def test_the_shipped_dbc_file_is_what_the_command_prints(cli):
    assert cli("dbc").out == DBC.read_text()


def test_cantools_reads_every_boards_frames():
    rig, database, latest = Rig("autopilot", line="test-track"), cantools.database.load_file(DBC), {}
    rig.inject("amplifier-stuck", "ald4", at_s=15)
    rig.run(20.1)
    for board in BOARDS:
        identifier, data = rig.history(f"{board}.bus")[-1][1].split("#")
        message = database.get_message_by_frame_id(int(identifier, 16))
        latest[message.name] = message.decode(bytes.fromhex(data))
    assert latest.keys() == {message.name for message in database.messages}
    chronometry = latest["ChronometryStatus"]
    assert chronometry["speed_mps"] * 3.6 == pytest.approx(rig.value("train.speed_kmh"), abs=1.5)
    assert (chronometry["phase"], chronometry["counter"]) == ("running", 40)
    assert [latest[f"Ald{car}Status"]["isolated"] for car in (3, 4, 5)] == [0, 1, 0]
    assert [latest[f"Rl{unit}Status"]["mode"] for unit in (1, 2)] == ["pa", "off"]
    assert [latest["SafetyStatus"][name] for name in ("am", "vm", "zr", "pna")] == [1, 1, 0, 0]


@pytest.mark.proves("PA-44")
def test_frames_from_a_running_train_cannot_keep_the_brakes_off():
    rig = Rig("autopilot", line="test-track")
    rig.inject("carrier-lost", "carpet", at_s=15)
    rig.run(14.9)
    frames = [rig.history(f"{board}.bus")[-1][1] for board in BOARDS]
    for tenth in range(150, 190):
        for board, frame in product(map(rig._world.board, BOARDS), frames):
            inputs.give(board, board.specs["bus"], inputs.checked(board.specs["bus"], frame), 0)
        rig.run(tenth / 10)
    assert rig.check("stops-short", danger_m=425, by_s=15.45).passed
