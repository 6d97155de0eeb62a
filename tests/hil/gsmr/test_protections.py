"""Each case is judged on the plant, and then again with its protection removed, when it must go wrong."""

import pytest

from lineside_firmware.gsmr.cab import calls, emergency, modem, press_to_talk
from lineside_firmware.gsmr.cab.channel import AtChannel
from lineside_firmware.gsmr.cab.data import DataCall
from lineside_firmware.gsmr.site import supply
from lineside_firmware.gsmr.site.ring import E1Ring
from lineside_firmware.gsmr.site.supply import SupplyTransfer
from lineside_firmware.gsmr.site.transceivers import SpareTransceiver
from lineside_hil.systems.gsmr.network.cells import Cell
from testkit.gsmr.rigs import ask, hazards, network, texts, wait

JOINED = ["the two supplies are never joined"]


def site():
    return network(sites=["BTS01"], handsets=[3])


@pytest.mark.proves("GR-1")
@pytest.mark.parametrize("is_welded", [False, True])
def test_a_contactor_closes_only_once_the_other_is_proved_open(mocker, is_welded):
    def run():
        rig = site()
        wait(rig, 3)
        if is_welded:
            rig.inject("stuck-contactor", "BTS01", supply="feeder")
        rig.inject("supply-failure", "BTS01", supply="feeder", at_s=5, until_s=20)
        rig.run(90)
        return hazards(rig)

    assert run() == []
    mocker.patch.object(SupplyTransfer, "_may_close", return_value=True)
    mocker.patch.object(SupplyTransfer, "_other_is_open", return_value=True)
    mocker.patch.object(supply.Supply, "is_welded", property(lambda _: False, lambda *_: None), create=True)
    if not is_welded:
        # The second cycle would otherwise come only when the first contactor has opened.
        step = SupplyTransfer.step
        mocker.patch.object(SupplyTransfer, "step", lambda self, now: (step(self, now), step(self, now)))
    assert run() == JOINED


@pytest.mark.proves("GR-1")
def test_air_conditioning_stops_with_the_catenary(mocker):
    def run():
        rig = site()
        rig.inject("supply-failure", "BTS01", supply="catenary", volts=180, at_s=70)
        rig.run(80)
        assert rig.check("signal", signal="BTS01.air_conditioning", when="ever", equals=1).passed
        return hazards(rig)

    assert run() == []
    step = SupplyTransfer.step
    mocker.patch.object(
        SupplyTransfer, "step", lambda self, now: (step(self, now), self.ports.air_conditioning.set(True))
    )
    assert run() == ["air conditioning is not left on a failed catenary"]


@pytest.mark.proves("GR-3")
def test_a_transceiver_that_recovers_stays_off_the_spares_frequency(mocker):
    def run():
        rig = site()
        rig.inject("equipment-failure", "BTS01", unit="trx2", at_s=2, until_s=5)
        rig.run(20)
        return hazards(rig)

    assert run() == []
    mocker.patch.object(SpareTransceiver, "_is_muted", return_value=False)
    assert run() == ["two transceivers are never on one frequency"]


@pytest.mark.proves("GR-4")
def test_a_call_survives_a_cut_fibre_and_the_return_to_the_main_e1(mocker):
    def run():
        rig = site()
        rig.act("call", "h1", number="1200")
        rig.inject("fibre-cut", "BTS01", at_s=10, until_s=20)
        rig.run(330)
        return rig.value("h1.hears"), [value for _, value in rig.history("BTS01.use_reverse")]

    assert run() == ("west", [False, True, False])
    mocker.patch.object(E1Ring, "step")
    assert run() == ("nobody", [False])


def emergency_in(busy_with, is_own, quirk=None):
    rig = network(9, handsets=[9])
    if quirk:
        rig.inject("modem-quirk", "t1", quirk=quirk)
    ask(rig, busy_with, 6)
    if is_own:
        rig.act("press", "t1.radio.emergency_button")
    else:
        rig.act("group-call", "h1", group=299)
    wait(rig, 2)
    return rig.value("t1.hears")


