"""A line that cannot be read gives nothing, and nothing outlasts its limit."""

import pytest

from testkit.controller_bench import Bench


@pytest.mark.proves("PA-14", "PA-41")
@pytest.mark.parametrize(
    ("kind", "output", "levels", "pair"),
    [
        ("cml-limit", "limit_kmh", {"front_squelch": 1, "zr": 1}, ("cml", "cmr")),
        ("cml-limit", "selected", {}, ("cmr", "cml")),
        ("chain-selector", "sd3", {"sd3_pa": 1}, ("pa", "cmc")),
        ("chain-selector", "sd3", {"sd3_cmc": 1}, ("cmc", "pa")),
    ],
)
def test_a_mode_counts_only_while_its_sibling_is_known_to_be_off(kind, output, levels, pair):
    bench = Bench(kind, **levels, **{pair[0]: 1}).at(1)
    assert bench[output]
    assert not bench.at(2, **{pair[1]: None})[output]


@pytest.mark.proves("PA-4")
def test_the_rear_approach_ends_on_time_whatever_the_boards_period():
    bench = Bench("pickup-selector", {"approach_s": 2.0}, cab_a=1, squelch=1, cmc=1, se=1)
    bench.at(100, squelch=0).at(119, zr=1).at(3000)
    assert bench.history("rear_approach") == [(0, False), (100, True), (2100, False)]
