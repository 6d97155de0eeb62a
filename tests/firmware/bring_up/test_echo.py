from pathlib import Path

import pytest

from testkit.controller_bench import Bench


def test_the_lamp_and_the_heartbeat_follow_the_switch():
    bench = Bench("echo").at(10, switch=1).at(500, switch=0).at(1000)
    assert bench.history("lamp") == [(0, False), (10, True), (500, False)]
    assert bench.history("heartbeat") == [(0, False), (10, True), (590, False)]


@pytest.mark.parametrize(
    ("volts", "duty", "status"), [(1.1, 0.5, "044C"), (-1, 0, "FC18"), (40, 1, "8000"), (None, 0, "8000")]
)
def test_the_duty_and_the_status_follow_the_input(volts, duty, status):
    bench = (
        Bench("echo", {"full_scale_v": 2.2}, input_v=volts, switch=1).at(5, pulses=1).at(6, pulses=1).at(100)
    )
    assert bench["pwm"] == duty
    assert bench.history("bus") == [(0, f"100#010000{status}"), (100, f"100#010002{status}")]


def test_links_are_echoed_and_text_stays_text_in_the_csv(cli, refuses):
    rows = ["1,bus,101#C0FFEE", "2,bus,123#00", "3,bus,00000101#", "4,network,be ef", "5,terminal,=1+1"]
    Path("s.csv").write_text("\n".join(["t_ms,signal,value", *rows]))
    assert cli("drive", "echo", "s.csv", "--until", "50").out.split()[-4:] == [
        "1,bus,102#C0FFEE",
        "3,bus,00000102#",
        "4,network,BEEF",
        "5,terminal,'=1+1",
    ]
    Path("s.csv").write_text("t_ms,signal,value\n1,bus,800#00")
    refuses(["drive", "echo", "s.csv"], "line 2", "123#C0FFEE")