@pytest.mark.proves("GR-11", "GR-12")
@pytest.mark.parametrize("busy_with", ["call 1200", "group", "data 1500"])
@pytest.mark.parametrize("is_own", [False, True])
def test_an_emergency_displaces_any_call(mocker, busy_with, is_own):
    assert emergency_in(busy_with, is_own) == "emergency call 299"
    for module in (calls, emergency):
        mocker.patch.object(module, "commands_to_clear", return_value=[])
    assert emergency_in(busy_with, is_own) != "emergency call 299"


@pytest.mark.proves("GR-10")
@pytest.mark.parametrize("is_own", [False, True])
def test_an_emergency_does_not_wait_for_a_slow_command(mocker, is_own):
    mocker.patch("lineside_hil.systems.gsmr.network.exchange.TEXT_S", (14, 14))
    assert emergency_in("text 1200 hello", is_own) == "emergency call 299"
    mocker.patch.object(
        AtChannel, "add_urgent", lambda self, commands, now: [self.add(each) for each in commands]
    )
    assert emergency_in("text 1200 hello", is_own) == "nobody"


@pytest.mark.proves("GR-10")
def test_an_emergency_is_heard_though_its_announcement_is_lost(mocker):
    assert emergency_in("status", False, "mute") == "emergency call 299"
    mocker.patch.object(modem, "POLL_NS", 10**12)
    assert emergency_in("status", False, "mute") == "nobody"


@pytest.mark.proves("GR-10")
def test_an_emergency_is_tried_again_after_a_reset(mocker):
    def run():
        rig = network(9)
        ask(rig, "emergency", 0.5)
        rig.inject("modem-reset", "t1")
        wait(rig, 8)
        return rig.value("west.hears")

    assert run() == "emergency call 299"
    mocker.patch.object(emergency.EmergencyCall, "_may_try", lambda self, now: self._is_first_try)
    assert run() == "nobody"


@pytest.mark.proves("GR-12")
def test_an_emergency_gets_a_channel_in_a_full_cell(mocker):
    def run():
        rig = network(19, 20)
        rig.inject("full-cell", "C3", priority=1)
        assert ask(rig, "call 1200", 2)[-1] == "call 1200 is lost: no channel available"
        ask(rig, "emergency", 2)
        return rig.value("t2.hears")

    assert run() == "emergency call 299"
    mocker.patch.object(Cell, "_victim", return_value=None)
    assert run() == "nobody"


@pytest.mark.proves("GR-11")
def test_a_radio_that_dies_while_talking_frees_the_uplink_and_its_lamp_goes_out(mocker):
    def run():
        rig = network(9)
        ask(rig, "emergency", 2)
        rig.act("talk", "t1")
        wait(rig, 5)
        assert (len(texts(rig, "talker")), rig.value("t1.radio.service_lamp")) == (1, True)
        rig.inject("freeze", "t1.radio")
        wait(rig, 1.1)
        assert rig.value("t1.radio.service_lamp") is False
        wait(rig, 2)
        return texts(rig, "talker")[-1].split()[0]

    assert run() == "nobody"
    mocker.patch.object(press_to_talk, "TAKE_UPLINK", "+CAPTT=2")
    assert run() == "t1"


def test_a_stuck_talk_button_frees_the_uplink():
    rig = network(9)
    ask(rig, "group", 3)
    rig.act("talk", "t1")
    wait(rig, 70)
    began, ended = rig.events("talker")
    assert (ended.at - began.at) / 1e9 == pytest.approx(60, abs=0.1)


def test_data_is_never_given_to_a_modem_that_has_hung_up(mocker):
    def run():
        rig = network(9)
        ask(rig, "data 1500")
        rig.inject("radio-loss", "t1", until_s=rig.now_s + 2.2)
        rig.act("send-data", "t1", text="AT+CFUN=1,1\r", every_s=0.1)
        wait(rig, 5)
        assert rig.events("dropped")
        return len(rig.events("modem-reset"))

    assert run() == 0
    mocker.patch.object(DataCall, "_carry", lambda self: self._port.write(self._user.read()))
    assert run() > 0
