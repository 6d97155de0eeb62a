"""Calls, messages and modes, between the real centre, posts and mobiles. What is heard is the plant's."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.catalogue import shipped_boards
from lineside_boards.reading import InputError
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario
from testkit.tren_tierra.band_with_mobiles import Railway
from testkit.tren_tierra.supervision import alarms, scan_s

both_fidelities = pytest.mark.parametrize("fidelity", ["event", "audio"])
IN_A_CALL = {"near": "operator", "band1": "near"}


@pytest.mark.proves("TT-30", "TT-40", "TT-41", "TT-42")
def test_the_train_call_scenario_passes_in_real_audio():
    rig = load_scenario("train-call")
    rig.run()
    assert [check for check in rig.result().checks if not check.passed] == []
    assert [channel for _, channel in rig.history("talgo.mobile.channel")][:3] == [0, 1, 2]
    assert [event.text.partition(": ")[2] for event in rig.events("repeater-ended")] == [
        *("AL on the receive pair", "AL on the transmit pair", "AL on the receiver", "PIL on the receiver"),
        *("LIS on the transmit pair", "a telegram"),
    ]


@pytest.mark.proves("TT-40")
@pytest.mark.parametrize("begins", ["operator", "driver"])
@pytest.mark.parametrize("ends", ["operator", "driver"])
def test_either_end_begins_and_ends_a_selective_duplex_call(begins, ends):
    rig = Railway()
    if begins == "driver":
        assert "waiting: 000101 wishes to speak" in rig.press("near", "call").operator("calls band1")
        assert rig.hearing() == {}
    rig.operator("call band1 near" if begins == "operator" else "answer band1")
    assert (rig.hearing(), rig.value("centre.band1_pilot")) == (IN_A_CALL, True)
    assert rig.operator("calls band1") == "band1: channel: call with 000101\r\n"
    rig.operator("end band1") if ends == "operator" else rig.press("near", "end")
    assert (rig.hearing(), rig.is_free()) == ({}, True)


def test_the_voice_check_reads_the_samples_and_not_only_the_gates(mocker):
    rig = Railway("audio")
    rig.operator("call band1 near", 3)
    window = {"speaker": "near", "listener": "band1", "from_s": 1.5}
    assert rig.check("voice", **window).passed
    assert not rig.check("voice", **window, heard=False).passed
    assert not rig.check("voice", **window | {"from_s": 0}).passed
    assert rig.check("voice", **window | {"speaker": "far"}, heard=False).passed
    mocker.patch("lineside_hil.systems.tren_tierra.voices._Meter.gain", return_value=0.01)
    assert not rig.check("voice", **window).passed


@pytest.mark.proves("TT-40")
def test_a_busy_channel_refuses_other_trains():
    rig = Railway()
    rig.operator("call band1 near")
    assert "REFUSED: advice: the channel is busy" in rig.driver("far", "send advice", 3)
    assert (rig.history("far.calling"), rig.hearing()) == ([(0, False)], IN_A_CALL)
    assert "end this call first" in rig.operator("call band1 far")


@pytest.mark.proves("TT-40")
@both_fidelities
def test_a_general_call_is_heard_by_all_and_displaces_a_selective_one(fidelity):
    rig = Railway(fidelity)
    rig.operator("call band1 near")
    rig.operator("general band1")
    assert rig.hearing() == dict.fromkeys(("near", "far", "third"), "operator")
    rig.operator("end band1")
    assert (rig.hearing(), rig.is_free()) == ({}, True)


@pytest.mark.proves("TT-40")
@pytest.mark.parametrize(
    "before", ["calls band1", "call band1 near", "general band1", "text band1 near " + "x" * 40]
)
def test_an_emergency_pre_empts_everything_and_is_heard_by_all(before):
    rig = Railway()
    rig.operator(before)
    rig.hold("far", "emergency", for_s=3).wait(1)
    assert rig.hearing() == {
        "band1": "far",
        "far": "operator",
        "near": "operator far",
        "third": "operator far",
    }
    assert (rig.value("far.mobile.status"), rig.value("near.mobile.buzzer")) == ("emergency", True)
    assert "only its train can end it" in rig.operator("end band1", 0.5)
    assert rig.wait(11).is_free()
    assert not any(on for _, on in rig.history("far.mobile.buzzer"))


def test_an_emergency_that_does_not_get_through_is_shown_so():
    rig = Railway()
    rig.inject("line-cut", "post2", pair="receive")
    assert rig.hold("far", "emergency").wait(2).value("far.mobile.status") == "emergency-sent"


def test_an_emergency_outlives_a_restart_of_the_mobile():
    rig = Railway().hold("far", "emergency")
    rig.inject("power-off", "far.mobile", at_s=2, until_s=3)
    assert rig.wait(9).hearing()["band1"] == "far"


@pytest.mark.proves("TT-6", "TT-40")
@pytest.mark.parametrize("order", ["stop", "slower", "faster", "written-order"])
def test_an_order_is_shown_until_the_driver_acknowledges_it(order):
    rig = Railway()
    assert "delivered" in rig.operator(f"send band1 near {order}")
    assert (rig.value("near.mobile.order"), rig.value("third.mobile.order")) == (order, "none")
    assert "NOT ACKNOWLEDGED" in rig.wait(30).printed("centre.console")
    assert "the driver of 000101 acknowledges" in rig.press("near", "acknowledge", 3).printed(
        "centre.console"
    )
    assert (rig.value("near.mobile.buzzer"), rig.operator("calls band1")) == (
        False,
        "band1: channel: none\r\n",
    )


def test_a_later_order_does_not_hide_a_stop():
    rig = Railway()
    rig.operator("send band1 near stop")
    rig.operator("send band1 near faster")
    assert rig.value("near.mobile.order") == "stop"


@pytest.mark.parametrize("after_s", [0.05, 0.15, 0.3, 0.45, 0.7])
def test_a_stop_in_the_middle_of_a_calls_set_up_leaves_no_train_on_the_air(after_s):
    rig = Railway()
    rig.operator("call band1 near", after_s)
    assert "delivered: emergency stop" in rig.operator("send band1 third stop", 5)
    assert rig.is_free()


def test_an_acknowledgement_waits_for_the_channel_and_holds_up_nothing():
    rig = Railway()
    rig.operator("send band1 near slower")
    rig.operator("call band1 far")
    rig.press("near", "acknowledge", 5)
    assert "REFUSED: advice" in rig.driver("near", "send advice", 3)
    assert "acknowledges: run slower" in rig.operator("end band1", 3)


@pytest.mark.proves("TT-40")
@both_fidelities
@pytest.mark.parametrize("in_a_call", [False, True])
def test_messages_and_texts_pass_both_ways(fidelity, in_a_call):
    rig = Railway(fidelity)
    if in_a_call:
        rig.operator("call band1 near")
    assert "delivered: text" in rig.operator("text band1 near Vía  =2% libre", 3.5)
    assert 'text "Vía  =2% libre"' in rig.printed("near.mobile.console")
    assert "delivered: text" in rig.driver("near", "text ¿OK?", 2.5)
    assert "delivered: train staff" in rig.driver("near", "SEND staff")
    assert 'from 000101: text "¿OK?"' in rig.printed("centre.console")
    assert rig.printed("third.mobile.console") == ""
    assert rig.hearing() == (IN_A_CALL if in_a_call else {})


def test_a_message_for_another_train_waits_for_the_call_to_end():
    rig = Railway()
    rig.operator("call band1 near")
    rig.operator("send band1 far slower")
    assert "to send: run slower to 000202" in rig.operator("calls band1")
    assert "delivered: run slower to 000202" in rig.operator("end band1", 3)


@pytest.mark.parametrize("pair", ["transmit", "receive"])
def test_what_is_lost_is_repeated_and_then_reported(pair):
    rig = Railway()
    rig.inject("line-cut", "post2", pair=pair, until_s=1.5)
    assert "delivered: test to 000202" in rig.operator("send band1 far test", 3)
    rig.inject("line-cut", "post2", pair=pair)
    assert "NOT DELIVERED: call to 000202: no answer" in rig.operator("call band1 far", 6)
    assert ("NOT DELIVERED" if pair == "receive" else "REFUSED") in rig.driver("far", "send advice", 12)
    assert not rig.value("far.calling")


@pytest.mark.parametrize("other", ["far", "third"])
def test_two_trains_that_call_at_once_are_both_heard(other):
    rig = Railway().press("near", "call", 0).press(other, "call", 8)
    assert rig.operator("calls band1").count("waiting") == 2


@pytest.mark.parametrize("at_s", [15.9, 16.02, 16.15, 16.4, 16.7, 16.95])
def test_a_call_gets_through_at_any_moment_of_a_loop_test(at_s):
    rig = Railway().wait(at_s - 0.5).press("far", "call", 3)
    assert "waiting: 000202" in rig.operator("calls band1")
    assert all(verdict.passed for verdict in rig.invariants())


@pytest.mark.parametrize(("gap_s", "survives"), [(1.5, True), (4, False)])
def test_a_call_survives_a_short_tunnel_and_frees_the_channel_after_a_long_one(gap_s, survives):
    rig = Railway()
    rig.operator("call band1 near")
    rig.inject("line-cut", "post1", until_s=rig.now_s + gap_s)
    rig.wait(gap_s + 2)
    assert (rig.hearing(), rig.is_free()) == ((IN_A_CALL, False) if survives else ({}, True))


def test_a_train_left_in_a_call_by_a_restarted_centre_can_be_released():
    rig = Railway()
    rig.operator("call band1 near")
    rig.inject("invalid", "centre.band1_pilot", until_s=rig.now_s + 8)
    rig.inject("power-off", "centre", until_s=rig.now_s + 1)
    assert rig.wait(9).value("near.calling")
    rig.operator("end band1 near")
    assert rig.is_free()


@pytest.mark.proves("TT-41")
def test_a_mobile_follows_the_best_frequency_and_shows_loss_of_coverage():
    train = {"name": "t", "number": "000001", "km": 8, "speed_kmh": 360}
    posts = [{"number": 2, "frequency": 3}, {"number": 3, "frequency": 2}]
    rig = Railway(posts=3, range_km=6, post=posts, train=[train])
    shown = [(rig.wait(80).value("t.mobile.channel"), rig.value("t.mobile.coverage_lamp")) for _ in range(2)]
    assert shown == [(2, True), (1, True)]
    assert (rig.wait(110).value("t.mobile.status"), rig.value("t.mobile.coverage_lamp")) == (
        "no-coverage",
        False,
    )
    assert "REFUSED: advice: no coverage" in rig.driver("t", "send advice", 3)


@pytest.mark.proves("TT-41")
@both_fidelities
def test_mode_c_is_local_and_simplex_and_leaves_the_band_free(fidelity):
    rig = Railway(fidelity)
    for train in ("near", "far", "third"):
        rig.hold(train, "mode_switch", 1)
    rig.hold("near", "press_to_talk", for_s=2).wait(1.9)
    assert (rig.hearing(), rig.is_free()) == ({"third": "near"}, True)
    assert rig.check("voice", speaker="near", listener="third", from_s=0.7).passed
    assert rig.hold("near", "press_to_talk").hold("third", "press_to_talk").wait(1).hearing() == {}
    assert rig.hold("far", "emergency").wait(1).hearing()["band1"] == "far"


@pytest.mark.proves("TT-42")
@both_fidelities
def test_a_repeater_joins_local_radios_while_the_line_passes_through(fidelity):
    rig = Railway(fidelity).hold("near", "mode_switch", 2).hold("third", "mode_switch", 2)
    assert rig.hold("near", "press_to_talk").wait(0.5).hearing() == {}
    assert "post 1 is a repeater" in rig.operator("repeater band1 1 on")
    rig.operator("call band1 far", 2)
    assert rig.hearing() == {"third": "near", "far": "operator", "band1": "far"}
    assert rig.check("voice", speaker="near", listener="third", from_s=2).passed
    assert {0b0101010101, 0b1010101010, 0} == {bar for _, bar in rig.history("post1.supervision.bar")}


def test_a_repeater_is_supervised_with_no_false_alarm_and_the_centre_keeps_track_of_it():
    rig = Railway().hold("near", "mode_switch", 2).hold("near", "press_to_talk")
    rig.operator("repeater band1 1 on")
    rig.inject("power-off", "centre", until_s=rig.now_s + 1)
    assert "repeater: post 1" in rig.wait(6 + scan_s(2)).operator("calls band1")
    assert (alarms(rig), rig.value("post1.transmits")) == (set(), "receiver")
    rig.inject("invalid", "post1.supervision.general_call", until_s=rig.now_s + 1)
    assert rig.wait(0.2).value("post1.transmits") == "line"
    assert "repeater" not in rig.hold("near", "press_to_talk", False).wait(scan_s(2)).operator("calls band1")


def without(name, *ports):
    lines = shipped_boards()[name].read_text().splitlines()
    return "\n".join(line for line in lines if line.partition(" =")[0] not in ports)


def test_boards_without_the_ports_for_calls_only_supervise(tmp_path):
    gates = ("band1_general_call", "band1_talk", "band1_rebroadcast", "voice_enable")
    (tmp_path / "c.toml").write_text(without("central-post", *gates))
    (tmp_path / "s.toml").write_text(without("supervision-unit", "repeat", "transmit_alarm", "general_call"))
    band = {
        "posts": 1,
        "post": [{"number": 1, "supervision_board": "s.toml", "settings": {"position": "last"}}],
        "train": [{"name": "t", "km": 8}],
    }
    for centre, answer in (("c.toml", "no port band1_talk"), ("central-post", "post 1 is not a repeater")):
        rig = Rig("tren-tierra", folder=tmp_path, centre_board=centre, band=[band])
        rig.act("command", "centre.console", text="repeater band1 1 on", at_s=1)
        rig.act("call", "t", emergency=True, at_s=3, until_s=4)
        rig.run(6 + scan_s(1))
        assert answer in "".join(text for _, text in rig.history("centre.console"))
        assert (len(rig.events("scan")), alarms(rig), rig.value("post1.transmits")) == (1, set(), "line")


@pytest.mark.parametrize(
    ("board", "port", "by"),
    [("central-post", "voice_enable", "band1_rebroadcast"), ("fixed-post", "general_call", "repeat")],
)
def test_a_gate_cannot_be_fitted_without_what_protects_it(refuses, tmp_path, board, port, by):
    (tmp_path / "b.toml").write_text(without(board, port))
    refuses(["check", "b.toml"], f"ports.{port}: is missing, and ports.{by} needs it")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("call band1 4512", "allowed: 6 digits"),
        ("call band2 near", "unknown band 'band2'"),
        ("send band1 near halt", "unknown message 'halt'"),
        ("text band1 near " + "ñ" * 9, "takes 54 telegrams; allowed: 48"),
        ("text band1 near a\x1bb", "control code"),
        ("text band1 near", "give it as: text BAND TRAIN TEXT"),
        ("answer band1", "no train is waiting"),
        ("repeater band1 3 on", "no post 3"),
        ("call", "call BAND TRAIN"),
    ],
)
def test_a_wrong_command_says_why_and_sends_nothing(line, cause):
    rig = Railway()
    assert cause in rig.operator(line)
    assert rig.history("centre.band1_modem_out") == []


def test_the_number_comes_from_the_switches_and_an_emergency_needs_none():
    rig = Railway().hold("near", "number_switches", 0x123456)
    assert "delivered" in rig.operator("send band1 123456 test")
    assert "REFUSED: the train has no number" in rig.hold("near", "number_switches", 0xA).driver(
        "near", "send test"
    )
    assert rig.hold("near", "emergency").wait(1).hearing()["band1"] == "near"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Railway(train=[{"name": "t", "km": 1, "number": "12"}]), "six digits"),
        (lambda: Railway(train=[{"name": "t", "km": 1, "board": "mobile"}]), "needs a number"),
        (lambda: Railway(train=[{"name": "t", "km": 1, "number": "000001", "board": "rl"}]), "no Mobile"),
        (lambda: Railway(train=[{"name": "t", "km": 1}]).act("speak", "t"), "has no mobile"),
        (lambda: Railway(train=[]), "has no train"),
        (lambda: Railway().check("voice", speaker="near", listener="near"), "unknown listener"),
    ],
)
def test_a_wrong_scenario_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


TRAINS = st.sampled_from(["near", "far", "third"])
LINES = ["call band1 {}", "send band1 {} stop", "send band1 {} slower", "text band1 {} hi", "answer band1"]
LINES += ["general band1", "end band1", "repeater band1 1 on", "repeater band1 2 on"]
STEPS = st.one_of(
    st.tuples(st.just("operator"), TRAINS, st.sampled_from(LINES)),
    st.tuples(st.just("press"), TRAINS, st.sampled_from(["call", "end", "acknowledge"])),
    st.tuples(st.just("driver"), TRAINS, st.sampled_from(["send advice", "text hello"])),
    st.tuples(st.just("emergency"), TRAINS, st.sampled_from([0.05, 0.3, 2])),
    st.tuples(st.just("cut"), st.sampled_from(["transmit", "receive"]), st.sampled_from([0.1, 1])),
)


@settings(max_examples=40)
@given(st.lists(st.tuples(STEPS, st.sampled_from([0, 0.1, 0.3, 0.7, 2])), min_size=3, max_size=10))
def test_after_anything_each_stop_has_arrived_and_the_channel_can_be_freed(steps):
    rig, stopped = Railway(), set()
    for (kind, who, what), then_s in steps:
        if kind == "operator":
            rig.operator(what.format(who), then_s)
            stopped |= {who} if "stop" in what else set()
        elif kind == "emergency":
            rig.hold(who, "emergency", for_s=what).wait(then_s)
        elif kind == "cut":
            rig.inject("line-cut", "post2", pair=who, until_s=rig.now_s + what)
        else:
            getattr(rig, kind)(who, what, then_s)
    rig.wait(12).operator("end band1", 12)
    assert {who for who in stopped if any(on for _, on in rig.history(f"{who}.mobile.stop_lamp"))} == stopped
    assert (rig.hearing(), any(rig.value(f"{name}.calling") for name in ("near", "far", "third"))) == (
        {},
        False,
    )
    assert [verdict for verdict in rig.invariants() if not verdict.passed] == []
