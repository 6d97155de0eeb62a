"""Wheel sensors, and one channel's count of the axles in a section."""

import numpy as np
import pytest

from lineside_firmware.runtime import RefusedError
from lineside_firmware.train_detection.interlocking import Demand
from lineside_firmware.train_detection.signals import BLOCK, IDLE, WHEELS, Input, Signal
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.axle_counter import AxleCounter
from lineside_firmware.train_detection.unit.head_monitor import Block
from lineside_firmware.train_detection.unit.wheels import SensorError, WheelSensors
from lineside_hal.ports import MS
from testkit.train_detection.unit_stand_ins import AT_REST, Head, Tape

pytestmark = pytest.mark.proves("TD-16")

# Each pair is the west and east sensors' part of a wheel's full signal.
EASTWARDS = [(0, 0), (0.8, 0.1), (0.8, 0.8), (0.1, 0.8), (0, 0)]
WESTWARDS = EASTWARDS[::-1]
REST = [(0, 0)]


def volts(parts):
    """A block in which each pair lasts for 2 ms, and the last for the rest."""
    return 2 + 6 * np.repeat(parts, [16] * (len(parts) - 1) + [BLOCK - 16 * (len(parts) - 1)], axis=0).T


class Section:
    def __init__(self, is_reset=True):
        self.heads, self.log, self.now = (Head(), Head()), Tape(), 0
        span = Span(("s1",), 101, "h1", "h2", 500, "axle-counter", 3, 4)
        self.counter = AxleCounter(span, *self.heads, self.log)
        self.counter.enter_service()
        if is_reset:
            self.counter.reset()
            self.log.take()

    def step(self, after_ns=40 * MS, west=REST, east=REST):
        """Each end gives a wheel's path, a block, or None for no block. Return the state."""
        self.now += after_ns
        for head, given in zip(self.heads, (west, east), strict=True):
            if isinstance(given, list):
                given = Block(self.now, True, (IDLE, IDLE), dict(zip(WHEELS, volts(given), strict=True)))
            head.blocks = [given] if given else []
        self.counter.step(Demand("east"), True, self.now)
        return self.counter.state(self.now)

    def takes_1500_ms_to_clear(self):
        return [self.step(ns) for ns in (1500 * MS - 1, 1)] == ["occupied", "clear"]

    def refusal(self, after_ns=0):
        try:
            return self.counter.check_reset(self.now + after_ns)
        except RefusedError as error:
            return str(error)


def test_a_wheel_makes_four_steps_and_each_can_be_taken_back():
    sensors = WheelSensors()
    assert sensors.steps(*volts(EASTWARDS)) == [1] * 4
    assert sensors.steps(*volts(WESTWARDS)) == [-1] * 4
    assert (sensors.steps(*volts(EASTWARDS[:4])), sensors.phase) == ([1] * 3, 3)
    assert (sensors.steps(*volts(WESTWARDS[1:])), sensors.phase) == ([-1] * 3, 0)


@pytest.mark.parametrize(("order", "step"), [(1, 1), (-1, -1)])
def test_a_sensor_comes_on_above_55_percent_and_goes_off_below_45(order, step):
    sensors = WheelSensors()
    steps = [sensors.steps(*volts([(part, 0.1)[::order]])) for part in (0.54, 0.56, 0.46, 0.44, 0.54)]
    assert steps == [[], [step], [], [-step], []]


def test_sensors_begin_as_off_even_if_a_wheel_is_near():
    assert WheelSensors().steps(*volts([(0.5, 0.1), (0, 0), (0.1, 0.8)])) == [-1]
    assert WheelSensors().steps(*volts([(0.1, 0.5), (0, 0), (0.8, 0.1)])) == [1]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("is_leaving", [False, True])
def test_a_wheel_cannot_come_or_go_while_it_stirs_the_other_sensor(order, is_leaving):
    def steps(other):
        path = [(0.8, 0.1), (0.8, other), (0, other)] if is_leaving else [(0, other), (0.8, other)]
        return WheelSensors().steps(*volts([pair[::order] for pair in path]))

    assert steps(0.14) == ([order, -order] if is_leaving else [order])
    with pytest.raises(SensorError, match=r"^one wheel sensor is too weak to follow a wheel$"):
        steps(0.16)


def test_a_sensor_is_smoothed_over_five_samples_across_blocks():
    for split in (1, 2, 3, 4):
        sensors, east = WheelSensors(), np.full(BLOCK, 2.6)
        # Five samples of 60 % are enough, and four make only 48 %.
        west = np.roll(np.pad(np.full(5, 3.6), (0, 2 * BLOCK - 5)), BLOCK - split) + 2
        assert [sensors.steps(half, east) for half in (west[:BLOCK], west[BLOCK:])] == [[], [1, -1]]


@pytest.mark.parametrize(
    ("sound", "faulty", "cause"),
    [
        ((-0.06, 0), (-0.08, 0), "a wheel sensor is below its rest level"),
        ((0.91, 0.08), (0.91, 0.06), "one wheel sensor missed a wheel that the other saw"),
        ((0.89, 0), (0.91, 0), "one wheel sensor missed a wheel that the other saw"),
        ((0.8, 0.1), (0.8, 0.8), "both wheel sensors changed at once"),
    ],
)
def test_signals_that_no_wheel_could_make_are_a_fault(sound, faulty, cause):
    for order in (1, -1):
        WheelSensors().steps(*volts([sound[::order]]))
        with pytest.raises(SensorError, match=f"^{cause}$"):
            WheelSensors().steps(*volts([(0, 0), faulty[::order]]))


