"""The driving modes, and the CML-CMR block."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.autopilot.cml.safety import CmlSafety
from testkit.controller_bench import Bench

MODES = ["off", "pa", "cmc", "cml", "cmr", "clt2"]
ON_CARPET = {"cml": 1, "front_squelch": 1, "rear_squelch": 1, "zr": 1, "vm": 1}


@pytest.mark.proves("PA-40")
def test_degrading_needs_authority_and_going_back_does_not():
    bench = Bench("driving-modes", cab_key=1, standstill=1, selector=1).at(10, selector=3).at(20, selector=0)
    assert bench.at(30, selector=3)["mode"] == "off"
    assert bench.logged("mode-refused") == ["CML needs the control centre's authority"] * 2
    assert bench.at(40, authority=1).at(50, authority=0)["mode"] == "cml"
    assert bench.at(60, selector=2)["mode"] == "cmc"
    assert bench.at(70, selector=3)["mode"] == "off"


@pytest.mark.proves("PA-40")
@pytest.mark.parametrize("position", range(8))
def test_each_position_of_the_selector_gives_its_mode_and_the_spare_ones_give_none(position):
    bench = Bench("driving-modes", cab_key=1, standstill=1, authority=1, selector=position).at(2500)
    mode = [*MODES, "off", "off"][position]
    assert bench["mode"] == mode
    assert [bench[line] for line in MODES[1:]] == [line == mode for line in MODES[1:]]
    assert bench.logged("mode") == [f"the mode is {mode.upper()}"] * (mode != "off")


@pytest.mark.proves("PA-40")
def test_a_refusal_is_logged_once_however_long_the_selector_stays_there():
    bench = Bench("driving-modes", cab_key=1, standstill=1, selector=2).at(2500)
    assert bench["mode"] == "off"
    assert bench.logged("mode-refused") == ["CMC needs the control centre's authority"]


@pytest.mark.proves("PA-40")
def test_a_mode_lasts_on_the_move_but_one_that_was_left_comes_back_only_at_a_standstill():
    bench = Bench("driving-modes", cab_key=1, standstill=1, selector=1).at(10, standstill=0)
    bench.at(20, selector=2).at(30, selector=1).at(40, standstill=1).at(50, cab_key=0)
    assert bench.history("mode") == [(0, "pa"), (20, "off"), (40, "pa"), (50, "off")]


@pytest.mark.proves("PA-40")
@given(
    st.lists(
        st.tuples(st.just("selector"), st.integers(0, 7) | st.none())
        | st.tuples(
            st.sampled_from(["cab_key", "authority", "standstill"]), st.sampled_from([0, 1, 1, None])
        ),
        max_size=40,
    )
)
def test_one_mode_at_most_is_on_and_it_was_taken_standing_and_with_leave(changes):
    levels = {"cab_key": 1, "standstill": 1, "selector": 1, "authority": 0}
    bench, last = Bench("driving-modes", **levels).at(0), 1
    for port, value in changes:
        before, levels[port] = bench["mode"], value
        mode = bench.at(bench.now + 5, **{port: value})["mode"]
        assert [line for line in MODES[1:] if bench[line]] == [mode] * (mode != "off")
        if mode != "off":
            assert (levels["cab_key"], levels["selector"]) == (1, MODES.index(mode))
            assert mode == before or (
                levels["standstill"] and (levels["authority"] or levels["selector"] <= last)
            )
            last = levels["selector"]


@pytest.mark.proves("PA-41")
@pytest.mark.parametrize(
    ("change", "limit_kmh"),
    [
        ({}, 50),
        ({"vm": 0}, 25),
        ({"vm": None}, 25),
        ({"front_squelch": 0}, 15),
        ({"depot_wire": 1}, 15),
        ({"front_squelch": 0, "rear_squelch": 0, "depot_wire": 1}, 15),
        ({"front_squelch": 0, "rear_squelch": 0}, 0),
        ({"pa": 1}, 0),
        ({"cmr": 1}, 0),
    ],
)
def test_the_cml_limits(change, limit_kmh):
    assert Bench("cml-limit", **ON_CARPET).at(10, zr=0).at(20, **change).at(200)["limit_kmh"] == limit_kmh


@pytest.mark.proves("PA-41")
def test_past_a_stop_signal_the_next_carrier_does_not_restore_cml():
    bench = Bench("cml-limit", **ON_CARPET).at(10, zr=0).at(100, front_squelch=0, rear_squelch=0)
    assert bench.at(1000, front_squelch=1)["limit_kmh"] == 0
    assert bench.at(2000, zr=1)["limit_kmh"] == 50


@pytest.mark.proves("PA-42")
@pytest.mark.parametrize("other", ["front_squelch", "rear_squelch", "depot_wire", "pilot_armed"])
@pytest.mark.parametrize("value", [1, None])
def test_cmr_needs_the_key_held_and_any_other_energy_cancels_it(other, value):
    bench = Bench("cml-limit", cmr=1).at(10, dr_key=1).at(20, **{other: value}).at(30, **{other: 0})
    bench.at(1000, dr_key=0).at(1100, dr_key=1).at(1200, dr_key=0)
    assert bench.history("limit_kmh") == [(0, 0), (10, 35), (20, 0), (1100, 35), (1200, 0)]


@pytest.mark.proves("PA-41")
@pytest.mark.parametrize(
    ("levels", "limit_kmh"),
    [
        ({"front_squelch": 1}, 0),
        ({"rear_squelch": 1, "zr": 1}, 0),
        ({"front_squelch": 1, "zr": 1}, 25),
        ({"front_squelch": 1, "zr": 1, "depot_wire": None}, 15),
        ({"depot_wire": 1}, 15),
    ],
    ids=str,
)
def test_cml_is_armed_at_once_by_zr_on_the_front_pickups_or_by_the_depots_wire(levels, limit_kmh):
    assert Bench("cml-limit", cml=1, **levels).at(2000).history("limit_kmh") == [(0, limit_kmh)]


@pytest.mark.proves("PA-41")
def test_cml_rides_through_130_ms_with_no_carrier_at_the_lowest_limit():
    bench = Bench("cml-limit", **ON_CARPET).at(100, front_squelch=0, rear_squelch=0).at(1000)
    assert bench.history("limit_kmh") == [(0, 50), (100, 15), (230, 0)]


@pytest.mark.proves("PA-43")
@pytest.mark.parametrize(
    ("modes", "selected"),
    [({"cml": 1}, True), ({"cmr": 1}, True), ({}, False), ({"cml": 1, "cmr": 1}, False)]
    + [({"cml": 1, piloted: value}, False) for piloted in ("pa", "cmc") for value in (1, None)],
    ids=str,
)
def test_the_block_is_selected_by_exactly_one_of_its_modes_and_neither_of_the_pilots(modes, selected):
    bench = Bench("cml-limit", **modes).at(10, dr_key=1)
    assert bench["selected"] == selected
    assert bench["limit_kmh"] == (35 if modes == {"cmr": 1} else 0)


@pytest.mark.proves("PA-42")
def test_a_dr_key_that_is_held_at_start_up_must_be_seen_to_be_let_go():
    bench = Bench("cml-limit", cmr=1, dr_key=1).at(10, dr_key=None).at(20, dr_key=1)
    assert bench.at(30, dr_key=0).at(40, dr_key=1).history("limit_kmh") == [(0, 0), (40, 35)]


def moved(bench, speed_kmh, seconds, dead=""):
    """`speed_kmh` gives the speed at each second since the train moved off."""
    bench.at(10, standstill=0, depart=0)
    at_m = 0
    for ms in range(10, round(1000 * seconds), 10):
        from_m, at_m = at_m, at_m + speed_kmh(ms / 1000) / 360
        for port, pitch_m in (("wheel", math.pi * 0.98 / 120), ("transmitter", 2)):
            counts = range(int(from_m / pitch_m) + 1, int(at_m / pitch_m) + 1) if port != dead else ()
            bench.board.pulses(
                port, [round((ms + 10 * (n * pitch_m - from_m) / (at_m - from_m)) * 1e6) for n in counts]
            )
        bench.at(ms + 10)
    return bench


def armed(limit_kmh):
    bench = Bench("cml-safety", period_ms=20, limit_kmh=limit_kmh, standstill=1, depart=1).at(0)
    assert bench["permit"]
    return bench


@pytest.mark.proves("PA-41", "PA-42", "PA-43")
@pytest.mark.parametrize("limit_kmh", [15, 25, 35, 50])
def test_each_limit_trips_after_a_delay_that_is_linear_in_speed(limit_kmh):
    assert moved(armed(limit_kmh), lambda _: limit_kmh - 0.1, 3)["permit"]
    (_, (tripped_ms, _)) = moved(armed(limit_kmh), lambda _: limit_kmh + 0.1, 3).history("permit")
    assert tripped_ms == pytest.approx(925 - 10 * limit_kmh, abs=25)


@pytest.mark.proves("PA-43")
@pytest.mark.parametrize(("dead", "cause"), [("wheel", "phonic wheel"), ("transmitter", "speed transmitter")])
def test_a_silent_sensor_trips(dead, cause):
    bench = moved(armed(25), lambda _: 20, 1.5, dead)
    assert not bench["permit"]
    assert bench.logged("cml-trip") == [f"the CML-CMR chain tripped: the {cause} is silent"]


@pytest.mark.proves("PA-43")
@pytest.mark.parametrize("blind", [False, True])
def test_the_chain_proves_itself_on_an_acceleration_and_is_unavailable_if_it_cannot_trip(blind, mocker):
    if blind:
        mocker.patch.object(CmlSafety, "_overspeed", return_value=None)
    bench = moved(Bench("cml-safety", period_ms=20, pa=1, standstill=1), lambda s: 4 * s, 5)
    assert bench.history("permit") == [(0, False)]
    assert (bench["proof"], bench["available"]) == ("failed" if blind else "passed", not blind)
    assert bench.at(9000, standstill=1, pa=0, limit_kmh=25, depart=1)["permit"] is not blind
