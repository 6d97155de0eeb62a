import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.catalogue import shipped_boards
from testkit.gsmr.rigs import ask, network, shown, texts, wait

QUIRKS = ["split", "echo", "chatter", "errors", "mute"]
pytestmark = pytest.mark.proves("GR-10")


@pytest.mark.parametrize("quirks", [*([each] for each in QUIRKS if each != "errors"), QUIRKS[:3]])
def test_calls_and_texts_work_through_each_quirk(quirks):
    rig = network(9)
    for quirk in quirks:
        rig.inject("modem-quirk", "t1", quirk=quirk)
    rig.inject("modem-reset", "t1")
    wait(rig, 7)
    assert sorted(shown(rig)[-2:]) == ["on the network", "train mode"]
    ask(rig, "text 1200 hello")
    rig.act("call", "west", number="81001", priority=3, until_s=rig.now_s + 4)
    wait(rig, 3)
    assert rig.value("t1.hears") == "west"
    wait(rig, 2)
    assert shown(rig)[-1] == "call 83001 has ended"
    assert (texts(rig, "text-delivered"), len(texts(rig, "modem-lost"))) == (["t1 to west: hello"], 1)


@pytest.mark.proves("GR-14")
@pytest.mark.parametrize("fault", ["modem-reset", "modem-hang", "radio-loss"])
@pytest.mark.parametrize("at_s", [7, 7.1, 7.2, 7.3])
def test_a_lost_call_is_shown_within_a_second_and_the_radio_comes_back(fault, at_s):
    rig = network(9)
    ask(rig, "call 1200")
    rig.inject(fault, "t1", at_s=at_s, **{"until_s": 12} if fault == "radio-loss" else {})
    rig.run(25)
    lost_s = rig.events("dropped")[0].at / 1e9 if fault == "radio-loss" else at_s
    assert lost_s < rig.history("t1.radio.call_lamp")[-1][0] < lost_s + 1
    assert "call 1200 is lost" in texts(rig, "call-lost")[0]
    assert len(rig.events("modem-reset")) == (fault != "radio-loss")
    ask(rig, "call 1200")
    assert (rig.value("t1.hears"), rig.value("t1.radio.service_lamp")) == ("west", True)


def test_a_restart_too_quick_to_miss_an_answer_is_seen_by_the_lost_settings(mocker):
    mocker.patch("lineside_hil.systems.gsmr.modem.modem.BOOT_S", 0.01)
    rig = network(9)
    rig.inject("modem-reset", "t1", at_s=1.6)
    rig.act("text", "west", number="81001", text="hello", at_s=3)
    rig.run(7)
    assert (len(rig.events("modem-restarted")), texts(rig, "modem-lost")) == (1, [])
    assert shown(rig)[-1] == "text from 83001: hello"


