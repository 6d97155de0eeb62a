"""Shapes that the release could store in a checkpoint, whether or not the sample recordings show them."""

import pytest

from lineside_firmware.gsmr.cab.channel import AtCommand
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp, ModemMode
from lineside_firmware.gsmr.format_1 import CHECKPOINTS
from lineside_firmware.runtime.stored_forms import load_as


def upgraded(path, **fields):
    CHECKPOINTS[path](fields)
    return fields


def method(name):
    return {"method": name, "of": {}}


def partial(name, *arguments):
    return {"partial": [method(name), *arguments]}


@pytest.mark.parametrize(
    ("callback", "follow_up"),
    [
        (None, None),
        (method("_looked"), FollowUp(Action.READ_STATUS)),
        (method("_tried"), FollowUp(Action.END_EMERGENCY_TRY)),
        (method("_change_groups"), FollowUp(Action.CHANGE_GROUPS)),
        (method("_pushed"), FollowUp(Action.REPORT_UPLINK)),
        (method("_dialled"), FollowUp(Action.CONNECT_DATA)),
        (partial("complain", "holding"), FollowUp(Action.REPORT_FAILURE, "holding")),
        (partial("confirm", "forwarding"), FollowUp(Action.REPORT_OUTCOME, "forwarding")),
        (partial("_sent", "1200"), FollowUp(Action.REPORT_TEXT, "1200")),
        (partial("_explain", "call 1200"), FollowUp(Action.REPORT_CALL_END, "call 1200")),
        (partial("_set_up", 2), FollowUp(Action.CONTINUE_SET_UP, settings_done=2)),
        (partial("_changed", 3, None), FollowUp(Action.CONFIRM_GROUPS, mode=ModemMode(3, None))),
        (partial("_changed", 1, 510), FollowUp(Action.CONFIRM_GROUPS, mode=ModemMode(1, 510))),
    ],
)
def test_each_callback_becomes_a_follow_up(callback, follow_up):
    fields = upgraded("cab.channel:Command", text="A", then=callback, body="3030", lines=["RING"])
    assert load_as(AtCommand, fields) == AtCommand("A", follow_up, body=b"00", lines=["RING"])


def test_the_last_presses_go_to_their_buttons():
    fields = upgraded("cab.radio:CabRadio", pressed_at={"end": 5, "call 1200": 7}, talking={})
    assert fields["buttons"] == {"pressed_at": {"end_button": 5, "controller_button": 7}}


def test_an_identity_is_split_and_an_empty_number_is_none():
    number = {
        "wanted": "",
        "number": "",
        "to_erase": "20047101",
        "asked": "20047101",
        "ask_again": {"due": 1},
    }
    groups = {"shunting": 510, "groups_told": [1, None], "lacking": ["599"], "tell_again": {"due": 2}}
    assert upgraded("cab.identity:Identity", **number, **groups) == {
        "functional_number": {
            "wanted": None,
            "confirmed": None,
            "to_erase": "20047101",
            "asked": "20047101",
            "next_try": {"due": 1},
        },
        "groups": {
            "shunting_group": 510,
            "modem_mode": [1, None],
            "missing_from_sim": ["599"],
            "next_try": {"due": 2},
        },
    }


@pytest.mark.parametrize(("old", "new"), [("", None), ("D*751#1500", "D*751#1500")])
def test_a_data_call_keeps_its_dial_command_and_its_unsent_bytes(old, new):
    fields = upgraded("cab.data:DataCall", dial=old, is_doubted=True, tail="0d", held="41")
    assert fields == {"dial": new, "is_in_doubt": True, "last_received": "0d", "unsent": "41"}
