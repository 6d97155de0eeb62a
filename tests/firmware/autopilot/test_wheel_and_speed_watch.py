"""Speed and distance from the phonic wheel, and their comparison with the speed transmitter."""

import math

import pytest

from lineside_firmware.autopilot.cml.causes import Cause
from lineside_firmware.autopilot.cml.speed_watch import SpeedWatch
from lineside_firmware.autopilot.wheel import PhonicWheel, WheelParams
from lineside_hal.ports import MS, SECOND

PITCH_M = 1 / 32
"""A wheel of 1.19 m, whose distances a float holds exactly."""
STEP_M = 2.5
NO_WHEEL, NO_TRANSMITTER = Cause.WHEEL_SILENT, Cause.TRANSMITTER_SILENT


def wheel_after(*teeth_ms):
    wheel = PhonicWheel(WheelParams(wheel_diameter_m=120 * PITCH_M / math.pi))
    assert wheel.pitch_m == PITCH_M
    if teeth_ms:
        wheel.update([ms * MS for ms in teeth_ms], teeth_ms[-1] * MS)
    return wheel


def reading(wheel):
    """Teeth a second, and the millisecond for which that holds."""
    assert isinstance(wheel.measured_at, int)
    return pytest.approx(wheel.speed_mps / PITCH_M), wheel.measured_at / MS


@pytest.mark.proves("PA-33")
@pytest.mark.parametrize(
    ("teeth_ms", "teeth_per_s", "at_ms"),
    [
        ((), 0, 0),
        ((1000,), 0, 0),
        ((1000, 1010), 100, 1005),
        ((1000, 1010, 1040), 50, 1020),
        ((900, 1000, 1050, 1060, 1070, 1080), 50, 1040),
        ((800, 980, 1001, 1080), 20, 1030),
        ((1000, 1500), 2, 1250),
        ((1000, 11_000), 0.1, 10_700),
    ],
)
def test_speed_is_the_mean_over_the_fewest_teeth_that_span_80_ms(teeth_ms, teeth_per_s, at_ms):
    assert reading(wheel_after(*teeth_ms)) == (teeth_per_s, at_ms)


@pytest.mark.proves("PA-33")
@pytest.mark.parametrize(
    ("now_ms", "teeth_per_s", "at_ms"),
    [(1150, 10, 1050), (1200, 10, 1050), (1225, 8, 1162.5), (1600, 2, 1350), (1700, 0, 1700)],
)
def test_once_a_tooth_is_overdue_speed_is_the_most_that_it_could_be_until_600_ms(now_ms, teeth_per_s, at_ms):
    wheel = wheel_after(1000, 1100)
    wheel.update([], now_ms * MS)
    assert reading(wheel) == (teeth_per_s, at_ms)


@pytest.mark.proves("PA-33")
@pytest.mark.parametrize(
    ("at_ms", "teeth"),
    [(999, 0), (1000, 1), (1025, 1.25), (1100, 2), (1250, 2.5), (1400, 3), (1550, 3.5), (9000, 4)],
)
def test_distance_runs_evenly_between_teeth_and_by_one_tooth_at_most_after_the_last(at_ms, teeth):
    assert wheel_after(1000, 1100, 1400).distance_m(at_ms * MS) == pytest.approx(teeth * PITCH_M)


@pytest.mark.proves("PA-33")
def test_no_tooth_is_lost_on_a_long_run_and_the_last_256_can_be_looked_up():
    wheel = wheel_after()
    for last in range(100, 2100, 100):
        wheel.update([n * MS for n in range(last - 99, last + 1)], last * MS)
        for tooth in (max(1, last - 255), last):
            assert wheel.distance_m(tooth * MS) == tooth * PITCH_M


class Run:
    """A watch on a moving train, whose wheel and transmitter the test turns."""

    def __init__(self):
        self.watch, self.now = SpeedWatch(wheel_after(), STEP_M, 0), 0

    def on(self, ms, teeth=0, pulse=False):
        """The teeth are spread over that time. The last of them, and the pulse, come at its end."""
        times = [self.now + ms * MS * n // teeth for n in range(1, teeth + 1)]
        self.now += ms * MS
        return self.watch.update([self.now] * pulse, times, True, self.now)


@pytest.mark.proves("PA-43")
def test_the_transmitter_gives_a_speed_from_its_second_pulse_which_falls_once_the_next_is_overdue():
    run, speeds = Run(), []
    for ms, pulse in ((100, False), (100, True), (500, True), (250, False), (750, False), (250, True)):
        run.on(ms, 40, pulse)
        speeds.append(run.watch.transmitter_mps)
    assert speeds == [0, 0, 5, 5, 2.5, 2]


@pytest.mark.proves("PA-43")
def test_two_pulses_at_one_instant_read_as_one_nanosecond_apart():
    watch = Run().watch
    assert watch.update([SECOND, SECOND], [], True, SECOND) == NO_WHEEL
    assert watch.transmitter_mps == STEP_M * SECOND


@pytest.mark.proves("PA-43")
@pytest.mark.parametrize("pulses", [0, 1, 2])
def test_the_transmitter_is_silent_once_the_wheel_has_run_more_than_two_and_a_half_of_its_steps(pulses):
    run = Run()
    for _ in range(pulses):
        assert run.on(500, 80, pulse=True) is None
    assert [run.on(1000, 200), run.on(5, 1)] == [None, NO_TRANSMITTER]


@pytest.mark.proves("PA-43")
def test_the_wheel_is_silent_while_it_ran_less_than_two_fifths_of_the_transmitters_last_step():
    run = Run()
    found = [run.on(500, teeth, pulse=True) for teeth in (2, 32, 31, 32)]
    assert found == [None, None, NO_WHEEL, None]


@pytest.mark.proves("PA-43")
@pytest.mark.parametrize("stood_until", [0, 5 * SECOND])
def test_a_train_may_say_that_it_moves_for_2_s_before_the_wheel_must_show_it(stood_until):
    watch = Run().watch
    if stood_until:
        assert watch.update([], [], False, stood_until) is None
    found = [watch.update([], [], True, stood_until + 2 * SECOND + ns) for ns in (0, 1)]
    assert found == [None, NO_WHEEL]


@pytest.mark.proves("PA-43")
def test_a_wheel_that_stops_on_a_moving_train_is_silent_2_s_after_it_last_gave_a_speed():
    run = Run()
    assert [run.on(5000, 50), run.on(2000), run.on(1)] == [None, None, NO_WHEEL]
