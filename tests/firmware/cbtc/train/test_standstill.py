"""What the carborne controller does, and does not do, until its train is proved to stand.

The bench's train moves as its wheels count. So wheels that stop here stand for wheels that have locked.
"""

import pytest

from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.line import EAST, WEST
from lineside_firmware.cbtc.messages import NO_TRACK, Chunk
from lineside_hal.ports import MS
from testkit.cbtc.carborne_bench import BERTH, HILL, LINE, PORT, TOP_MPS, TOWN, Train, worst_stop_s

pytestmark = pytest.mark.proves("CB-13")
NOWHERE = 300
LONGEST_S = worst_stop_s(TOP_MPS)
UNPROVED = "it is not yet proved to stand"
LOCKED = "its wheels have stopped turning, and it may still be moving"


def within_a_cycle_of(seconds):
    """No sooner, and up to 200 ms later."""
    return pytest.approx(seconds + 0.1, abs=0.1)


def top_of(speed_mps):
    """The most that wheels allow which count that speed: 2 % for wear, and a count in 200 ms."""
    return 1.02 * speed_mps + 0.025


def braked_from_6_mps(**keys):
    """It is tripped for one cycle. Its wheels then stop in 3 s, too gently to be distrusted."""
    train = Train("conventional", **keys).run(0.4).authorise(None).reach(6)
    return train.cycle(whole=False).cycle(whole=True).reach(0)


STOP_LEFT_S = worst_stop_s(top_of(6)) - 3.2


def test_wheels_that_stop_under_the_brake_do_not_release_it_before_the_worst_case_has():
    assert braked_from_6_mps().seconds_until_released() == within_a_cycle_of(STOP_LEFT_S)


def test_until_then_it_reports_a_speed_and_says_what_it_waits_for():
    train = braked_from_6_mps().run(1)
    assert (train.report.speed_mps, train.status()["held for"]) == (0.01, UNPROVED)
    train.seconds_until_released()
    assert (train.report.speed_mps, train.status()["held for"]) == (0, "nothing")


def test_until_then_a_move_of_the_selector_does_not_end_the_trip():
    train = braked_from_6_mps().authorise(900)
    assert train.select("atpm")["advised_kmh"] == 0
    train.seconds_until_released()
    assert train["advised_kmh"] > 0


def test_until_then_it_does_not_turn_or_take_up_a_new_line():
    train = braked_from_6_mps()
    for offset in range(0, len(HILL.packed), 200):
        train.answer = Chunk(HILL.fingerprint, len(HILL.packed), offset, HILL.packed[offset : offset + 200])
        train.cycle(cab_west=True)
    assert train.units["a"].ports["commands"].kept
    assert (train.cycle().report.direction, train.log.of("line-updated")) == (EAST, [])
    assert train.run(STOP_LEFT_S).log.of("line-updated") != []


@pytest.mark.proves("CB-8")
def test_at_its_mark_the_doors_wait_for_the_reaction_time_and_a_stay_over_the_balise():
    """It is tripped at 2 m/s, from which the worst case takes 4.3 s. Its wheels stop after 1 s."""
    train = Train("atpm", 188).authorise(900, doors=1).reach(2).run(4.8).cycle(whole=False).reach(0)
    assert train.at_m == pytest.approx(200)
    assert [train.run(1.6, door_button=True).opens, train.cycle().opens] == [[], ["left"]]


def test_a_unit_that_starts_cold_waits_for_a_whole_stop_from_top_speed():
    """The brake may have been off while it stood by, so the stop counts from the last such cycle, 2.2 s."""
    train = Train("atpr", NOWHERE)
    train.seconds_until_released()
    assert train.ms / 1000 - 2.2 == within_a_cycle_of(LONGEST_S)


@pytest.mark.parametrize(("at_m", "waits_s"), [(NOWHERE, LONGEST_S), (200, 0.2 + 1.33)])
def test_after_a_silence_it_waits_for_a_whole_stop_or_a_stay_over_a_balise(at_m, waits_s):
    train = Train("atpr", at_m).wait_out_cold_start().authorise(None)
    train.has_odometers = False
    assert (train.run(0.4).is_released, train.report.speed_mps) == (False, 0.01)
    train.has_odometers = True
    assert train.cycle().seconds_until_released() == within_a_cycle_of(waits_s)


