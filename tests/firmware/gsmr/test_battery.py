import pytest

from testkit.controller_bench import Bench


@pytest.mark.proves("GR-2")
@pytest.mark.parametrize(("volts", "load_a"), [(-60, 100), (0, 100), (50, 1e5)])
def test_no_reading_stops_the_controller(volts, load_a):
    """`at` fails on an exception. A campaign found one, with a voltage that drifted below zero."""
    bench = Bench("site-battery", battery_v=54.5, load_a=100).at(5000)
    assert bench["autonomy_min"] > 60
    bench.at(5000, battery_v=volts, load_a=load_a).at(200_000)
    assert not bench["autonomy_min"]
