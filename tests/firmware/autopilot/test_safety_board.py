"""The other controllers of the PA-CMC block."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testkit.controller_bench import Bench

READY = dict.fromkeys(
    ("doors_closed", "standstill", "pa", "chronometry_ok", "supplies_ok", "cst", "ec", "am", "zr", "od"), 1
)
NOMINAL_V = {"train_line_v": 72, "supply_24_v": 24, "supply_5_v": 5, "safety_15_v": 15}
PICKUPS = ("a_right", "a_left", "b_right", "b_left")


@pytest.mark.proves("PA-24")
def test_one_press_gives_one_departure_of_limited_time(outputs):
    presses = [(ms, {"depart": down}) for ms, down in ((1000, 1), (20_000, 0), (21_000, 1))]
    assert outputs("departure-logic", (0, READY), *presses)["adp"].edges == [1000, 11_000, 21_000]


@pytest.mark.proves("PA-24")
@pytest.mark.parametrize(
    "change",
    [{name: value} for name in READY if name not in ("ec", "zr", "od") for value in (0, None)]
    + [{"dbo": 1}, {"dbo": None}, {"cmc": 1}, {"depart": 1}],
    ids=str,
)
def test_departure_needs_every_condition_and_a_button_that_was_up(change):
    assert not Bench("departure-logic", **READY | change).at(10, depart=1).at(500)["adp"]


@pytest.mark.proves("PA-24")
@pytest.mark.parametrize("lost", ["doors_closed", "am", "cst", "supplies_ok"])
def test_a_lost_condition_ends_the_authority_for_good(lost):
    bench = Bench("departure-logic", **READY).at(10, depart=1).at(500, **{lost: 0}).at(510, **{lost: 1})
    assert bench.at(5000).history("adp") == [(0, False), (10, True), (500, False)]


@pytest.mark.proves("PA-24")
def test_at_a_signal_a_standstill_in_the_rearm_zone_stands_in_for_station_energy():
    bench = Bench("departure-logic", **READY | {"cst": 0, "od": 0, "standstill": 0}).at(10, depart=1)
    assert (bench["adp"], bench["ec_cst"]) == (False, False)
    bench.at(20, standstill=1).at(2000, standstill=0)
    assert (bench["adp"], bench["ec_cst"]) == (True, True)
    bench.at(3000, zr=0)
    assert (bench["adp"], bench["ec_cst"]) == (False, False)


@pytest.mark.proves("PA-24")
@pytest.mark.parametrize(
    ("change", "place"),
    [({}, "station"), ({"pa": 0, "cmc": 1, "chronometry_ok": 0}, "station"), ({"cst": 0, "od": 0}, "signal")],
    ids=["pa", "cmc needs no chronometry", "signal"],
)
def test_a_departure_is_logged_and_lasts_for_the_configured_time(change, place):
    bench = Bench("departure-logic", {"authority_s": 2.5}, **READY | change).at(10, depart=1)
    assert bench.at(20, standstill=0).at(5000).history("adp") == [(0, False), (10, True), (2510, False)]
    assert bench.logged("departure") == [f"departure is authorised at a {place}"]


@pytest.mark.proves("PA-24")
def test_a_button_that_cannot_be_read_has_been_neither_let_go_nor_pressed():
    bench = Bench("departure-logic", **READY, depart=1).at(10, depart=None).at(20, depart=1)
    bench.at(30, depart=0).at(40, depart=None).at(50, depart=1)
    assert bench.history("adp") == [(0, False), (50, True)]


@pytest.mark.proves("PA-24")
@pytest.mark.parametrize("change", [{"ec": 0}, {"zr": 0}, {"od": 1}, {"og": 1}, {"standstill": 0}], ids=str)
def test_a_signal_is_a_standstill_with_energy_and_zr_and_no_door_tone(change):
    bench = Bench("departure-logic", **READY | {"cst": 0, "od": 0}).at(10, **change).at(20, depart=1)
    assert (bench.history("ec_cst"), bench["adp"]) == ([(0, True), (10, False)], False)


@pytest.mark.proves("PA-24")
def test_a_block_that_starts_on_the_move_in_a_rearm_zone_has_no_authority_and_is_at_no_signal():
    bench = Bench("departure-logic", **READY | {"cst": 0, "od": 0, "standstill": 0}).at(2000)
    assert bench.history("ec_cst") == bench.history("adp") == [(0, False)]


@pytest.mark.proves("PA-26")
@pytest.mark.parametrize(
    ("supply", "low_v", "high_v"),
    [
        ("train_line_v", 55, 85),
        ("supply_24_v", 21.6, 28.8),
        ("supply_5_v", 4.6, 5.4),
        ("safety_15_v", 14.8, 15.2),
    ],
)
def test_each_supply_has_its_window(outputs, supply, low_v, high_v):
    readings = [low_v, round(low_v - 0.01, 2), high_v, round(high_v + 0.01, 2), low_v, "invalid"]
    steps = [(1000 * n, NOMINAL_V | {supply: volts}) for n, volts in enumerate(readings)]
    found = outputs("supply-monitor", *steps)
    assert [found["supplies_ok"].at(ms + 500) for ms, _ in steps] == [1, 0, 1, 0, 1, 0]
    assert found["safety_supply_ok"] == (found["supplies_ok"] if supply == "safety_15_v" else [(0, 1)])


@pytest.mark.proves("PA-26")
def test_each_change_of_a_supply_is_logged_once():
    bench = Bench("supply-monitor", **NOMINAL_V).at(500, supply_5_v=4.5).at(2500, train_line_v=None)
    bench.at(4500, supply_5_v=5).at(6500)
    assert bench.logged("supply-fault") == [
        "the 5 V supply is at 4.50 V; allowed: 4.6 to 5.4 V",
        "the train line has no valid reading; allowed: 55 to 85 V",
    ]
    assert bench.logged("supply-restored") == ["the 5 V supply is back within its limits"]
    subjects = [event.subject for event in bench.world.trace.events if event.name.startswith("supply-")]
    assert subjects == ["the 5 V supply", "the train line", "the 5 V supply"]


@pytest.mark.proves("PA-1")
def test_a_tone_counts_in_the_cycle_in_which_the_carrier_comes_and_ends_with_its_detector():
    bench = Bench("tone-decoder", squelch=1, am_tone=1).at(0)
    assert bench["am"]
    assert bench.at(100, squelch=0).at(110, am_tone=0).history("am") == [(0, True), (110, False)]


@pytest.mark.proves("PA-1")
def test_a_tone_counts_only_with_the_carrier_and_rides_through_a_dip():
    bench = Bench("tone-decoder", am_tone=1).at(100, squelch=1).at(200, squelch=0).at(250, zr_tone=1)
    bench.at(300, squelch=1).at(400, squelch=0).at(1000)
    assert bench.history("am") == [(0, False), (100, True), (530, False)]
    assert bench.history("zr")[1] == (300, True)


@pytest.mark.proves("PA-1")
@pytest.mark.parametrize("tone", ["se", "am", "vm", "sl", "zr", "od", "og"])
def test_each_tone_reaches_its_own_output_and_no_other(tone):
    bench = Bench("tone-decoder", squelch=1, **{f"{tone}_tone": 1}).at(1)
    assert [name for name, on in bench.board.outputs.items() if on] == [tone]


def in_use(bench):
    return " ".join(name for name in PICKUPS if bench[f"pickup_{name}"])


@pytest.mark.proves("PA-4")
@pytest.mark.parametrize(
    ("levels", "pickups"),
    [
        ({"cab_a": 1}, "a_right a_left"),
        ({"cab_b": 1}, "b_right b_left"),
        ({"cab_a": 1, "zr": 1}, "a_right"),
        ({"cab_b": 1, "standstill": 1}, "b_right"),
        ({"cab_a": 1, "cab_b": 1}, ""),
        ({"cab_a": 1, "cab_b": None}, ""),
        ({}, ""),
    ],
)
def test_direction_and_zr_select_the_pickups(levels, pickups):
    assert in_use(Bench("pickup-selector", **levels).at(1)) == pickups


@pytest.mark.proves("PA-4")
@pytest.mark.parametrize(("cmc", "se"), [(1, 1), (0, 1), (1, 0)])
def test_the_rear_pickups_take_over_once_and_only_in_cmc_at_the_end_of_a_stop_programme(cmc, se):
    bench = Bench("pickup-selector", cab_a=1, squelch=1, cmc=cmc, se=se).at(100, squelch=0).at(120, squelch=1)
    assert (in_use(bench), bench["rear_approach"]) == (
        ("b_right b_left", True) if cmc and se else ("a_right a_left", False)
    )
    assert in_use(bench.at(19_000, squelch=0).at(21_000, squelch=1).at(22_000, squelch=0)) == "a_right a_left"


APPROACHING = {"cab_a": 1, "squelch": 1, "cmc": 1, "se": 1}


@pytest.mark.proves("PA-4")
@pytest.mark.parametrize(("cab", "pickups"), [("cab_a", "b_right b_left"), ("cab_b", "a_right a_left")])
def test_both_rear_pickups_stand_in_even_in_a_rearm_zone_and_for_the_configured_time(cab, pickups):
    levels = APPROACHING | {"cab_a": 0, cab: 1, "zr": 1}
    bench = Bench("pickup-selector", {"approach_s": 2.0}, **levels).at(100, squelch=0)
    assert in_use(bench) == pickups
    assert bench.at(5000).history("rear_approach") == [(0, False), (100, True), (2100, False)]
    assert bench.logged("rear-approach") == ["the rear pickups take over, with traction limited to T1"]


@pytest.mark.proves("PA-4")
@pytest.mark.parametrize(("port", "ends", "resumes"), [("standstill", 1, 0), ("cmc", 0, 1)])
def test_a_stop_or_another_mode_ends_the_rear_approach_and_allows_the_next(port, ends, resumes):
    bench = Bench("pickup-selector", **APPROACHING).at(100, squelch=0).at(200, **{port: ends})
    bench.at(300, **{port: resumes}).at(400, squelch=1).at(500, squelch=0)
    assert bench.history("rear_approach") == [(0, False), (100, True), (200, False), (500, True)]


@pytest.mark.proves("PA-4")
def test_a_carrier_that_was_never_there_has_not_been_lost():
    bench = Bench("pickup-selector", **APPROACHING | {"squelch": 0}).at(2000)
    assert bench.history("rear_approach") == [(0, False)]


@pytest.mark.proves("PA-25", "PA-34")
def test_lamps_buzzer_and_door_sides():
    well = {"ec": 1, "chronometry_ok": 1, "chains_ok": 1, "supplies_ok": 1}

    def lit(**levels):
        return {name for name, on in Bench("cab-signals", **well | levels).at(1).board.outputs.items() if on}

    assert lit() == set()
    assert lit(ec=0) == {"pna"}
    assert lit(chronometry_ok=0) == lit(chains_ok=0) == lit(supplies_ok=None) == {"pnd"}
    assert lit(od=1) == lit(og=1, standstill=None) == lit(od=1, standstill=1, adp=1) == {"buzzer"}
    assert lit(od=1, standstill=1) == {"buzzer", "right_enabled"}
    assert lit(og=1, standstill=1) == {"buzzer", "left_enabled"}


def feeding():
    """A train that has just released its brakes and moved off."""
    bench = Bench("permit-line", period_ms=20, selected=1, standstill=1, brake_applied=1)
    bench.at(10, permit=1).at(700, brake_applied=0).at(800, standstill=0)
    assert (bench["line"], bench["line_enable"]) == (0.5, True)
    return bench


@pytest.mark.proves("PA-23", "PA-43", "PA-44")
@pytest.mark.parametrize(
    ("port", "bad", "good"),
    [
        ("permit", 0, 1),
        ("selected", 0, 1),
        ("other_feeding", 1, 0),
        ("other_feeding", None, 0),
        ("brake_applied", 1, 0),
    ],
)
def test_any_interruption_keeps_the_line_dead_until_the_train_stands_with_no_permit(port, bad, good):
    bench = feeding().at(1000, **{port: bad}).at(1001, **{port: good}).at(5000, standstill=1)
    bench.at(6000, permit=0).at(7000, permit=1)
    assert bench.history("line")[2:] == [(1000, 0), (7000, 0.5)]


@pytest.mark.proves("PA-23", "PA-44")
def test_a_block_that_starts_with_a_permit_does_not_feed_the_line():
    bench = Bench("permit-line", selected=1, permit=1, standstill=1, brake_applied=1).at(2000)
    assert (bench.history("line"), bench["line_enable"]) == ([(0, 0)], False)
    assert bench.logged("line-interrupted") == []


@pytest.mark.proves("PA-44")
@pytest.mark.parametrize("applied", [1, None])
def test_a_brake_that_applies_under_the_permit_is_logged_once_and_ends_the_heartbeat_too(applied):
    bench = feeding().at(1000, brake_applied=applied).at(1500)
    assert (bench["line"], bench["line_enable"]) == (0, False)
    assert bench.logged("line-interrupted") == ["the brakes applied while the permit was being sent"]


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["permit", "selected", "other_feeding", "brake_applied", "standstill"]),
            st.sampled_from([0, 1, None]),
        )
    )
)
def test_the_line_is_never_fed_without_a_permit_or_beside_the_other_block(changes):
    bench, levels = feeding(), {"permit": 1, "selected": 1, "other_feeding": 0}
    for port, value in changes:
        levels[port] = value
        if bench.at(bench.now + 5, **{port: value})["line"]:
            assert (levels["permit"], levels["selected"], levels["other_feeding"]) == (1, 1, 0)