def test_a_balise_that_it_slides_over_with_its_wheels_standing_gives_no_position():
    train = Train("atpr", 480).authorise(None)
    train.wear, train.speed_mps = 0, 10
    assert (train.run(1).at_m, train.report.track) == (490, NO_TRACK)


def test_a_position_is_lost_if_it_slides_over_a_balise_with_its_wheels_standing():
    train = Train("conventional", 500, cab_west=True).reach(-4).cycle(whole=False).reach(0)
    train.wear, train.speed_mps = 0, -4
    assert train.run(1).log.of("position-lost") == ["it has crossed a balise with its wheels standing"]


@pytest.mark.proves("CB-7")
def test_a_train_that_leaves_bypass_on_the_move_is_stopped():
    train = Train("bypass").reach(4).run(5)
    assert train.status()["held for"] == "nothing"
    train.select("conventional").reach(0)
    assert train.seconds_until_released() + 2.2 == within_a_cycle_of(worst_stop_s(top_of(4)))


@pytest.mark.proves("CB-7")
def test_a_train_that_leaves_bypass_at_rest_is_released_at_once():
    assert Train("bypass").reach(4).reach(0).run(0.4).select("conventional").is_released


@pytest.mark.proves("CB-7")
def test_a_turn_of_the_selector_through_bypass_begins_the_stop_again():
    train = braked_from_6_mps().select("bypass")
    left_mps = 1.14 * (STOP_LEFT_S - 0.2)
    waits_s = train.select("conventional").seconds_until_released()
    assert waits_s + 0.2 == within_a_cycle_of(worst_stop_s(left_mps))


@pytest.mark.proves("CB-7")
@pytest.mark.parametrize(("rolls_s", "is_proved"), [(0.8, False), (1.2, True)])
def test_a_train_that_starts_cold_in_bypass_stands_only_once_its_wheels_have_rolled(rolls_s, is_proved):
    train = Train("bypass", NOWHERE).authorise(None).run(30)
    assert train.report.speed_mps == 0.01
    train.reach(0.2).run(rolls_s - 0.2).reach(0).run(0.4)
    assert (train.report.speed_mps == 0, train.select("atpr").is_released) == (is_proved, is_proved)


@pytest.mark.proves("CB-7")
def test_wheels_that_slip_in_bypass_have_not_rolled():
    train = Train("bypass", NOWHERE).reach(1)
    for spin_m in (1, 0) * 5:
        train.spin_m = spin_m
        train.cycle()
    train.speed_mps = 0
    assert train.select("atpr").seconds_until_released() > LONGEST_S - 0.2


@pytest.mark.proves("CB-10")
def test_a_successor_finishes_the_stop_that_its_partner_began():
    train = braked_from_6_mps(spare=LINE).lose_unit_a()
    assert train.seconds_until_released() + 0.4 == within_a_cycle_of(STOP_LEFT_S)


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize(("settles_ms", "is_prompt"), [(200, True), (201, False)])
def test_a_successor_that_is_slow_to_take_command_stops_the_train(settles_ms, is_prompt):
    train = Train("conventional", spare=LINE).run(0.4).reach(2).lose_unit_a(settles_ms)
    assert train.is_released == is_prompt


@pytest.mark.proves("CB-10")
def test_a_successor_that_learns_late_of_its_partners_loss_stops_the_train_and_then_goes_on():
    train = Train("conventional", spare=LINE).run(0.4).reach(6)
    del train.units["a"]
    train.run(0.6, partner_idle=False).lose_unit_a().reach(0)
    assert train.seconds_until_released() + 3 == within_a_cycle_of(worst_stop_s(top_of(6)))


@pytest.mark.proves("CB-10")
def test_a_flicker_of_the_partners_contact_long_ago_does_not_make_a_takeover_late():
    train = Train("conventional", spare=LINE).run(0.4)
    train.units["b"].cycle(train.ms * MS + 1, partner_idle=True)
    assert train.reach(2).run(2).lose_unit_a().is_released


