"""The cab radio's services, through the modem and the network. `hears` is the plant's own signal."""

import pytest

from testkit.gsmr.rigs import ask, network, shown, texts, wait


def sent(rig, train="t1"):
    return "".join(text for _, text in rig.history(f"{train}.radio.modem"))


@pytest.mark.proves("GR-12")
@pytest.mark.parametrize(("km", "controller"), [(9, "west"), (70, "east")])
def test_a_short_code_reaches_the_controller_for_the_place(km, controller):
    rig = network(km)
    assert ask(rig, "call 1200")[-1] == "call 1200, priority 3: active"
    assert (rig.value("t1.hears"), rig.value("t1.radio.call_lamp")) == (controller, True)
    assert "ATD*753#1200;\r" in sent(rig)
    assert ask(rig, "end", 1) == ["ok", "call 1200 has ended"]
    assert (rig.value("t1.hears"), rig.value("t1.radio.radio_state")) == ("nobody", "idle")
    assert ask(rig, "call 1400")[-1] == "call 1400 is lost: unassigned number"


@pytest.mark.proves("GR-12")
def test_a_functional_number_follows_its_holder_and_has_only_one():
    rig = network(9, 70)
    assert ask(rig, "register 471", 3) == ["ok", "registered as 20047101"]
    assert 'AT+CUSD=1,"**214*07120047101***#"\r' in sent(rig)
    assert ask(rig, "register 472", 0.1) == ["error: 20047101 must be deregistered first"]
    assert ask(rig, "register 471", 3, "t2")[-1] == "registering 20047101 failed: another radio has it"
    assert ask(rig, "register 471 2", 3, "t2")[-1] == "registered as 20047102"
    rig.act("call", "west", number="20047101", until_s=rig.now_s + 4)
    wait(rig, 3)
    assert rig.value("t1.hears") == "west"
    assert "20047101 is deregistered" in ask(rig, "deregister", 3)
    rig.act("call", "west", number="20047101")
    wait(rig, 3)
    assert texts(rig, "call-failed") == ["west to 20047101: unassigned number"]


def test_the_number_and_the_mode_outlast_a_restart_and_a_time_without_network():
    rig = network(9)
    rig.inject("radio-loss", "t1", until_s=20)
    wait(rig, 4)
    assert shown(rig)[-1] == "NO NETWORK"
    assert ask(rig, "call 1200", 0.1) == ["error: there is no network"]
    ask(rig, "register 471", 0.1)
    ask(rig, "shunting 503", 0.1)
    rig.inject("power-off", "t1.radio", until_s=8)
    wait(rig, 20)
    assert texts(rig, "registered") == ["t1 is 20047101"]
    assert ask(rig, "status", 0.1)[0].endswith("; shunting group 503; 20047101")


@pytest.mark.proves("GR-12")
def test_the_access_matrix_bars_staff_from_drivers_unless_it_is_changed():
    for keys, heard in (({}, "nobody"), ({"barred": {}}, "h1")):
        rig = network(9, handsets=[9], **keys)
        rig.act("call", "h1", number="81001", priority=3)
        wait(rig, 5)
        assert rig.value("t1.hears") == heard
        assert texts(rig, "call-failed") == ["h1 to 81001: call barred"] * (heard == "nobody")


@pytest.mark.proves("GR-11")
def test_a_low_priority_call_rings_waits_and_can_be_swapped_with_another():
    rig = network(9)
    rig.act("call", "west", number="81001")
    wait(rig, 3)
    assert (rig.value("t1.hears"), rig.value("t1.radio.buzzer")) == ("nobody", True)
    ask(rig, "answer", 1)
    rig.act("call", "east", number="81001")
    wait(rig, 3)
    assert (rig.value("t1.hears"), shown(rig)[-1]) == ("west", "call 83002, priority 4: waiting")
    for request, heard in (("answer", "east"), ("hold", "west"), ("end", "nobody"), ("hold", "east")):
        ask(rig, request, 1)
        assert rig.value("t1.hears") == heard, request


def test_an_end_button_that_bounces_ends_one_call():
    rig = network(9)
    for number in (83001, 83002):
        ask(rig, f"call {number}")
    for after_s in (0, 0.05, 0.1):
        rig.act("press", "t1.radio.end_button", at_s=rig.now_s + after_s)
    wait(rig, 1)
    assert texts(rig, "released") == ["t1 to east: normal call clearing"]


