"""Open loop, behind a train whose speed the test sets. tests/hil/autopilot closes the loop."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import load_board
from lineside_firmware.autopilot.chronometry.programme import Programme
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelParams
from lineside_hal.ports import MS, SECOND
from testkit.controller_bench import Bench

PITCH_M = math.pi * 0.98 / 120
DRIVING = {"pa": 1, "rat": 1, "am": 1, "adp": 1, "beat_hz": 500}


def run(speed_mps, pulses_ms, until_ms=3000, **levels):
    bench = Bench("chronometry", period_ms=20, **DRIVING | levels).at(0)
    tooth_ms = 1000 * PITCH_M / speed_mps if speed_mps else math.inf
    events = [(n * tooth_ms, "wheel") for n in range(1, int(until_ms / tooth_ms))]
    for ms, port in sorted([*events, *((ms, "logic_pulse") for ms in pulses_ms if ms < until_ms)]):
        bench.at(ms, **{port: 1})
    return bench


def every(segment_ms):
    return range(50, 3000, segment_ms)


@pytest.mark.proves("PA-30")
def test_a_segment_that_is_too_quick_brakes_and_one_that_is_too_slow_pulls():
    quick, right, slow = (run(5, every(ms))["order_mps2"] for ms in (270, 300, 330))
    assert quick < -0.2 < -0.03 < right < 0.03 < 0.2 < slow


@pytest.mark.proves("PA-3", "PA-31")
@pytest.mark.parametrize(
    ("levels", "running", "reference_ms"),
    [
        ({"beat_hz": 495}, "normal", 300),
        ({"beat_hz": 750}, "normal", 330),
        ({"beat_hz": 1006}, "normal", 360),
        ({"beat_hz": 494}, "normal", 360),
        ({"beat_hz": None}, "normal", 360),
        ({"reduced": 1}, "reduced", 330),
        ({"reduced": 1, "beat_hz": 1000}, "reduced", 360),
        ({"reduced": 1, "series": 1}, "series", 350),
        ({"reduced": 1, "series": 1, "rain": 1}, "rain", 375),
        ({"rain": None}, "rain", 375),
    ],
)
def test_the_beat_and_the_running_mode_set_the_reference(levels, running, reference_ms):
    bench = run(5, every(reference_ms), **levels)
    assert (bench["running"], bench["order_mps2"]) == (running, pytest.approx(0, abs=0.03))


@pytest.mark.proves("PA-31")
@pytest.mark.parametrize(("rain", "immunity_ms"), [(0, 180), (1, 225)])
def test_a_logic_pulse_within_the_immunity_is_ignored(outputs, rain, immunity_ms):
    """Pulses that count, with no tooth between them, show that the phonic wheel has failed."""

    def phases(after_ms):
        pulses = [(ms, {"logic_pulse": 1}) for ms in (1000, 1000 + after_ms)]
        return [phase for _, phase in outputs("chronometry", (0, DRIVING | {"rain": rain}), *pulses)["phase"]]

    assert phases(immunity_ms - 0.001) == ["running"]
    assert phases(immunity_ms) == ["running", "failed"]


def test_lost_logic_pulses_are_a_fault_until_pa_is_left():
    bench = run(5, range(50, 1000, 300))
    assert (bench["phase"], bench["order_mps2"]) == ("failed", None)
    assert "the logic pulses have stopped" in bench.logged("chronometry-fault")[0]
    assert bench.at(4000, rat=0)["phase"] == "failed"
    assert bench.at(5000, pa=0)["phase"] == "standing"


@pytest.mark.parametrize("odd", [[1, 2], [6]])
def test_one_false_or_missed_pulse_does_not_move_the_programme(odd):
    programme, at_m = Programme(0), 0
    for length_m in [3] * 6 + odd + [3]:
        programme.cross(at_m := at_m + length_m)
        assert at_m < 6 or programme.speed_mps == pytest.approx(10)


@pytest.mark.proves("PA-33")
@given(st.floats(0.1, 25))
def test_the_phonic_wheel_gives_speed_and_distance_and_then_a_standstill(speed_mps):
    wheel = PhonicWheel(WheelParams())
    teeth = [round(n * PITCH_M / speed_mps * SECOND) for n in range(1, int(2 * speed_mps / PITCH_M) + 1)]
    for now in range(20 * MS, 2001 * MS, 20 * MS):
        wheel.update([at for at in teeth if now - 20 * MS < at <= now], now)
    assert wheel.speed_mps == pytest.approx(speed_mps, rel=1e-3)
    assert wheel.distance_m(2 * SECOND) == pytest.approx(2 * speed_mps, abs=1e-3)
    wheel.update([], 2600 * MS)
    assert wheel.speed_mps == 0


@pytest.mark.proves("PA-32")
def test_p_the_orders_and_the_notches_move_together_through_every_half_step():
    bench, seen = Bench("deceleration-loop", period_ms=20, order_mps2=2), []
    for ms in range(0, 10_000, 20):
        bench.at(ms, order_mps2=2 if ms < 4000 else -2)
        seen.append((bench["p"], bench["traction"], bench["brake"], bench["notch"]))
    assert (seen[199], seen[-1]) == ((1, True, False, 0), (0, False, True, 12))
    assert list(dict.fromkeys(notch for *_, notch in seen[199:])) == list(range(13))
    assert all((traction, brake) == (p > 0.5, p < 0.5) for p, traction, brake, _ in seen)


def test_no_order_is_the_full_brake_and_the_heartbeat_stops():
    bench = Bench("deceleration-loop", period_ms=20, order_mps2=1).at(4000, order_mps2=None).at(4200)
    assert [bench[port] for port in ("p", "traction", "brake", "notch", "orders_enable")] == [0, 0, 1, 12, 0]


@pytest.mark.proves("PA-32")
def test_the_shipped_board_gives_p_at_3_9_khz():
    board = load_board("chronometry")
    assert board.devices[board.wires["p"].pin].frequency_hz == 3900
