import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.messages import Levels, Missing, Operation, ShortMessage, Status
from testkit.controller_bench import Bench

HEALTHY = {
    "forward_w": 6,
    "reflected_w": 0.05,
    "supply_v": 14.1,
    "battery_v": 13.6,
    "temperature_c": 22,
    "mains_ok": 1,
    "door_closed": 1,
    "fct": 1,
    "receiver_noise_db": -45,
    "post_tens": 2,
    "post_units": 3,
    "total_tens": 4,
    "total_units": 1,
    "display_switch": 1,
}


def unit(settings=None, **levels):
    return Bench("supervision-unit", settings, period_ms=500, **HEALTHY | levels).at(3000)


def ask(bench, op=Operation.INTERROGATE, post=23):
    before = len(bench.sent())
    bench.hear(bench.now + 1, ShortMessage(op, post)).at(bench.now + 500)
    return [message for _, message in bench.sent()[before:]]


def loop(bench, tone_ms=400, fct_returns=True):
    """As the unit's detectors would report a loop cycle. Returns when the telegram ended."""
    end = bench.at(bench.now + 10, fct=0).now + 200
    bench.hear(end, ShortMessage(Operation.LOOP))
    if tone_ms:
        bench.at(end + 120, loop_tone=1).at(end + tone_ms + 50, loop_tone=0)
    bench.at(end + 470, fct=fct_returns).at(end + 1500, fct=1)
    return end


@pytest.mark.proves("TT-20", "TT-21", "TT-23")
@pytest.mark.parametrize(
    ("levels", "alarms"),
    [
        ({}, set()),
        ({"forward_w": 3}, set()),
        ({"forward_w": 2.9}, {1}),
        ({"forward_w": 0, "reflected_w": 0.01}, {1}),
        ({"reflected_w": 0.66}, set()),
        ({"reflected_w": 0.68}, {2}),
        ({"reflected_w": 7}, {2}),
        ({"supply_v": 12.9}, {7}),
        ({"supply_v": 16.6}, {7}),
        ({"battery_v": 10.9}, {7}),
        ({"mains_ok": 0}, {8}),
        ({"door_closed": 0}, {9}),
        ({"forward_w": None}, {1, 2}),
        ({"battery_v": None, "door_closed": None, "mains_ok": None}, {7, 8, 9}),
    ],
)
def test_each_measurement_raises_its_numbered_alarm(levels, alarms):
    assert ask(unit(**levels)) == [Status(23, 41, frozenset(alarms), 22, has_measured_loop=False)]


@pytest.mark.proves("TT-20")
def test_a_glitch_is_debounced_and_a_real_opening_is_kept_until_the_centre_has_had_it():
    bench = unit().at(4000, door_closed=0).at(4990, door_closed=1).at(7000)
    assert ask(bench)[0].alarms == set()
    bench.at(8000, door_closed=0).at(9100, door_closed=1).at(12_000)
    loop(bench)
    assert ask(bench)[0].alarms == {Alarm.DOOR}
    assert ask(bench)[0].alarms == {Alarm.DOOR}, "the first reply may have been lost"
    loop(bench)
    assert ask(bench)[0].alarms == set()


@pytest.mark.proves("TT-20")
@pytest.mark.parametrize(
    ("port", "failing", "marginal", "mended"),
    [
        ("forward_w", 2, 3.25, 3.35),
        ("reflected_w", 2, 0.6, 0.55),
        ("supply_v", 17, 16.35, 16.25),
        ("battery_v", 10, 11.15, 11.25),
        ("temperature_c", 60, 53.5, 52.5),
    ],
)
def test_an_alarm_clears_only_past_its_hysteresis(port, failing, marginal, mended):
    bench = unit(**{port: failing})
    assert bench.set(**{port: marginal}).at(6000)["bar"] != 0
    assert bench.set(**{port: mended}).at(9000)["bar"] == 0


def test_it_is_silent_until_its_measurements_have_settled():
    assert ask(Bench("supervision-unit", **HEALTHY | {"door_closed": 0})) == []


@pytest.mark.proves("TT-21")
def test_at_rest_it_touches_nothing():
    bench = unit(door_closed=0, forward_w=0).at(60_000)
    for port in ("seize", "inject", "rf_loop", "relays_enable"):
        assert bench.history(port) == [(0, False)]
    assert bench.sent() == []


