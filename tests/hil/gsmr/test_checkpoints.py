"""A checkpoint may fall in the middle of any AT command."""

import json

from lineside_firmware.gsmr.cab.follow_ups import Action
from lineside_firmware.gsmr.cab.radio import CabRadio
from lineside_firmware.runtime.state import restore_state, save_state
from testkit.gsmr.rigs import ask, network, shown, wait


def use_every_feature():
    """Return all that the radio showed, and all that it sent to its modem."""
    rig = network(9, handsets=[9])
    rig.inject("modem-quirk", "t1", quirk="split")
    rig.act("text", "h1", number="81001", text="señal")
    for request in ("register 471", "forward off", "text 1200 hi", "call 1200", "end", "data 1500", "end"):
        ask(rig, request, 3)
    ask(rig, "emergency", 2)
    rig.act("talk", "t1")
    wait(rig, 1)
    return shown(rig), rig.history("t1.radio.modem"), rig.history("t1.radio.modem_data")


def test_a_radio_that_is_restored_before_every_cycle_behaves_as_one_that_runs_on(mocker):
    expected, step, actions_saved = use_every_feature(), CabRadio.step, set()

    def restore_and_step(radio, now):
        saved = json.loads(json.dumps(save_state(radio)))
        for owner in ("modem", "data"):
            if (running := saved[owner]["channel"]["running"]) and running["follow_up"]:
                actions_saved.add(running["follow_up"]["action"])
        radio.start(now)
        restore_state(radio, saved)
        step(radio, now)

    mocker.patch.object(CabRadio, "step", restore_and_step)
    assert use_every_feature() == expected
    assert actions_saved == set(Action)
