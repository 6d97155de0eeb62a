import pytest

from lineside_hal.ports import SECOND
from testkit.controller_bench import Bench

NORMAL = {
    "fire_normal": 1,
    "access_normal": 1,
    "traction-power_normal": 1,
    "dc_v": 52,
    "ac_v": 230,
    "ac_hz": 50,
}


def room():
    return Bench("station-alarms", **NORMAL)


@pytest.mark.proves("CB-12")
@pytest.mark.parametrize(
    ("port", "low", "high", "alarm"),
    [("dc_v", 45, 57.6, "dc-supply"), ("ac_v", 207, 243, "ac-voltage"), ("ac_hz", 49, 51, "ac-frequency")],
)
def test_a_supply_is_in_alarm_outside_its_limits_and_when_it_cannot_be_read(port, low, high, alarm):
    for value, is_bad in ((low, False), (high, False), (low - 0.01, True), (high + 0.01, True), (None, True)):
        bench = room().at(500)
        bench.board.set(port, value)
        assert bench.at(2000).logged("station-alarm") == [f"{alarm}: it is in alarm"] * is_bad


@pytest.mark.proves("CB-12")
def test_the_ups_warns_with_30_of_its_180_minutes_left_and_recharges_slowly():
    bench = room().at(0, ac_v=0).at(151 * 60_000, ac_v=230).at(156 * 60_000)
    times = [
        (e.name, round(e.at / SECOND / 60)) for e in bench.world.trace.events if e.text.startswith("ups-low")
    ]
    assert times == [("station-alarm", 150), ("station-normal", 155)]