@pytest.mark.proves("GR-12")
def test_a_higher_priority_call_displaces_the_drivers_own_and_an_equal_one_does_not():
    rig = network(9, handsets=[9])
    ask(rig, "call 82001", 6)
    assert rig.value("t1.hears") == "h1"
    for caller in ("west", "east"):
        rig.act("call", caller, number="81001", priority=3)
        wait(rig, 3)
        assert (rig.value("t1.hears"), rig.value("h1.hears")) == ("west", "nobody")


@pytest.mark.proves("GR-11")
def test_a_conference_holds_six_and_no_more():
    rig = network(1, handsets=[9, 16, 28, 35, 60, 70])
    ask(rig, "call 82001", 6)
    for number in range(82002, 82007):
        ask(rig, f"call {number}", 6)
        last = ask(rig, "conference", 1)
    assert last == ["error: a conference holds up to 6"]
    assert texts(rig, "conference")[-1] == "t1 has a conference of 6"
    ask(rig, "end", 1)
    ask(rig, "hold", 1)
    assert rig.value("t1.hears") == "h1 h2 h3 h4 h5"
    ask(rig, "end", 1)
    assert rig.value("h3.hears") == "nobody"


@pytest.mark.proves("GR-11")
@pytest.mark.parametrize(
    ("when", "after_s"), [("always", 5), ("no-reply", 36), ("unreachable", 6), ("busy", 6)]
)
def test_calls_are_forwarded(when, after_s):
    rig = network(9, handsets=[9])
    assert ask(rig, f"forward 82001 {when}", 3) == ["ok", "forwarding: done"]
    if when == "unreachable":
        rig.inject("radio-loss", "t1")
    if when == "busy":
        rig.act("call", "east", number="81001")
    wait(rig, 3)
    rig.act("call", "west", number="81001", until_s=rig.now_s + after_s + 0.1)
    wait(rig, after_s)
    assert rig.value("west.hears") == "h1"
    if when == "always":
        ask(rig, "forward off", 3)
        rig.act("call", "west", number="81001", priority=3)
        wait(rig, 3)
        assert rig.value("west.hears") == "t1"


@pytest.mark.proves("GR-11")
def test_a_group_call_has_one_talker_at_a_time():
    rig = network(9, 10, 70)
    ask(rig, "group", 4)
    assert "ATD*17*752#200;\r" in sent(rig)
    assert [rig.value(f"{name}.hears") for name in ("t1", "t2", "west", "t3")] == ["group call 200"] * 3 + [
        "nobody"
    ]
    rig.act("talk", "t1", at_s=6, until_s=14)
    rig.act("talk", "t2", at_s=8, until_s=17)
    rig.run(18)
    assert [text.split()[0] for text in texts(rig, "talker")] == ["t1", "nobody", "t2", "nobody"]
    assert shown(rig, 8, "t2") == ["wait: another is talking", "talk now", "listening"]
    ask(rig, "end", 3, "t2")
    assert (rig.value("t1.hears"), rig.value("t2.hears")) == ("group call 200", "nobody")
    ask(rig, "group", 1, "t2")
    assert rig.value("t2.hears") == "group call 200"
    ask(rig, "end", 1)
    assert rig.value("t2.hears") == rig.value("west.hears") == "nobody"


@pytest.mark.proves("GR-11")
def test_only_the_originator_talks_in_a_broadcast():
    rig = network(9, 10, handsets=[9])
    ask(rig, "broadcast", 4)
    assert "ATD*18*752#200;\r" in sent(rig)
    assert rig.value("t2.hears") == rig.value("h1.hears") == "broadcast call 200"
    for name in ("t2", "h1"):
        rig.act("talk", name)
    wait(rig, 2)
    assert texts(rig, "talker") == []


