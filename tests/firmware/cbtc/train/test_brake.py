"""The most that a train can be doing under its emergency brake.

The bench's train pulls at 1.2 m/s², reacts in 1.2 s, and brakes at 1.2 m/s², of which 1.14 are relied on.
"""

import pytest

from lineside_firmware.cbtc.carborne.brake import Brake
from testkit.cbtc.carborne_bench import GRAPH, HILL, HILL_MPS2, TOP_MPS, worst_stop_s

pytestmark = pytest.mark.proves("CB-13")
SLOPES = pytest.mark.parametrize(("graph", "fall_mps2"), [(GRAPH, 0), (HILL.graph, HILL_MPS2)])


def applied(speed_mps, graph=GRAPH):
    brake = Brake(graph)
    brake.apply(speed_mps)
    return brake


def at_worst(graph=GRAPH):
    brake = Brake(graph)
    brake.assume_worst()
    return brake


def seconds_to_stop(brake, is_over_balise=False, span_s=0.01):
    """With wheels that count nothing."""
    for steps in range(10_000):
        if not brake.speed_mps:
            return steps * span_s
        brake.step(span_s, 0, is_over_balise)
    pytest.fail("the stop is never proved")


def test_a_brake_that_is_held_off_bounds_nothing():
    released = applied(5)
    released.release()
    for brake in (Brake(GRAPH), released):
        assert brake.speed_mps == 0
        brake.step(2, 10, is_over_balise=False)
        assert (brake.is_applied, brake.is_fully_on, brake.speed_mps) == (False, False, 0)


@SLOPES
@pytest.mark.parametrize("speed_mps", [0.1, 10, TOP_MPS])
def test_a_stop_takes_the_reaction_time_at_full_traction_and_then_the_weakest_brake(
    graph, fall_mps2, speed_mps
):
    took_s = seconds_to_stop(applied(speed_mps, graph))
    assert 0 <= took_s - worst_stop_s(speed_mps, fall_mps2) < 0.04


@SLOPES
def test_traction_counts_only_until_the_brake_is_fully_on(graph, fall_mps2):
    brake = applied(10, graph)
    brake.step(1.19, 0, is_over_balise=False)
    gains_mps2 = [brake.gain_mps2(may_pull) for may_pull in (False, True)]
    assert (brake.is_fully_on, gains_mps2) == (False, pytest.approx([fall_mps2, fall_mps2 + 1.2]))
    brake.step(0.02, 0, is_over_balise=False)
    assert (brake.is_fully_on, brake.gain_mps2(True)) == (True, pytest.approx(0.95 * (fall_mps2 - 1.2)))


def test_a_train_that_stands_when_the_brake_is_applied_stays_proved():
    brake = applied(0)
    brake.step(0.2, 0, is_over_balise=False)
    assert (brake.is_applied, brake.speed_mps) == (True, 0)


def test_wheels_that_outrun_the_worst_case_begin_the_stop_again_from_their_speed():
    brake = applied(1)
    brake.step(1.2, 0, is_over_balise=False)
    brake.step(0.2, 11.4, is_over_balise=False)
    assert seconds_to_stop(brake) == pytest.approx(10, abs=0.011)


@SLOPES
def test_with_nothing_known_the_stop_is_the_one_from_top_speed(graph, fall_mps2):
    assert 0 <= seconds_to_stop(at_worst(graph)) - worst_stop_s(TOP_MPS, fall_mps2) < 0.011


@SLOPES
def test_a_train_has_stopped_once_it_has_braked_for_longer_than_it_could_stay_over_a_balise(graph, fall_mps2):
    """The field is 1 m long, and the time counts from the end of the first span of 10 ms."""
    longest_s = (2 * 1 / (0.95 * (1.2 - fall_mps2))) ** 0.5
    assert 0.01 <= seconds_to_stop(at_worst(graph), is_over_balise=True) - longest_s < 0.02


def test_a_stay_over_a_balise_does_not_count_during_the_reaction_time():
    assert seconds_to_stop(applied(10), is_over_balise=True, span_s=0.2) == pytest.approx(1.2 + 0.2 + 1.4)


@pytest.mark.parametrize(
    "upset", [lambda brake: brake.step(0.2, 0, is_over_balise=False), lambda brake: brake.assume_worst()]
)
def test_a_stay_begins_again_off_the_balise_and_after_a_silence(upset):
    brake = at_worst()
    for _ in range(7):
        brake.step(0.2, 0, is_over_balise=True)
    upset(brake)
    assert seconds_to_stop(brake, is_over_balise=True, span_s=0.2) == pytest.approx(0.2 + 1.4)


def test_a_balise_does_not_overrule_wheels_that_turn():
    brake = at_worst()
    for _ in range(10):
        brake.step(0.2, 0.05, is_over_balise=True)
    assert brake.speed_mps == 0.05


@pytest.mark.proves("CB-10")
def test_a_successor_goes_on_with_the_same_stop():
    first, second = applied(10), Brake(GRAPH)
    first.step(0.5, 0, is_over_balise=False)
    second.inherit(first.handover())
    assert 0 <= seconds_to_stop(second) - (worst_stop_s(10) - 0.5) < 0.04


@pytest.mark.proves("CB-10")
def test_a_successor_times_its_own_stay_over_a_balise():
    second = Brake(GRAPH)
    second.inherit(at_worst().handover())
    assert seconds_to_stop(second, is_over_balise=True, span_s=0.2) == pytest.approx(0.2 + 1.4)


def bridge_for(brake, readings, wheels_mps, rolled_s):
    """Each reading takes a quarter of a second."""
    for _ in range(readings):
        brake.step(0.25, wheels_mps, is_over_balise=False)
        brake.bridge(wheels_mps, rolled_s)
    return brake.speed_mps


def test_in_bypass_the_bound_is_the_wheels_if_no_stop_was_under_way():
    brake = Brake(GRAPH)
    assert [bridge_for(brake, 1, speed_mps, 0) for speed_mps in (3, 2, 0)] == [3, 2, 0]


def test_a_stop_that_bypass_cuts_short_allows_for_full_traction_up_to_top_speed():
    brake = applied(10)
    assert bridge_for(brake, 8, 0, 0) == pytest.approx(10 + 2 * 1.2)
    assert bridge_for(brake, 80, 0, 0) == pytest.approx(TOP_MPS)
    assert 0 <= seconds_to_stop(brake) - worst_stop_s(TOP_MPS) < 0.04


def test_in_bypass_the_wheels_are_believed_again_once_they_have_rolled_for_a_second():
    brake = applied(10)
    assert bridge_for(brake, 3, 2, 0.25) == pytest.approx(10.9)
    assert [bridge_for(brake, 1, 2, 0.25), bridge_for(brake, 1, 0, 0)] == [2, 0]


@pytest.mark.parametrize(
    "upset", [lambda brake: brake.step(0.25, 0, is_over_balise=False), lambda brake: brake.assume_worst()]
)
def test_they_must_roll_again_after_the_brake_has_been_on_and_after_a_silence(upset):
    brake = Brake(GRAPH)
    bridge_for(brake, 8, 10, 0.25)
    upset(brake)
    assert bridge_for(brake, 3, 2, 0.25) > 10
    assert bridge_for(brake, 1, 2, 0.25) == 2


def test_odometers_that_fall_silent_in_bypass_leave_the_train_at_top_speed():
    brake = Brake(GRAPH)
    bridge_for(brake, 8, 10, 0.25)
    brake.assume_worst()
    brake.bridge(0, 0)
    assert (brake.speed_mps, brake.is_fully_on) == (pytest.approx(TOP_MPS), False)
