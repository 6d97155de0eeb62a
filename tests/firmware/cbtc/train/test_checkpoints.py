"""The states of a train and a station that the released samples happen not to show."""

import json

import pytest

from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.doors import PlatformHazard
from lineside_firmware.cbtc.format_1 import CHECKPOINTS
from lineside_firmware.runtime.state import restore_state, save_state
from testkit.cbtc.carborne_bench import HILL, Train
from testkit.checkpoints import differences


def upgraded(kind, **fields):
    CHECKPOINTS[kind](fields)
    return fields


@pytest.mark.parametrize("cause", [None, *BrakeCause])
def test_format_1_held_the_cause_of_braking_as_its_sentence(cause):
    assert upgraded("carborne.protection:Protection", why=cause.in_words if cause else "")["cause"] == cause


def test_format_1_held_each_platforms_hazard_as_its_sentence():
    faults = ["", "an intrusion on the track", "an emergency door is open", "its doors are not locked"]
    hazards = upgraded("doors:PlatformDoors", faults=dict(zip("abcd", faults, strict=True)))["hazards"]
    assert list(hazards.values()) == [None, *PlatformHazard]


@pytest.mark.parametrize(("refused", "rejection"), [("", None), ("unauthentic", "unauthentic")])
def test_format_1_held_no_rejection_as_empty_text(refused, rejection):
    peer = upgraded("network:Peer", refused=refused, data="5b5d", due=7)
    assert (peer["rejection"], peer["outgoing"], peer["repeat_at"]) == (rejection, "5b5d", 7)


def test_a_sliding_train_is_restored_whole_even_on_a_line_that_its_board_file_lacks():
    train = Train("atpm", line=HILL).authorise(900, lies=[(0, True)], restrictions=[(400, 600, 18)])
    train.handle = 300
    train.reach(2).spin_m = -0.3
    assert not train.run(1).authorise(None).is_released
    other = Train("standby")
    other.log[:] = train.log
    running, restored = (each.units["a"].controller for each in (train, other))
    restore_state(restored, json.loads(json.dumps(save_state(running))))
    assert restored._sensing.position._graph.line.gradient == HILL.gradient
    assert restored._protection.envelope._graph is restored._database.graph
    assert list(differences(running, restored, "unit", {})) == []
