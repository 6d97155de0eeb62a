import pytest
from hypothesis import given
from hypothesis import strategies as st

from testkit.controller_bench import Bench


def unit(connected=True, settings=None, **levels):
    """With a latching relay on its coils."""
    usual = {"converter_v": 12.5, "battery_v": 12.5, "load_connected": connected}
    bench = Bench("power-unit", settings, period_ms=100, **usual | levels)
    bench.board.watch("cut_coil", lambda on: on and bench.set(load_connected=0))
    bench.board.watch("connect_coil", lambda on: on and bench.set(load_connected=1))
    return bench


def load_on(bench):
    return bench.history("load_connected")[-1][1]


def settled(bench, **levels):
    return bench.at(bench.now, **levels).at(bench.now + 3000)


def on_mains(**settings):
    return settled(unit(settings=settings, mains_ok=1, converter_v=16, battery_v=14, charge_a=2.8))


@pytest.mark.proves("TT-50")
def test_a_fast_charge_begins_with_mains_or_the_button_and_ends_when_charged():
    bench = settled(unit(), charge_button=1)
    assert (bench["fast_charge"], bench["mains_lamp"], bench["charge_lamp"]) == (False, False, False)
    settled(bench, mains_ok=1, converter_v=16, battery_v=14, charge_a=2.8)
    assert (bench["fast_charge"], bench["mains_lamp"], bench["charge_lamp"]) == (True, True, True)
    for volts, amps, charging in ((15.9, 0.6, True), (15.4, 0.1, True), (15.9, 0.4, False)):
        bench.at(bench.now, battery_v=volts, charge_a=amps).at(bench.now + 13_000)
        assert (bench["fast_charge"], bench["charge_lamp"]) == (charging, charging)
    assert settled(bench, charge_button=1)["fast_charge"]


@pytest.mark.parametrize(
    "cause",
    [{"mains_ok": 0}, {"mains_ok": None}, {"converter_v": 16.6}, {"battery_v": None}, {"charge_a": None}],
)
def test_any_doubt_ends_a_fast_charge(cause):
    assert not settled(on_mains(), **cause)["fast_charge"]


def test_a_battery_that_never_fills_is_not_charged_for_ever():
    bench = on_mains(max_charge_h=0.01)
    assert (bench.at(36_000)["fast_charge"], bench.at(40_000)["fast_charge"]) == (True, False)


@pytest.mark.proves("TT-51")
@pytest.mark.parametrize(
    ("converter_v", "battery_v", "alarm", "load"),
    [
        (13, 11, False, True),
        (16.5, 14, False, True),
        (12.99, 14, True, True),
        (16.51, 14, True, False),
        (14, 10.99, True, True),
        (14, 10.5, True, True),
        (14, 10.49, True, False),
        (None, 14, True, True),
        (14, None, True, True),
    ],
)
def test_the_limits(converter_v, battery_v, alarm, load):
    bench = settled(unit(converter_v=converter_v, battery_v=battery_v))
    assert (bench["alarm"], load_on(bench)) == (alarm, load)


@pytest.mark.proves("TT-51")
def test_after_a_low_cut_the_load_returns_only_above_13_v():
    bench = settled(unit(battery_v=10.4))
    assert [load_on(settled(bench, battery_v=volts)) for volts in (12, 13, None, 13.01)] == [False] * 3 + [
        True
    ]


def test_a_restart_does_not_forget_a_cut():
    bench = settled(unit(connected=False))
    assert (load_on(bench), bench["alarm"], load_on(settled(bench, battery_v=13.1))) == (False, True, True)


def test_after_a_high_cut_the_load_returns_to_a_battery_that_is_part_used():
    bench = unit(converter_v=17).at(100)
    assert not load_on(bench)
    assert [load_on(settled(bench, converter_v=volts)) for volts in (16.4, 12.5)] == [False, True]


def test_a_brief_dip_cuts_nothing():
    assert load_on(unit().at(2000, battery_v=9).at(2900, battery_v=12.5).at(6000))


def test_a_relay_that_does_not_move_is_tried_again_and_raises_the_alarm():
    bench = Bench("power-unit", converter_v=17, battery_v=14, load_connected=1).at(2500)
    assert [at for at, on in bench.history("cut_coil") if on] == [0, 1000, 2000]
    assert "load is off" in bench.logged("power-alarm")


@given(
    st.lists(st.tuples(*[st.sampled_from([None, 10, 10.8, 12, 13.5, 16, 17])] * 2, st.booleans()), max_size=8)
)
def test_whatever_came_before_the_protections_hold(steps):
    bench, cut_low = unit(), False
    for converter_v, battery_v, mains in steps:
        settled(bench, converter_v=converter_v, battery_v=battery_v, mains_ok=mains)
        cut_low = battery_v == 10 or (cut_low and not ((battery_v or 0) > 13 and (converter_v or 17) < 17))
        assert not (load_on(bench) and (cut_low or converter_v == 17))
        assert not (bench["fast_charge"] and (not mains or converter_v in (None, 17)))
        assert not (bench["cut_coil"] and bench["connect_coil"])


@pytest.mark.proves("TT-51")
@pytest.mark.parametrize(
    ("levels", "stays_on"),
    [
        ({"battery_v": None, "converter_v": 10.4}, False),
        ({"battery_v": 12.5, "converter_v": 10.4}, False),
        ({"battery_v": 12.5, "converter_v": 0}, True),
        ({"battery_v": 12.5, "converter_v": 10.4, "mains_ok": 1}, True),
    ],
)
def test_with_no_mains_the_converters_reading_stands_in_for_a_wrong_one_of_the_battery(levels, stays_on):
    assert load_on(settled(unit(), **levels)) == stays_on


@pytest.mark.proves("TT-51")
def test_a_flat_battery_is_cut_once_though_a_broken_contact_says_that_it_already_is():
    bench = settled(settled(unit(connected=False), battery_v=10.2))
    assert [on for _, on in bench.history("cut_coil")] == [False, True, False]
