"""Cable energy and the brake permit, through `lineside drive`."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from testkit.controller_bench import Bench

SETTLE_MS = 4000

# The source's truth tables. Each row is its inputs and then its outputs, and follows the row before.
ENERGY = ("zr", "am", "od", "squelch", "brake_applied"), ("cst", "ec")
PERMIT = ("adp", "ec_cst", "ec", "sd3"), ("permit",)
SEQUENCES = {
    "station": "00000:00 00010:00 00011:00 10011:00 10111:11 10010:11 11010:11 01010:01 00010:00 "
    "11010:01 11000:00 00000:00",
    "between-stations": "00000:00 01010:00 11010:01 01010:01 00010:00",
    "pa-station": "0000:0 0000:0 1100:1 1100:1 1000:0",
    "pa-departure": "1100:1 1100:1 1101:1 0011:1 0010:0 0011:1 0001:0",
    "cmc-station": "0000:0 0000:0 1000:0 1100:1 1000:0",
    "cmc-departure": "1100:1 1101:1 0011:1 0010:0 0011:1 0001:0",
}
AT_PLATFORM = {"squelch": 1, "zr": 1, "od": 1, "brake_applied": 1}
RUNNING = (0, {"squelch": 1, "zr": 1, "am": 1}), (500, {"zr": 0})


@pytest.mark.proves("PA-20", "PA-21", "PA-23")
@pytest.mark.parametrize("sequence", SEQUENCES)
def test_every_row_of_the_truth_tables(outputs, sequence):
    rows = [row.split(":") for row in SEQUENCES[sequence].split()]
    controller, (ins, outs) = ("brake-permit", PERMIT) if len(rows[0][0]) == 4 else ("cable-energy", ENERGY)
    steps = [(n * SETTLE_MS, dict(zip(ins, given, strict=True))) for n, (given, _) in enumerate(rows)]
    found = outputs(controller, *steps)
    settled = ["".join(str(found[name].at(ms + SETTLE_MS - 1)) for name in outs) for ms, _ in steps]
    assert settled == [expected for _, expected in rows]


@pytest.mark.proves("PA-20")
@pytest.mark.parametrize("doors", [{"od": 1}, {"od": 0, "og": 1}])
def test_station_energy_takes_3_5_s(outputs, doors):
    found = outputs("cable-energy", (1000, AT_PLATFORM | doors))
    (on_ms,) = found["cst"].edges
    assert 3300 <= on_ms - 1000 <= 3700
    assert found["ec"].edges == [on_ms]


@pytest.mark.proves("PA-20")
@pytest.mark.parametrize("missing", AT_PLATFORM)
@pytest.mark.parametrize("value", [0, "invalid"])
def test_a_break_in_any_condition_starts_that_time_again(outputs, missing, value):
    found = outputs("cable-energy", (0, AT_PLATFORM), (3000, {missing: value}), (3010, {missing: 1}))
    assert found["cst"].edges == [6510]


@pytest.mark.proves("PA-21", "PA-22")
@pytest.mark.parametrize(("lost", "least_ms", "most_ms"), [("am", 65, 75), ("squelch", 115, 150)])
def test_energy_falls_in_its_window_and_only_zr_restores_it(outputs, lost, least_ms, most_ms):
    found = outputs("cable-energy", *RUNNING, (1000, {lost: 0}), (2000, {lost: 1}), (3000, {"zr": 1}))
    off_ms, on_ms = found["ec"].edges
    assert least_ms <= off_ms - 1000 <= most_ms
    assert on_ms == 3000
    dip = (1000, {lost: 0}), (1000 + least_ms - 1, {lost: 1})
    assert outputs("cable-energy", *RUNNING, *dip)["ec"] == [(0, 1)]


@pytest.mark.proves("PA-22")
@pytest.mark.parametrize(("lost", "hold_ms", "name"), [("am", 70, "AM"), ("squelch", 130, "carrier")])
def test_a_fall_of_energy_is_logged_once_with_its_cause(lost, hold_ms, name):
    bench = Bench("cable-energy").at(100, squelch=1, zr=1, am=1).at(200, zr=0).at(300, **{lost: 0}).at(3000)
    assert bench.history("ec") == [(0, False), (100, True), (300 + hold_ms, False)]
    assert bench.logged("energy-lost") == [f"cable energy fell, with no {name}"]


@pytest.mark.proves("PA-21", "PA-22")
def test_energy_that_began_an_instant_ago_already_rides_through_a_dip():
    bench = Bench("cable-energy", squelch=1, zr=1, am=1).at(0).at(0, squelch=0, am=0)
    assert bench.at(60, squelch=1, am=1).history("ec") == [(0, True)]


@pytest.mark.proves("PA-20")
@pytest.mark.parametrize(("lost", "hold_ms"), [("zr", 0), ("squelch", 130)])
def test_station_energy_lasts_as_long_as_squelch_and_zr(lost, hold_ms):
    bench = Bench("cable-energy", **AT_PLATFORM).at(4000, od=0, brake_applied=0).at(5000, **{lost: 0})
    assert bench.at(6000).history("cst") == [(0, False), (3500, True), (5000 + hold_ms, False)]


@pytest.mark.proves("PA-23")
def test_the_permit_follows_its_equation_within_20_ms(outputs):
    cases = list(product((0, 1), repeat=4))
    steps = [(100 * n + 7, dict(zip(PERMIT[0], case, strict=True))) for n, case in enumerate(cases)]
    permit = outputs("brake-permit", *steps)["permit"]
    assert [permit.at(ms + 20) for ms, _ in steps] == [a & b | c & d for a, b, c, d in cases]


@pytest.mark.parametrize("failed", ["ec", "sd3"])
def test_a_failed_input_gives_no_permit(outputs, failed):
    found = outputs("brake-permit", (0, {"ec": 1, "sd3": 1}), (50, {failed: "invalid"}))
    assert found["permit"] == [(0, 1), (50, 0)]


@pytest.mark.proves("PA-21", "PA-22")
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 60, 80, 140, 3600]),
            st.dictionaries(st.sampled_from([*ENERGY[0], "og"]), st.sampled_from([0, 1, 1, None])),
        ),
        max_size=30,
    )
)
def test_energy_only_begins_in_a_rearm_zone_and_never_outlasts_its_causes(steps):
    bench, levels = Bench("cable-energy"), {}
    for wait_ms, values in steps:
        before = bench["ec"]
        levels |= values
        bench.at(bench.now, **values).at(bench.now + wait_ms)
        if bench["ec"] and not before:
            assert levels["zr"]
            assert levels["squelch"]
        if wait_ms > 130 and bench["ec"]:
            assert levels["squelch"]
            assert levels.get("am") or (bench["cst"] and levels["zr"])