@pytest.mark.proves("GR-11")
def test_a_train_joins_an_emergency_as_it_enters_the_area_and_cannot_leave_until_it_is_out():
    rig = network({"km": 51, "to_km": 60, "speed_kmh": 500}, group_area=[{"from_km": 55, "to_km": 58}])
    rig.act("group-call", "east", group=299, km=56)
    rig.run(35)
    assert ask(rig, "end", 1) == ["error: only its originator or a controller can end an emergency call"]
    rig.run(65)
    cells = dict(rig.history("t1.cell"))
    (_, (joined_s, _), (left_s, _)) = rig.history("t1.hears")
    (entered_s,) = (at_s for at_s, cell in cells.items() if cell == "C9")
    assert 0 < joined_s - entered_s < 0.1
    assert cells[left_s] == "C10"
    assert rig.result().metrics["slowest_emergency_join_s"] == pytest.approx(joined_s - entered_s, abs=1e-3)
    assert rig.value("t1.radio.emergency_lamp") is False


@pytest.mark.proves("GR-11")
def test_shunting_mode_has_its_own_groups():
    rig = network(9, 9, 9)
    for train in ("t1", "t2"):
        assert ask(rig, "shunting 501", 1, train) == ["ok", "shunting mode, group 501"]
    for request, call in (("group", "group call 501"), ("emergency", "emergency call 599")):
        ask(rig, request, 4)
        assert [rig.value(f"t{n}.hears") for n in (1, 2, 3)] == [call, call, "nobody"]
    assert ask(rig, "shunting off", 0.1) == ["error: the mode cannot change during a call"]
    ask(rig, "end", 1)
    ask(rig, "shunting off", 1, "t2")
    ask(rig, "emergency", 3, "t3")
    assert [rig.value(f"t{n}.hears") for n in (1, 2)] == ["nobody", "emergency call 299"]


def test_a_sim_without_the_group_is_named_and_the_lamp_stays_dark(mocker):
    mocker.patch("lineside_hil.systems.gsmr.modem.modem.SUBSCRIBED", (200, 299, 500))
    rig = network(9)
    assert ask(rig, "shunting") == ["ok", "the SIM has no group 599"]
    assert rig.value("t1.radio.service_lamp") is False


@pytest.mark.proves("GR-11")
@pytest.mark.parametrize("words", ["Vía 2, ¿libre? 🚄", '";+CHUP', "OK", "x" * 69])
def test_a_drivers_text_arrives_as_typed(words):
    rig = network(9)
    assert ask(rig, f"text 1200 {words}", 7) == ["ok", "the text to 1200: done"]
    assert texts(rig, "text-delivered") == [f"t1 to west: {words}"]


@pytest.mark.proves("GR-10")
@pytest.mark.parametrize(
    "words", ["OK", "a\r\n\r\nOK\r\n+CLCC: 1,0,0,0,0\r\n", "> ", "Ávila \x1b[2J", "", "señal"]
)
def test_a_text_that_looks_like_a_result_stays_text(words):
    rig = network(9)
    rig.inject("modem-quirk", "t1", quirk="split")
    rig.act("text", "west", number="81001", text=words)
    wait(rig, 5)
    plain = "".join(char if char.isprintable() else " " for char in words)
    assert shown(rig, 1.5) == [f"text from 83001: {plain}"]


def test_a_text_waits_for_a_train_that_is_out_of_reach_and_counts_as_late():
    rig = network(9)
    rig.inject("radio-loss", "t1", until_s=35)
    rig.act("text", "west", number="81001", text="stop", at_s=5)
    rig.run(50)
    assert shown(rig)[-1] == "text from 83001: stop"
    assert "texts within 30 s: 0 %" in rig.check("quality", figures=["texts_in_time"]).detail
    assert ask(rig, "text 89999 hello")[-1] == "the text to 89999 failed: +CMS ERROR: 500"


@pytest.mark.proves("GR-11")
@pytest.mark.parametrize(("rate", "speed"), [(2400, 68), (4800, 70), (9600, 71)])
def test_data_passes_whole_at_each_rate_whatever_it_holds(rate, speed):
    rig, data = network(9), "+++ATH\r\r\nNO CARRIER\r\n" + "x" * 40
    ask(rig, f"data 1500 {rate}")
    assert f"+CBST={speed},0,0;D*751#1500\r" in rig.history("t1.radio.modem_data")[0][1]
    rig.act("send-data", "t1", text=data, every_s=0.3, until_s=rig.now_s + 2.9)
    wait(rig, 5)
    assert "".join(text for _, text in rig.history("t1.radio.data")) == data * 10
    assert rig.value("t1.hears") == "rbc"
    assert max(rig._plant.quality.samples("data_delay_s")) == pytest.approx(
        0.3 + 10 * len(data) / rate, abs=0.05
    )


