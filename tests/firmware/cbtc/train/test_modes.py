"""The carborne controller's brake, mode by mode, against a scripted plant and zone controller."""

import pytest

from lineside_firmware.cbtc.line import EAST, WEST, Line
from lineside_firmware.cbtc.messages import MODES, NO_STOP, NO_TRACK, Mode, Report, Side, Unattended
from testkit.cbtc.carborne_bench import BERTH, KEYS, LINE, PORT, TOWN, TRAIN, Train, worst_stop_s

pytestmark = pytest.mark.proves("CB-5", "CB-7")
NOWHERE = 300
"""No balise is there, so a train that starts there does not know where it is."""
TOO_NEAR = 246.5
"""With this limit, a train that creeps out of the town brakes gently, and is not tripped."""
LIMITED = Line(**KEYS, limit=[{"from_m": 400, "to_m": 600, "kmh": 18}])


def trips(train):
    return [text.partition(": ")[2] for text in train.log.of("protection-trip")]


def test_each_position_of_the_selector_is_shown_and_reported_and_only_two_drive():
    train, seen = Train("standby").authorise(900), []
    for mode in MODES:
        train.select(mode)
        assert train["mode"] == train.report.mode == mode
        seen.append((mode, train.is_released, train.drive is not None, train.report.is_remote))
    assert seen == [
        ("standby", False, False, False),
        ("mto", False, True, True),
        ("ato", False, True, False),
        ("atpm", True, False, False),
        ("conventional", True, False, False),
        ("atpr", True, False, False),
        ("bypass", False, False, False),
    ]


def test_the_supervisor_may_put_an_unattended_train_in_ato_once_it_stands():
    train = Train("mto").authorise(900, stop=PORT).reach(0.05)
    assert train.authorise(TOO_NEAR, unattended=Unattended.FORBIDDEN)["mode"] == "mto"
    assert (train.reach(0)["mode"], train.report.is_remote) == ("ato", True)


@pytest.mark.parametrize(
    ("mode", "at_m", "levels", "why"),
    [
        ("standby", 200, {}, "it is in standby"),
        ("bypass", 200, {"whole": False}, "nothing"),
        ("atpr", 200, {"whole": False}, "it is not proved whole"),
        ("conventional", 200, {"doors_locked": False}, "its doors are not locked"),
        ("atpm", 200, {"door_button": True}, "its doors are not locked"),
        ("atpm", NOWHERE, {}, "it does not know where it is"),
    ],
)
def test_the_brake_stays_on_whatever_the_authority_and_the_status_says_why(mode, at_m, levels, why):
    train = Train(mode, at_m, **levels).authorise(900)
    assert (train.is_released, train["advised_kmh"], train.status()["held for"]) == (False, 0, why)


@pytest.mark.parametrize("mode", ["conventional", "atpr"])
def test_a_driver_on_lamps_or_on_sight_needs_an_odometer_but_no_position_or_authority(mode):
    train = Train(mode, NOWHERE).wait_out_cold_start()
    assert train.is_released
    train.has_odometers = False
    assert (train.run(0.4).is_released, train.status()["held for"]) == (False, "it has no odometer")


@pytest.mark.parametrize(("limit_m", "way"), [(None, EAST), (50, WEST)])
def test_an_answer_with_no_limit_or_for_the_other_direction_is_no_authority(limit_m, way):
    train = Train("atpm").authorise(900).authorise(limit_m, way)
    assert (train.is_released, train.report.limit_m) == (False, None)
    assert train.status()["held for"] == "it has no authority"


def test_the_brake_comes_on_when_the_authority_expires_and_holds_until_the_train_stands():
    train = Train("atpm").authorise(900).reach(1)
    train.answer = None
    assert train.run(6.6).is_released
    assert (train.cycle().is_released, train["advised_kmh"]) == (False, 0)
    assert train.log.of("protection-trip") == ["it brakes at 3.6 km/h: its authority has expired"]
    tripped_ms = train.ms
    assert not train.authorise(900).is_released
    assert not train.select("atpr").is_released
    train.reach(0).seconds_until_released()
    assert (train.ms - tripped_ms) / 1000 == pytest.approx(worst_stop_s(1.045) + 0.1, abs=0.1)


def test_a_rollback_holds_the_brake_until_the_selector_is_moved():
    train = Train("atpr", NOWHERE).wait_out_cold_start().reach(-0.4).run(1.2).reach(0).run(4)
    assert (train.is_released, trips(train)) == (False, ["it has rolled back"])
    assert train.select("conventional").is_released


def test_5_s_of_more_than_a_fifth_of_full_traction_with_no_count_hold_the_brake():
    train = Train("mto").authorise(900, stop=PORT)
    while train.drive[0] <= 200 and train.ms < 4000:
        train.cycle()
    assert train.run(4.8).is_released
    assert not train.run(0.4).is_released
    assert train.log.of("protection-trip") == ["its odometers show no movement under traction"]


@pytest.mark.parametrize(("mode", "is_bound"), [("atpm", True), ("conventional", False)])
@pytest.mark.parametrize("way", [EAST, WEST])
def test_the_end_of_an_authority_binds_only_the_modes_that_run_under_one(mode, is_bound, way):
    train = Train(mode, 500, cab_west=way == WEST).authorise(500 + way * 55, way).reach(way * 2)
    assert train.is_released
    assert trips(train.reach(way * 3.2)) == ["it could pass the end of its authority"] * is_bound
    assert train.report.limit_m == pytest.approx(500 + way * 55, abs=0.011)