def test_a_counter_needs_both_wheel_sensors_at_each_end_and_sends_nothing():
    counter = Section(is_reset=False).counter
    assert counter.duties == ((Signal(101, "axle-counter", 3), (Input.WEST_WHEEL, Input.EAST_WHEEL)),) * 2
    assert (counter.clear_until, counter.from_train, counter.axles) == (0, 0, 0)


def test_a_counter_is_disturbed_from_its_start_until_a_reset():
    section = Section(is_reset=False)
    assert section.log.take() == [("count-disturbed", "nothing has been counted yet")]
    assert [section.step(), section.step(9000 * MS)] == ["disturbed"] * 2
    assert (section.counter.describe(), section.counter.clear_until) == ("it needs a reset", 0)
    assert section.refusal() is None
    section.counter.reset()
    assert section.log == [("count-restored", "the count is reset to zero")]
    assert (section.step(), section.counter.describe()) == ("occupied", "0 axles")
    assert section.takes_1500_ms_to_clear()


@pytest.mark.parametrize(
    ("enters", "leaves", "path"), [("west", "east", EASTWARDS), ("east", "west", WESTWARDS)]
)
def test_a_section_is_occupied_from_the_first_step_in_until_1500_ms_after_the_last_out(enters, leaves, path):
    section, axles = Section(), []
    section.step()
    assert section.takes_1500_ms_to_clear()
    for end, part in (
        (enters, path[:2]),
        (enters, path[1:]),
        (enters, path),
        (leaves, path),
        (leaves, path[:4]),
    ):
        section.step(**{end: part})
        assert section.step(2000 * MS, **{end: part[-1:]}) == "occupied"
        axles.append(section.counter.describe())
    assert axles == ["1 axles", "1 axles", "2 axles", "1 axles", "1 axles"]
    assert section.step(**{leaves: path[3:]}) == "occupied"
    assert section.takes_1500_ms_to_clear()
    assert not section.log


def test_a_wheel_that_rocks_in_and_out_within_a_block_begins_the_wait_again():
    section = Section()
    section.step()
    section.step(1500 * MS)
    assert section.step(west=[(0, 0), (0.8, 0.1), (0, 0)]) == "occupied"
    assert section.takes_1500_ms_to_clear()


@pytest.mark.proves("TD-30")
@pytest.mark.parametrize("silent", ["west", "east"])
def test_clear_lasts_270_ms_from_the_older_end_and_must_then_be_earned_again(silent):
    section = Section()
    section.step()
    section.step(1500 * MS)
    assert section.step(270 * MS - 1, **{silent: None}) == "clear"
    assert section.counter.state(section.now + 1) == "occupied"
    assert section.step(1) == "occupied"
    assert section.takes_1500_ms_to_clear()


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"west": WESTWARDS[:2]}, "at h1, more axles left than had entered"),
        ({"east": EASTWARDS[:2]}, "at h2, more axles left than had entered"),
        ({"east": [(-0.2, 0)]}, "at h2, a wheel sensor is below its rest level"),
        ({"west": Block(0, False, (), AT_REST)}, "at h1, some samples were lost, or not proved"),
        ({"east": Block(0, True, (), {WHEELS[0]: 2})}, "at h2, some samples were lost, or not proved"),
    ],
)
def test_a_fault_disturbs_the_count_for_good_and_is_logged_once(given, cause):
    section = Section()
    section.step()
    section.step(1500 * MS)
    assert [section.step(**given), section.step(**given)] == ["disturbed"] * 2
    assert (section.step(9000 * MS), section.counter.clear_until) == ("disturbed", 0)
    assert section.log == [("count-disturbed", cause)]


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize("end", ["west", "east"])
def test_a_reset_needs_a_sound_block_from_each_end_in_the_last_270_ms(end):
    section, refusal = Section(is_reset=False), "the wheel sensors at both ends must be working first"
    for after_ns, given in ((270 * MS, None), (0, [(-0.2, 0)])):
        section.step(after_ns, **{end: given})
        assert section.refusal() == refusal
    # The fault's last samples are smoothed into the next block, which is no more sound.
    section.step()
    section.step()
    assert [section.refusal(ns) for ns in (270 * MS - 1, 270 * MS)] == [None, refusal]
    section.step(**{end: [(-0.2, 0)]})
    assert section.refusal() == refusal


@pytest.mark.proves("TD-22")
def test_a_reset_is_refused_while_a_wheel_is_on_a_sensor_or_the_last_axle_went_in():
    section = Section()
    section.step(west=EASTWARDS * 2)
    assert section.refusal() == "the last axle counted went in, so a train may be there; run one through"
    section.step(east=EASTWARDS[:2])
    assert section.refusal() == "a wheel is standing on a sensor"
    section.step(east=EASTWARDS[1:])
    assert (section.refusal(), section.counter.axles) == (None, 1)
    section.counter.reset()
    assert section.counter.axles == 0
