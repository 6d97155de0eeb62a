import math
from itertools import product
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.quality import Quality
from lineside_hal.ports import MS
from testkit.controller_bench import Bench

RANKS = {"none": 0, "pilot": 1, "alarm": 2, "both": 2}


def tones(**by_path):
    return {
        f"{path}_{tone}": carried in (tone, "both")
        for path, carried in by_path.items()
        for tone in ("pilot", "alarm")
    }


@pytest.mark.proves("TT-10")
@pytest.mark.parametrize(("radio", "line"), list(product(RANKS, RANKS)))
@pytest.mark.parametrize("previous", ["radio", "line"])
def test_the_more_urgent_tone_wins_at_once(radio, line, previous):
    bench = (
        Bench("path-selector").at(10, **tones(**{previous: "pilot"})).at(20, **tones(radio=radio, line=line))
    )
    tie = RANKS[radio] == RANKS[line] != 0
    assert bench["path"] == (previous if tie else "radio" if RANKS[radio] > RANKS[line] else "line")


@pytest.mark.proves("TT-11")
@pytest.mark.parametrize("tone", ["pilot", "alarm"])
def test_the_better_path_is_taken_after_a_guard_of_3_ms(tone):
    bench = Bench("path-selector", radio_present=1).at(1000, **tones(radio=tone, line=tone)).at(2000)
    assert bench.history("path") == [(0, "line"), (1003, "radio")]


@pytest.mark.proves("TT-11")
@pytest.mark.parametrize("first", ["radio", "line"])
def test_a_tie_and_a_small_lead_change_nothing(first):
    bench = Bench("path-selector", radio_present=1, line_present=1).at(10, **tones(**{first: "pilot"}))
    bench.at(2000, radio_pilot=1, line_pilot=1)
    # Absent for 2 ms and then the 100 ms of a new presence: a loss of 0.097.
    bench.at(4000, **{f"{first}_present": 0}).at(4002, **{f"{first}_present": 1}).at(6000)
    assert {path for at, path in bench.history("path") if at >= 10} <= {first}
    assert bench["path"] == first


@pytest.mark.proves("TT-11", "TT-12")
def test_micro_cuts_hand_the_call_over():
    bench = Bench("path-selector", radio_present=1, line_present=1, radio_pilot=1).at(2000, line_pilot=1)
    bench.at(3000, radio_present=0).at(3030, radio_present=1).at(5000)
    assert bench.history("path") == [(0, "radio"), (3110, "line")]


@pytest.mark.proves("TT-12")
@pytest.mark.parametrize(("present_ms", "path"), [(99, "line"), (160, "radio")])
def test_a_presence_under_100_ms_counts_as_absence(present_ms, path):
    bench = Bench("path-selector", radio_pilot=1, line_pilot=1)
    for start in range(0, 20 * (present_ms + 1), present_ms + 1):
        bench.at(start, radio_present=1).at(start + present_ms, radio_present=0)
    assert bench["path"] == path


@pytest.mark.proves("TT-12")
@pytest.mark.parametrize("step_ms", [1, 20])
def test_quality_rises_in_220_ms_and_falls_in_a_second(step_ms):
    quality = Quality(Mock(), 0)
    values = {ms: quality(ms < 5000, ms * MS) for ms in range(0, 6001, step_ms)}
    assert values[100] == 0
    assert values[320] == pytest.approx(1 - 1 / math.e)
    assert values[6000] == pytest.approx(1 / math.e)


@pytest.mark.proves("TT-13")
def test_a_branch_post_joins_the_lines_at_rest_and_follows_the_same_rules():
    bench = Bench("branch-path-selector", branch_present=1)
    bench.at(1000, line_pilot=1).at(1100, branch_pilot=1).at(1200, radio_alarm=1)
    bench.at(1300, **tones(radio="none", line="none", branch="none"))
    bench.at(1400, radio_pilot=1, line_pilot=1).at(1500)
    assert bench.history("path") == [
        (0, "both"),
        (1000, "line"),
        (1103, "branch"),
        (1200, "radio"),
        (1300, "both"),
        (1403, "line"),
    ]


@pytest.mark.proves("TT-10", "TT-13")
@given(
    st.lists(
        st.tuples(
            st.sampled_from([1, 2, 5, 150, 900]),
            st.sampled_from(["radio", "line", "branch"]),
            st.sampled_from(["pilot", "alarm", "present"]),
            st.booleans(),
        ),
        max_size=40,
    )
)
def test_whatever_came_before_the_path_carries_the_most_urgent_tone(changes):
    bench, state = Bench("branch-path-selector"), {}
    for wait_ms, path, signal, value in changes:
        state[path, signal] = value
        bench.at(bench.now + 1, **{f"{path}_{signal}": value}).at(bench.now + wait_ms)
        carrying = [{p for (p, s), on in state.items() if on and s == tone} for tone in ("alarm", "pilot")]
        if wait_ms > 3:
            assert bench["path"] in (carrying[0] or carrying[1] or {"both"})


@pytest.mark.proves("TT-14")
def test_the_green_lamp_shows_line_and_the_red_one_radio(lineside):
    rig = lineside.rig("tren-tierra", band=[{"posts": 1, "train": [{"name": "t", "km": 8}]}])
    rig.act("call", "t", at_s=1, until_s=2)
    for time_s, lamps in [(0.5, [True, False]), (1.5, [False, True]), (2.5, [True, False])]:
        rig.run(time_s)
        assert [rig.value(f"post1.control.{lamp}_lamp") for lamp in ("line", "radio")] == lamps
