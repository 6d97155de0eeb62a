"""What the effort says of a train whose wheels count nothing."""

import pytest

from lineside_firmware.cbtc.carborne.effort import Effort, MasterController
from lineside_firmware.cbtc.carborne.position import Fix
from lineside_firmware.cbtc.carborne.unseen import Unseen
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_hal.ports import SECOND, CanFrame
from testkit.cbtc.carborne_bench import GRAPH, HILL, HILL_MPS2, master_controller

pytestmark = pytest.mark.proves("CB-14")
PLACED = Fix(GRAPH.piece_at(0, 500), 500, 500, 500)


@pytest.mark.parametrize(
    ("share", "may_pull", "may_brake"),
    [(None, True, True), (0.001, True, False), (0, False, False), (-0.001, False, True)],
)
def test_an_effort_that_is_not_known_may_be_either_traction_or_braking(share, may_pull, may_brake):
    assert (Effort(share).may_pull, Effort(share).may_brake) == (may_pull, may_brake)


@pytest.mark.parametrize(
    ("effort", "fix", "gain_mps2"),
    [
        (Effort(0.5, EAST), PLACED, 0.6 - HILL_MPS2),
        (Effort(0.5, WEST), PLACED, 0.6 + HILL_MPS2),
        # Too little traction for the hill lets it roll back.
        (Effort(0.1, EAST), PLACED, HILL_MPS2 - 0.12),
        (Effort(0, EAST), PLACED, HILL_MPS2),
        (Effort(-0.5, EAST), PLACED, HILL_MPS2 - 0.675),
        (Effort(0.5, EAST), Fix(), 0.6 + HILL_MPS2),
        (Effort(-0.5, EAST), Fix(), HILL_MPS2 - 0.675),
        (Effort(), PLACED, None),
    ],
)
def test_the_gain_is_the_efforts_and_the_hills_which_a_lost_train_takes_for_a_fall(effort, fix, gain_mps2):
    """The hill rises to the east. Full traction is 1.2 m/s², and the full service brake 1.35."""
    assert effort.gain_mps2(HILL.graph, fix) == pytest.approx(gain_mps2)


@pytest.mark.parametrize(("thousandths", "way"), [(1000, EAST), (-1000, WEST), (0, WEST)])
def test_the_master_controllers_newest_frame_is_believed_for_a_second(thousandths, way):
    heard, asked = MasterController(), Effort(thousandths / 1000, way)
    assert heard.effort([], 0) == Effort()
    assert heard.effort([master_controller(300), master_controller(thousandths, way)], 5 * SECOND) == asked
    assert [heard.effort([], 6 * SECOND - 1), heard.effort([], 6 * SECOND)] == [asked, Effort()]


@pytest.mark.parametrize(
    "frame",
    [
        master_controller(1001),
        master_controller(-1001),
        master_controller(5, 0),
        master_controller(5, 2),
        CanFrame(0x121, bytes(4)),
        CanFrame(0x120, master_controller(5).data),
    ],
)
def test_a_frame_that_no_master_controller_could_send_is_ignored(frame):
    assert MasterController().effort([frame], 0) == Effort()


def test_under_traction_it_gains_speed_and_covers_no_less_than_the_true_distance():
    """In 1 s at 0.8 m/s², a train goes 0.4 m. Each span is taken at its final speed, which adds 0.1 m."""
    unseen = Unseen()
    assert [unseen.step(0.25, 0.8, 0, 0) for _ in range(4)] == [0] * 4
    assert (unseen.speed_mps, unseen.run_m) == pytest.approx((0.8, 0.5))


def test_the_distance_goes_to_the_position_once_the_brake_must_have_stopped_it():
    unseen = Unseen(0.8, 0.5)
    assert [unseen.step(0.25, -1, 0, 0) for _ in range(4)] == pytest.approx([0, 0, 0.5 + 0.85 / 4, 0])
    assert unseen == Unseen(0, 0)


@pytest.mark.parametrize(("gain_mps2", "speed_mps"), [(0.4, 0.5), (0, 0.4), (-0.4, 0.25)])
def test_wheels_that_stop_counting_leave_it_at_their_last_speed(gain_mps2, speed_mps):
    """That was a mean, so a brake has had half a span longer to act."""
    unseen = Unseen()
    unseen.step(0.25, gain_mps2, 0.4, 0)
    assert unseen.speed_mps == pytest.approx(speed_mps)


@pytest.mark.parametrize(("speed_mps", "has_stopped"), [(0.099, True), (0.101, False)])
def test_a_train_that_would_stop_within_one_count_has_stopped(speed_mps, has_stopped):
    """At 1 m/s², that is 5 mm from 0.1 m/s."""
    unseen = Unseen(speed_mps + 0.25)
    unseen.step(0.25, -1, 0, 0)
    assert (unseen.speed_mps == 0) == has_stopped


def test_it_takes_two_readings_that_count_to_believe_the_wheels_again():
    unseen = Unseen(0.4, 0.1)
    assert (unseen.step(0.25, 0.8, 0, 0.1), unseen.speed_mps) == (0, pytest.approx(0.6))
    assert (unseen.step(0.25, 0.8, 0.1, 0.3), unseen) == (0, Unseen(0, 0))


@pytest.mark.parametrize(("run_m", "wider_m"), [(0.25, 0), (0.251, 0.251)])
def test_wheels_that_count_again_leave_the_position_wider_by_more_than_an_ordinary_start(run_m, wider_m):
    assert Unseen(0.4, run_m).step(0.25, 0, 0.4, 0.4) == wider_m


def test_wheels_that_count_from_the_first_leave_nothing_unseen():
    unseen = Unseen()
    assert (unseen.step(0.25, 0.8, 0, 0.1), unseen) == (0, Unseen(0, 0))


@pytest.mark.parametrize(
    ("speed_mps", "run_m", "is_too_much"), [(1.5, 1, False), (1.501, 0, True), (0.1, 1.001, True)]
)
def test_any_wheel_that_works_has_counted_by_1_5_mps_or_a_metre(speed_mps, run_m, is_too_much):
    assert Unseen(speed_mps, run_m).is_too_much == is_too_much