@pytest.mark.proves("CB-10")
def test_a_successor_to_a_partner_with_no_odometer_waits_for_a_whole_stop():
    train = Train("atpr", NOWHERE, spare=LINE).wait_out_cold_start()
    train.has_odometers = False
    train.run(1).has_odometers = True
    assert train.lose_unit_a().seconds_until_released() == within_a_cycle_of(LONGEST_S)


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize(("mode", "is_released"), [("conventional", True), ("standby", False)])
def test_a_unit_that_is_told_to_hand_over_renews_the_brake_as_late_as_its_relay(mode, is_released):
    """Otherwise the brake's release would lapse just as the successor took over."""
    train = Train(mode, spare=LINE).run(0.4).cycle(["changeover"])
    assert (bool(train.units["a"].sent["claim"]), train.is_released) == (True, is_released)
    assert not train.cycle().is_released


@pytest.mark.proves("CB-14")
def test_wheels_that_stop_dead_are_waited_for_for_a_second_and_then_trip_it():
    train = Train("conventional").reach(4)
    train.speed_mps = 0
    assert train.run(0.8).is_released
    assert (train.cycle().is_released, train.status()["held for"]) == (False, LOCKED)
    # With no desk on the bus, the driver may have had full traction for that second.
    assert train.seconds_until_released() + 0.2 == within_a_cycle_of(worst_stop_s(top_of(4) + 1.2))


@pytest.mark.proves("CB-14")
def test_a_drivers_traction_with_no_count_is_taken_for_movement_and_trips_it_after_5_s():
    train = Train("atpr").authorise(None)
    train.handle = 201
    assert train.run(0.4).cycle(cab_west=True).report.direction == EAST
    assert train.run(4.2).is_released
    assert not train.run(0.4).is_released
    assert train.log.of("protection-trip") == ["its odometers show no movement under traction"]


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize(("mode", "handle"), [("atpr", 200), ("standby", 1000)])
def test_a_light_pull_or_one_against_the_emergency_brake_is_no_stall(mode, handle):
    train = Train(mode)
    train.handle = handle
    assert train.run(6).log.of("protection-trip") == []


@pytest.mark.proves("CB-14")
def test_a_slow_start_is_no_trip():
    """Its brakes take 2 s to come off."""
    train = Train("mto").authorise(900, stop=PORT).run(2)
    for speed_mps in (0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4, 1.6):
        assert train.reach(speed_mps).is_released
    assert train.report.speed_mps == pytest.approx(top_of(1.6), abs=0.011)


@pytest.mark.proves("CB-14")
def test_wheels_that_count_nothing_from_the_start_do_not_hide_a_run_at_the_end_of_the_authority():
    """It has 6.5 m. After 1.2 s at full traction, a train would need 6.9 m from where it began."""
    train = Train("atpm").authorise(250)
    train.handle = 1000
    assert train.run(0.6).is_released
    assert not train.run(0.6).is_released
    assert train.log.of("protection-trip") == [
        "it brakes at 0.0 km/h: it could pass the end of its authority"
    ]


@pytest.mark.proves("CB-10", "CB-14")
def test_a_successor_does_not_take_a_start_that_no_wheel_has_counted_for_a_standstill():
    train = Train("atpr", spare=LINE).run(0.4).reach(2).reach(0).run(0.4)
    train.handle = 1000
    train.cycle().handle = -1000
    assert train.lose_unit_a().seconds_until_released() == within_a_cycle_of(LONGEST_S)
    assert train.log.of("position-lost") == ["its wheels counted nothing under traction during a changeover"]


@pytest.mark.proves("CB-10", "CB-14")
def test_a_successor_drives_on_if_the_wheels_began_to_count_during_the_changeover():
    train = Train("mto", spare=LINE).run(0.4).authorise(900, stop=PORT).run(0.6)
    train.speed_mps = 0.2
    assert (train.lose_unit_a().is_released, train.log.of("position-lost")) == (True, [])


@pytest.mark.proves("CB-14")
@pytest.mark.parametrize(("stop", "way"), [(BERTH, EAST), (TOWN, WEST)])
def test_when_it_drives_itself_the_effort_is_its_own_and_acts_the_way_that_it_faces(mocker, stop, way):
    train = Train("mto", 500).authorise(500 + way * 400, way, stop=stop)
    train.handle, step = -1000, mocker.spy(Sensing, "step")
    train.cycle()
    assert step.call_args.args[2] == pytest.approx((0.2, way))