def test_without_a_reset_pin_the_radio_asks_the_modem_to_restart(tmp_path, mocker):
    text = shipped_boards()["cab-radio"].read_text().replace("modem_reset =", "# modem_reset =")
    (tmp_path / "b.toml").write_text(text)
    rig = network({"km": 9, "board": "b.toml"}, folder=tmp_path)
    mocker.patch.object(rig._plant.cabs["t1"].modem, "_set", side_effect=ValueError)
    rig.inject("modem-reset", "t1")
    rig.run(16)
    assert [event.at // 10**9 for event in rig.events("modem-reset")] == [1, 13]


@pytest.mark.parametrize("after_s", [1, 5])
def test_a_data_call_that_a_reset_cuts_can_be_made_again(after_s):
    rig = network(9)
    ask(rig, "data 1500", after_s)
    rig.inject("modem-reset", "t1")
    wait(rig, 8)
    ask(rig, "data 1500")
    assert rig.value("t1.hears") == "rbc"


@pytest.mark.parametrize(
    ("line", "result"),
    [
        *(
            (line, "+CME ERROR: 3")
            for line in ("A", "+CHLD=2", "+CAHLD", "+CAPTT=1", "D*17#599;", "+CAJOIN=17,299,1")
        ),
        *((line, "+CME ERROR: 50") for line in ("+CREG=7", "+CAPTT=1,1", "+CGCS=9,1", "+CCFC=", "+CFUN=0")),
        *((line, "ERROR") for line in ("Dx", "Q9", "?")),
        ("+COPS?", "+CME ERROR: 4"),
        ('+CMGS="1"', "+CMS ERROR: 302"),
        ("+CMEE?", "+CMEE: 1\r\n\r\nOK"),
    ],
)
def test_the_modem_answers_what_it_cannot_do_as_the_standard_says(line, result):
    rig, said = network(9), []
    rig.inject("power-off", "t1.radio")
    wait(rig, 0.5)
    modem = rig._plant.cabs["t1"].modem
    modem.ports[0].write = said.append
    modem.receive(0, f"AT+CMGF=0;{line}\r".encode())
    wait(rig, 0.1)
    assert b"".join(said).decode() == f"\r\n{result}\r\n"


def test_an_emergency_that_cannot_be_made_says_so_and_can_be_called_off():
    rig = network(9)
    rig.inject("radio-loss", "t1")
    assert ask(rig, "emergency", 29.9)[-1] == "NO NETWORK"
    wait(rig, 0.2)
    assert shown(rig)[-1] == "EMERGENCY CALL FAILED: use another means"
    assert rig.value("t1.radio.buzzer") is True
    assert "slowest emergency set-up: never" in rig.check("quality", figures=["emergency_set_up_s"]).detail
    ask(rig, "emergency", 1)
    assert "the emergency call is no longer tried" in ask(rig, "end", 40)
    assert len(rig.events("emergency-failed")) == 1


REQUESTS = [
    *("call 1200", "call 82001", "call 81002", "group", "broadcast", "answer", "end", "hold", "conference"),
    *("forward 82001 busy", "register 7", "deregister", "text 81002 OK", "data 1500", "status", "emergency"),
]
STEPS = st.one_of(
    st.tuples(
        st.just("driver"),
        st.sampled_from(["t1", "t2"]),
        st.fixed_dictionaries({"text": st.sampled_from(REQUESTS)}),
    ),
    st.tuples(st.just("driver"), st.just("t1"), st.fixed_dictionaries({"text": st.sampled_from(REQUESTS)})),
    st.tuples(
        st.just("call"),
        st.sampled_from(["west", "east"]),
        st.fixed_dictionaries({"number": st.just("81001"), "priority": st.integers(2, 4)}),
    ),
    st.tuples(
        st.sampled_from(["modem-reset", "modem-hang", "radio-loss", "talk"]), st.just("t1"), st.just({})
    ),
    st.tuples(st.just("power-off"), st.just("t1.radio"), st.just({})),
    st.tuples(
        st.just("modem-quirk"), st.just("t1"), st.fixed_dictionaries({"quirk": st.sampled_from(QUIRKS)})
    ),
)


@settings(max_examples=25)
@given(st.lists(st.tuples(STEPS, st.sampled_from([0, 0.01, 0.3, 1, 2.5, 5])), max_size=14), st.booleans())
def test_whatever_went_before_an_emergency_gets_through_and_the_display_is_true(steps, is_own):
    rig = network(9, 10, handsets=[9])
    for (kind, target, keys), pause_s in steps:
        lasts = {} if kind in ("driver", "modem-reset") else {"until_s": rig.now_s + 6}
        (rig.act if kind in ("driver", "call", "talk") else rig.inject)(kind, target, **keys, **lasts)
        wait(rig, pause_s)
    wait(rig, 30)
    party = rig._plant.cabs["t1"].party
    assert rig.value("t1.radio.call_lamp") == bool(party.engaged or party.joined)
    if is_own:
        rig.act("press", "t1.radio.emergency_button")
    else:
        rig.act("group-call", "west", group=299, km=9)
    wait(rig, 2)
    assert (rig.value("t1.hears"), rig.value("t1.radio.emergency_lamp")) == ("emergency call 299", True)