@pytest.mark.proves("TT-21")
@pytest.mark.parametrize(
    "detector", [f"{p}_{t}" for p in ("radio", "line", "branch") for t in ("pilot", "alarm")]
)
@pytest.mark.parametrize("value", [1, None])
def test_traffic_or_a_failed_detector_ends_a_reply_and_prevents_another(detector, value):
    bench = (
        unit({"position": "branch"})
        .hear(4000, ShortMessage(Operation.INTERROGATE, 23))
        .at(4030, **{detector: value})
    )
    assert ask(bench) == []
    assert bench.history("seize") == [(0, False), (4000, True), (4030, False)]
    assert bench.history("modem_out")[-1] == (4030, "cancel")


@pytest.mark.proves("TT-22")
@pytest.mark.parametrize(
    ("position", "levels", "alarms"),
    [
        ("through", {"receive_pair_db": -5.9, "transmit_pair_db": 5.9, "branch_pair_db": -90}, set()),
        ("through", {"receive_pair_db": -6.1}, {3}),
        ("through", {"transmit_pair_db": 6.1}, {4}),
        ("through", {"receiver_db": None}, {5}),
        ("through", {"receiver_noise_db": -25}, {6}),
        ("branch", {"branch_pair_db": -9}, {3}),
        ("last", {"receive_pair_db": -90}, set()),
    ],
)
def test_a_loop_measures_alarms_3_to_6(position, levels, alarms):
    bench = unit({"position": position}, **levels)
    assert ask(bench)[0].alarms == set()
    loop(bench)
    assert ask(bench) == [Status(23, 41, frozenset(alarms), 22, has_measured_loop=True)]


@pytest.mark.proves("TT-22")
@pytest.mark.parametrize("position", ["through", "branch", "last"])
def test_branch_and_last_posts_inject_for_400_ms(position):
    bench = unit({"position": position})
    end = loop(bench)
    expected = [] if position == "through" else [(end + 470, True), (end + 870, False)]
    assert bench.history("inject")[1:] == bench.history("seize")[1:] == expected


@pytest.mark.proves("TT-22")
def test_an_aborted_loop_raises_nothing_and_injects_nothing():
    bench = unit({"position": "last"}, transmit_pair_db=-90)
    loop(bench, tone_ms=200, fct_returns=False)
    assert ask(bench)[0].alarms == set()
    loop(bench, fct_returns=False)
    assert bench.history("inject") == [(0, False)]


@pytest.mark.proves("TT-22")
def test_a_tone_that_is_missing_twice_is_a_fault():
    bench = unit(transmit_pair_db=-90)
    loop(bench, tone_ms=0)
    loop(bench, tone_ms=0)
    assert ask(bench)[0].alarms == {Alarm.TRANSMIT_PAIR}


def test_a_receive_level_is_thrown_away_if_the_channel_was_taken_meanwhile():
    bench = unit(receive_pair_db=-90).at(3100, fct=0).hear(3300, ShortMessage(Operation.LOOP))
    bench.at(3420, loop_tone=1).at(3750, loop_tone=0).at(3770, fct=1).at(4200, fct=0).at(6000, fct=1)
    assert ask(bench)[0].alarms == set()


@pytest.mark.proves("TT-23")
def test_it_answers_only_its_own_number_and_gives_levels_on_request():
    bench = unit(transmit_pair_db=-2.2, receive_pair_db=1, receiver_db=-30, temperature_c=None)
    assert ask(bench, post=22) == []
    assert ask(bench, Operation.DETAIL)[1] == Levels(23, *[Missing.UNKNOWN] * 4)
    loop(bench)
    assert ask(bench, Operation.DETAIL) == [
        Status(23, 41, frozenset({Alarm.RECEIVER_LEVEL}), Missing.UNKNOWN),
        Levels(23, -2, 1, Missing.NOT_FITTED, -22),
    ]


@pytest.mark.proves("TT-24")
def test_the_board_file_overrides_the_switches():
    bench = unit({"post": 5, "total": 9})
    assert ask(bench) == []
    assert ask(bench, post=5)[0].total == 9


@pytest.mark.proves("TT-24")
@pytest.mark.parametrize(("tens", "units"), [(0, 0), (1, 13), (6, 4), (2, None)])
def test_switches_that_give_no_number_silence_the_post_or_spoil_its_total(tens, units):
    bench = unit(post_tens=tens, post_units=units)
    assert [ask(bench, post=post) for post in range(1, 64)] == [[]] * 63
    assert "no-number" in [event.name for event in bench.world.trace.events]
    assert ask(unit(total_tens=tens, total_units=units))[0].total == 0


