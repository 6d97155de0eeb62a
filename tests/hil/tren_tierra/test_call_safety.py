"""As test_safety.py, for calls and the power unit: each protection is judged on the plant, then removed."""

import pytest

from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.centre import calls, outgoing
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage
from lineside_firmware.tren_tierra.mobile.radio import Mobile
from lineside_firmware.tren_tierra.mobile.uplink import Uplink
from lineside_firmware.tren_tierra.power.load_switch import LoadSwitch
from lineside_firmware.tren_tierra.supervision.repeater import Repeater
from lineside_hil.rig import Rig
from testkit.permissions import permissions_never_lapse
from testkit.tren_tierra.band_with_mobiles import Railway


def frozen_mobile_leaves_the_air():
    """`near` is the stronger at post 1, so its carrier would mask the emergency there."""
    rig = Railway()
    rig.operator("call band1 near")
    rig.inject("freeze", "near.mobile")
    return rig.hold("third", "emergency").wait(1).hearing().get("band1") == "third"


def frozen_centre_closes_its_gates():
    rig = Railway()
    rig.operator("call band1 near")
    rig.inject("freeze", "centre")
    return "near" not in rig.wait(0.3).hearing()


def frozen_repeater_returns_to_the_line():
    rig = Railway()
    rig.operator("repeater band1 1 on")
    rig.inject("freeze", "post1.supervision")
    return rig.wait(0.3).value("post1.transmits") == "line"


def emergency_is_heard_near_a_repeater():
    rig = Railway()
    rig.operator("repeater band1 1 on")
    return "far" in rig.hold("far", "emergency").wait(1).value("near.hears")


def stop_reaches_a_train_near_a_repeater():
    rig = Railway()
    rig.operator("repeater band1 1 on")
    rig.operator("send band1 near stop", 2)
    return rig.value("near.mobile.stop_lamp")


def stop_overtakes_another_trains_call():
    rig = Railway()
    rig.operator("call band1 far")
    rig.operator("send band1 near stop", 0.5)
    return rig.value("near.mobile.stop_lamp")


def stop_arrives_during_an_emergency():
    rig = Railway().hold("far", "emergency").wait(1)
    rig.operator("send band1 near stop", 0.5)
    return rig.value("near.mobile.stop_lamp")


def old_acknowledgement_does_not_answer_a_new_stop():
    rig = Railway()
    rig.operator("send band1 near slower")
    rig.operator("call band1 far")
    rig.press("near", "acknowledge")
    printed = rig.operator("send band1 near stop", 8)
    assert rig.value("near.mobile.stop_lamp")
    return "acknowledges" not in printed


def overtaken_order_does_not_follow_a_stop():
    rig = Railway()
    rig.operator("call band1 far")
    rig.operator("send band1 near faster")
    rig.operator("send band1 near stop", 8)
    return "run faster" not in rig.printed("near.mobile.console")


def old_order_is_not_delivered():
    rig = Railway()
    rig.operator("general band1")
    rig.operator("send band1 near faster", 61)
    rig.operator("end band1", 3)
    return rig.value("near.mobile.order") == "none"


def receipt_is_not_an_emergency_stop():
    """From a train, the code of an emergency stop means that its staff wish to speak."""
    rig = Railway()
    rig.driver("near", "send staff")
    return not rig.value("near.mobile.stop_lamp")


def stuck_button_does_not_hold_the_band():
    rig = Railway(train=[{"name": "near", "number": "000101", "km": 8}], posts=1)
    return not rig.hold("near", "emergency").wait(602).value("near.calling")


def powered(**keys):
    return Rig("tren-tierra", band=[{"posts": 1, "post": [{"number": 1, "power": keys}]}])


def is_unharmed(rig, until_s):
    rig.run(until_s)
    return all(verdict.passed for verdict in rig.invariants())


def battery_is_not_drained():
    rig = powered(battery_ah=0.4, charge=0.1)
    rig.inject("mains-failure", "post1")
    return is_unharmed(rig, 120)


def load_is_not_overdriven():
    rig = powered()
    rig.inject("supply", "post1", supply_v=17.5, at_s=2)
    return is_unharmed(rig, 10)


def dead_power_unit_does_not_boil_the_battery():
    rig = powered(charge=0.5)
    rig.inject("power-off", "post1.power", at_s=5)
    rig.run(9)
    return rig.value("post1.supervision.supply_v") == 14.1


def repeaters_ignore_tones(mocker):
    mocker.patch.object(Repeater, "_reason_to_end", return_value=None)


def stops_leave_repeaters_on(mocker):
    mocker.patch.object(calls, "END_ALL_REPEATERS", ShortMessage(Operation.TEST_ACK, 63))


def stops_wait_their_turn(mocker):
    mocker.patch.object(outgoing.Job, "is_stop", False)
    mocker.patch.object(calls.Calls, "submit", lambda self, message: self.outgoing.add(message))


def nothing_is_given_up(mocker):
    mocker.patch.object(calls.Calls, "_give_up")


def acknowledgements_are_never_withdrawn(mocker):
    mocker.patch.object(Uplink, "withdraw")


def receipts_are_echoes(mocker):
    to_frames = service.to_frames
    mocker.patch.object(
        service, "to_frames", lambda each: to_frames(service.ServiceMessage(each.train, each.code))
    )


def transmitting_has_no_limit(mocker):
    mocker.patch.object(Mobile, "_may_transmit", lambda self, transmission, wanted, now: wanted)


def load_is_never_cut(mocker):
    mocker.patch.object(LoadSwitch, "_decide")


@pytest.mark.proves("TT-40", "TT-42", "TT-50", "TT-51")
@pytest.mark.parametrize(
    ("is_safe", "remove_protection"),
    [
        (frozen_mobile_leaves_the_air, permissions_never_lapse),
        (frozen_centre_closes_its_gates, permissions_never_lapse),
        (frozen_repeater_returns_to_the_line, permissions_never_lapse),
        (emergency_is_heard_near_a_repeater, repeaters_ignore_tones),
        (stop_reaches_a_train_near_a_repeater, stops_leave_repeaters_on),
        (stop_overtakes_another_trains_call, stops_wait_their_turn),
        (stop_arrives_during_an_emergency, stops_wait_their_turn),
        (old_acknowledgement_does_not_answer_a_new_stop, acknowledgements_are_never_withdrawn),
        (overtaken_order_does_not_follow_a_stop, nothing_is_given_up),
        (old_order_is_not_delivered, nothing_is_given_up),
        (receipt_is_not_an_emergency_stop, receipts_are_echoes),
        (stuck_button_does_not_hold_the_band, transmitting_has_no_limit),
        (battery_is_not_drained, load_is_never_cut),
        (load_is_not_overdriven, load_is_never_cut),
        (dead_power_unit_does_not_boil_the_battery, permissions_never_lapse),
    ],
)
def test_the_plant_is_safe_and_only_thanks_to_the_protection(is_safe, remove_protection, mocker):
    assert is_safe()
    remove_protection(mocker)
    assert not is_safe()