@pytest.mark.parametrize(
    ("line", "error"),
    [
        ("cal 1200", "unknown command 'cal'; did you mean 'call'? (there are emergency, call,"),
        ("call", "give it as: call NUMBER [2|3|4]"),
        ("call 1200;+CFUN=0", "found the number '1200;+CFUN=0'; allowed: 3 to 20 digits"),
        ("call 1200;+CFUN=0 3", "found the number '1200;+CFUN=0'; allowed: 3 to 20 digits"),
        ("call ١٢٠٠ 3", "allowed: 3 to 20 digits"),
        ('forward 1200";+CFUN=0', "allowed: 3 to 20 digits, or off"),
        ("call ١٢٠٠", "allowed: 3 to 20 digits"),
        ("call 1200 0", "unknown priority '0' (there are 2, 3, 4)"),
        ('text 1"; hello', "allowed: 3 to 20 digits"),
        ("text 120 " + "x" * 71, "a text holds up to 70 characters"),
        ("data 1500 300", "unknown rate '300'"),
        ("shunting 599", "allowed: 500 to 529"),
        ("forward 1200 never", "there are always, busy"),
        ("register 123456789", "1 to 8 digits"),
        ("deregister", "no train number"),
        ("answer", "nobody is calling"),
        ("end", "there is no call"),
        ("hold", "there is no call to hold"),
        ("conference", "needs a held call"),
    ],
)
def test_a_wrong_request_is_named_and_nothing_reaches_the_modem(line, error):
    rig = network(9)
    (answer,) = ask(rig, line, 0.5)
    assert answer.startswith("error: ")
    assert error in answer
    assert {text for at_s, text in rig.history("t1.radio.modem") if at_s >= 1.5} == {
        "AT+CREG?;+CSQ;+CLCC;+CALCC=0\r"
    }


def test_requests_that_the_moment_does_not_allow():
    rig = network(9, 9)
    assert ask(rig, "data 81001", 6, "t2")[-2:] == [
        "the data call failed: NO CARRIER",
        "data call 81001 has ended",
    ]
    assert rig.value("t1.radio.radio_state") == "idle"
    ask(rig, "data 1500")
    rig.act("call", "west", number="81001")
    assert ask(rig, "data 1500", 3)[0] == "error: a data call is on; end it first"
    assert ask(rig, "answer", 0.1) == ["error: end the present call first"]
    assert ask(rig, "call 1200", 0.1) == [
        "error: a call of the same or a higher priority is on; end it first"
    ]
    ask(rig, "emergency", 0.1)
    assert ask(rig, "group", 0.1) == ["error: an emergency call is being set up"]


def test_the_maintenance_service_takes_the_same_requests():
    rig = network(9)
    for line in ("call 1200", "dance"):
        rig._plant.cabs["t1"].board.put("commands", line)
    wait(rig, 5)
    done, refused = (text for _, text in rig.history("t1.radio.commands"))
    assert (done, refused[:16], rig.value("t1.hears")) == ("call 1200: done: ok", "dance: refused: ", "west")


def test_a_call_that_nobody_answers_is_given_up_and_is_not_held_against_the_network():
    rig = network(9)
    rig.inject("no-answer", "west")
    assert ask(rig, "call 1200", 35)[-1] == "call 1200 is lost: no answer"
    assert rig.check("quality", figures=["set_up_s"]).passed


def test_a_controllers_group_call_ends_when_the_action_does():
    rig = network(9)
    rig.act("group-call", "west", km=9, broadcast=True, until_s=8)
    rig.run(9)
    assert [heard for _, heard in rig.history("t1.hears")] == ["nobody", "broadcast call 200", "nobody"]


def test_help_shows_each_request_on_a_line_of_its_own():
    shown = ask(network(9), "help", 0.1)
    assert shown[:2] == ["emergency", "call NUMBER [2|3|4]"]
    assert "shunting [GROUP|off]" in shown