@pytest.mark.proves("TT-25")
def test_the_switch_selects_what_the_bar_shows():
    levels = {"receiver_db": 0, "transmit_pair_db": -3, "receive_pair_db": 3, "branch_pair_db": -60}
    bench = unit({"position": "branch"}, door_closed=0, temperature_c=60, **levels)
    loop(bench)
    shown = [f"{bench.at(bench.now + 1, display_switch=position)['bar']:010b}" for position in range(7)]
    assert shown == ["0" * 10, "1100000100", "0001111111", "0000111111", "0011111111", "0" * 10, "0" * 10]


@pytest.mark.proves("TT-26")
def test_the_test_button_needs_fct_and_the_bar_follows_the_exchange():
    bench = unit(fct=0).at(3500, test_button=1).at(4000, fct=1).at(4500, test_button=1)
    assert bench.sent() == [(4500, ShortMessage(Operation.TEST_REQUEST, 23))]
    bench.hear(4700, ShortMessage(Operation.TEST_ACK, 23)).at(7000)
    assert [bar for _, bar in bench.history("bar")] == [0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 0]
    loop(bench)
    assert [bar for _, bar in bench.history("bar")[12:]] == [1, 3, 7, 15, 31, 63, 127, 255, 511, 1023, 0]
    loop(bench)
    assert len(bench.history("bar")) == 23


def test_an_acknowledgement_that_was_not_asked_for_shows_nothing():
    assert unit().hear(4000, ShortMessage(Operation.TEST_ACK, 23)).at(6000).history("bar") == [(0, 0)]


@pytest.mark.proves("TT-27")
def test_an_annex_answers_as_one_more_post_unless_its_contacts_cannot_be_read():
    bench = unit({"annex_post": 24}, annex_alarms=0b100000001, annex_temperature_c=30)
    assert ask(bench, post=24) == [Status(24, 41, frozenset({1, 9}), 30)]
    assert ask(bench)[0].alarms == set()
    assert ask(bench.set(annex_alarms=None), post=24) == []


@pytest.mark.proves("TT-27")
@pytest.mark.parametrize(
    ("levels", "alarms"),
    [({}, set()), ({"c_forward_w": 1}, {1}), ({"b_reflected_w": 3}, {2}), ({"a_squelch_open": 1}, {6})],
)
def test_three_more_transceivers_are_watched(levels, alarms):
    settings = {"transceivers": {name: {"max_squelch_open_s": 10} for name in "abc"}}
    bench = unit(settings, **{f"{name}_forward_w": 5 for name in "abc"} | levels)
    assert Alarm.RECEIVER_NOISE not in ask(bench)[0].alarms
    assert ask(bench.at(12_000))[0].alarms == alarms


@pytest.mark.proves("TT-27")
def test_a_terminal_reads_it():
    bench = unit({"transceivers": {"tunnel": {}}}, tunnel_forward_w=1, transmit_pair_db=-1.25)
    assert bench.type("terminal", "STATUS") == [
        "post 23 of 41",
        "alarm 1 (RF power): see tunnel_forward_w",
        "transceiver: 6.0 W, VSWR 1.2",
        "transceiver tunnel: 1.0 W, VSWR 1.0, squelch closed",
        "supply 14.1 V, battery 13.6 V",
        "temperature 22.0 C",
    ]
    assert bench.type("terminal", "levels") == ["no loop has been measured: press TEST"]
    loop(bench)
    assert "transmit_pair_db -1.2" in bench.type("terminal", "levels")
    assert bench.type("terminal", "reboot") == ["error: unknown command 'reboot' (there are status, levels)"]


@pytest.mark.proves("TT-21")
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 40, 200, 380, 600]),
            st.sampled_from(
                [
                    ShortMessage(Operation.LOOP),
                    ShortMessage(Operation.INTERROGATE, 23),
                    ShortMessage(Operation.DETAIL, 23),
                ]
            )
            | st.dictionaries(
                st.sampled_from(["fct", "loop_tone", "radio_pilot", "line_alarm"]), st.booleans()
            )
            | st.just({"test_button": 1}),
        ),
        max_size=30,
    )
)
def test_whatever_it_hears_it_never_holds_the_line_in_traffic_or_for_long(steps):
    bench, levels = unit({"position": "last"}), {}
    for wait_ms, step in steps:
        if isinstance(step, ShortMessage):
            bench.hear(bench.now + wait_ms, step)
        else:
            levels |= step
            bench.at(bench.now + wait_ms, **step)
        if levels.get("radio_pilot") or levels.get("line_alarm"):
            assert not any(bench[port] for port in ("seize", "inject", "rf_loop"))
    bench.at(bench.now + 1500)
    assert not any(bench[port] for port in ("seize", "rf_loop", "relays_enable"))