def test_a_temporary_limit_binds_even_a_driver_on_lamps_who_has_been_told_of_it():
    train = Train("conventional").authorise(900, restrictions=[(100, 300, 18)]).reach(3.2)
    assert train.is_released
    assert trips(train.reach(3.6)) == ["it could pass a speed limit"]


def test_a_driver_on_lamps_is_held_to_the_lines_limits_with_no_word_from_the_ground():
    train = Train("conventional", 500, LIMITED, cab_west=True).reach(-3.2)
    assert train.is_released
    assert trips(train.reach(-3.6)) == ["it could pass a speed limit"]


def test_the_cab_sets_the_direction_only_at_rest_and_in_a_drivers_mode():
    train = Train("standby", cab_west=True).authorise(900)
    assert train.report.direction == train.select("ato").report.direction == EAST
    assert train.select("atpr").report.direction == WEST
    assert train.reach(-0.4).cycle(cab_west=False).report.direction == WEST
    assert train.reach(0).report.direction == EAST


def test_a_train_with_no_odometer_is_not_known_to_stand_and_so_cannot_be_turned():
    train = Train("atpr").authorise(None)
    train.has_odometers = False
    assert train.run(0.4).cycle(cab_west=True).report.direction == EAST


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(
    ("mode", "stops", "is_lost"), [("atpm", False, False), ("atpm", True, True), ("atpr", False, True)]
)
def test_the_points_of_a_withdrawn_authority_are_trusted_only_while_braking_from_it(mode, stops, is_lost):
    train = Train(mode, 1750).authorise(1990, lies=[(1, False)]).reach(0.4).authorise(None)
    train.reach(0 if stops else 0.4).run(worst_stop_s(0.5)).reach(12).run(1.4)
    assert train.at_m > 1800
    assert train.log.of("position-lost") == ["it has passed points without knowing how they lay"] * is_lost


def test_the_driver_is_advised_7_kmh_under_the_top_speed_only_in_atpm():
    train = Train("atpm").authorise(770)
    assert train["advised_kmh"] == 73
    assert train.select("conventional")["advised_kmh"] == 0


def test_the_advice_is_the_cruise_speed_and_falls_to_nothing_at_the_end_of_the_authority():
    train = Train("atpm").authorise(770, cruise_kmh=32)
    assert train["advised_kmh"] == 32
    assert (train.authorise(246)["advised_kmh"], train.is_released) == (0, True)


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(
    ("mode", "limit_m", "gain_mps"), [("atpm", 900, 0.24), ("mto", 900, 0.24), ("mto", TOO_NEAR, 0)]
)
def test_spinning_wheels_may_hide_full_traction_unless_it_drives_itself_and_asks_for_none(
    mode, limit_m, gain_mps
):
    train = Train(mode).authorise(900, stop=PORT).reach(0.05).authorise(limit_m, stop=PORT)
    assert train.is_released
    before_mps, train.spin_m = train.report.speed_mps, 1
    assert train.cycle().report.speed_mps - before_mps == pytest.approx(gain_mps, abs=0.011)


def test_a_report_gives_all_that_the_ground_needs():
    """On the way, the limit is rounded to the safe side, and so is the uncertainty."""
    train = Train("atpm", 500, door_button=True).authorise(900.005)
    assert train.report == Report(
        line=LINE.fingerprint,
        track=0,
        at_m=500,
        uncertainty_m=0.52,
        mode=Mode.ATPM,
        doors=Side.RIGHT,
        limit_m=900,
        stop=PORT,
        unit=1,
        arrived=True,
        whole=True,
    )


def test_a_train_that_is_lost_and_divided_reports_that_with_the_most_that_its_speed_can_be():
    train = Train("atpr", NOWHERE, whole=False).authorise(None, stop=BERTH).reach(1)
    report = train.report
    assert (report.track, report.stop, report.arrived, report.whole) == (NO_TRACK, NO_STOP, False, False)
    assert report.speed_mps == 1.05


def test_a_train_that_is_not_polled_sends_no_report():
    train = Train("atpr").authorise(None)
    train.is_polled, count = False, len(train.zone.reports)
    assert len(train.cycle().zone.reports) == count


def test_the_status_gives_the_mode_the_position_the_authority_and_the_line():
    assert Train("atpm").authorise(900, stop=TOWN).status() == {
        "mode": "atpm",
        "position": "200.00 m on main, within 0.50 m",
        "authority": "to 900.0 m",
        "held for": "nothing",
        "line": f"{LINE.fingerprint:08X}",
    }
    lost = Train("atpr", NOWHERE)
    assert [lost.status()[key] for key in ("position", "authority")] == ["not known", "none"]
    assert lost.authorise(None).status()["authority"] == "none"


def test_a_poll_that_names_the_train_as_its_zone_controller_does_not_halt_it():
    train = Train("atpr", 300)
    train.zone._id = TRAIN
    train.run(1)
    assert train["in_command"]


@pytest.mark.parametrize("kmh", range(30, 61, 5))
def test_the_advised_speed_is_the_whole_of_the_cruise_speed(kmh):
    assert Train("atpm").authorise(1300, cruise_kmh=kmh)["advised_kmh"] == kmh
