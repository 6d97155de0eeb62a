"""The carborne controller from stop to stop: its doors, its departure and its driving."""

import pytest

from lineside_firmware.cbtc.carborne import driving
from lineside_firmware.cbtc.carborne.envelope import Envelope
from lineside_firmware.cbtc.line import EAST, WEST
from testkit.cbtc.carborne_bench import BERTH, HILL, HILL_MPS2, PORT, TOWN, Train, worst_stop_s

pytestmark = pytest.mark.proves("CB-6")
LEFT, RIGHT = 1, 2
HOLDING = -600


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize(("at_m", "side", "name"), [(200, LEFT, "left"), (500, RIGHT, "right")])
def test_a_docked_train_asks_for_its_platforms_side_and_opens_when_the_ground_names_it(at_m, side, name):
    train = Train("mto", at_m).authorise(900)
    assert (train.report.doors, train.opens) == (side, [])
    assert train.authorise(900, doors=LEFT + RIGHT - side).opens == []
    assert (train.authorise(900, doors=side).opens, train.is_released) == ([name], False)


@pytest.mark.proves("CB-8")
def test_the_doors_close_when_the_grounds_word_expires():
    train = Train("mto").authorise(900, doors=LEFT)
    train.answer = None
    assert [train.run(6.6).opens, train.cycle().opens] == [["left"], []]


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize("mode", ["ato", "atpm"])
def test_a_driver_asks_for_the_doors_with_the_button(mode):
    train = Train(mode).authorise(900)
    assert [train.report.doors, train.cycle(door_button=True).report.doors] == [0, LEFT]


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize(("mode", "at_m"), [("conventional", 200), ("atpm", 800), ("atpm", 300)])
def test_the_doors_stay_shut_outside_the_protected_modes_at_a_berth_and_when_lost(mode, at_m):
    train = Train(mode, at_m, door_button=True).authorise(900, doors=LEFT)
    assert (train.report.doors, train.opens) == (0, [])


@pytest.mark.proves("CB-8")
def test_the_doors_open_only_at_rest_and_certainly_within_80_cm_of_the_mark():
    """It crosses the mark's balise, so it is uncertain by about 0.17 m. It stands on its emergency brake."""
    train = Train("atpm", 199.4, door_button=True).wait_out_cold_start()
    train.authorise(900, doors=LEFT).reach(0.4).run(2.6)
    assert (train.reach(0).run(3).at_m, train.opens) == (pytest.approx(200.52), ["left"])
    assert (train.reach(0.4).opens, train.report.doors) == ([], 0)
    assert [train.reach(0).opens, train.cycle().opens] == [[], ["left"]]
    assert (train.reach(0.4).reach(0).run(3).opens, train.report.arrived) == ([], True)


@pytest.mark.proves("CB-8")
def test_a_train_that_has_begun_to_leave_does_not_open_again():
    train = Train("mto").authorise(900, stop=PORT)
    assert train.authorise(900, stop=PORT, doors=LEFT).opens == []


def test_unattended_it_gives_up_its_doors_6_5_s_before_its_dwell_ends_and_then_leaves():
    """It arrived when it took command, at 2.4 s."""
    train = Train("mto").authorise(900, stop=PORT, dwell_s=8)
    assert (train.run(1).ms, train.report.doors) == (3800, LEFT)
    assert train.cycle().report.doors == 0
    assert (train.run(6.2).is_released, train.drive, train.report.stop) == (False, (HOLDING, EAST), TOWN)
    assert (train.run(0.4).is_released, train.report.stop, train.report.arrived) == (True, PORT, False)


@pytest.mark.parametrize(
    ("levels", "doors", "leaves"),
    [
        ({}, 0, True),
        ({"start": False}, 0, False),
        ({"doors_locked": False}, 0, False),
        ({"door_button": True}, 0, False),
        ({}, LEFT, False),
    ],
)
def test_in_ato_it_leaves_when_started_with_its_doors_locked_and_nobody_asking_for_them(
    levels, doors, leaves
):
    train = Train("ato", **{"start": True} | levels).authorise(900, stop=PORT, doors=doors)
    assert (train.is_released, train.report.stop) == (leaves, PORT if leaves else TOWN)


def test_the_start_button_does_nothing_in_atpm():
    assert Train("atpm", start=True).authorise(900, stop=PORT).report.arrived


def test_it_leaves_a_berth_although_the_door_button_is_pressed():
    assert Train("ato", 800, start=True, door_button=True).authorise(400, WEST, stop=PORT).is_released


def test_it_turns_to_face_its_next_stop_only_at_rest():
    train = Train("mto", 500).authorise(None).reach(0.4).authorise(None, stop=TOWN)
    assert train.drive == (HOLDING, EAST)
    assert [train.reach(0).drive, train.cycle().drive] == [(HOLDING, EAST), (HOLDING, WEST)]


def test_between_stops_with_none_to_go_to_it_stays_on_its_brake():
    train = Train("mto", 1100).authorise(1380)
    assert (train.is_released, train.drive) == (False, (HOLDING, EAST))


def test_with_too_little_room_it_stops_on_its_service_brake_and_then_stands_on_the_other():
    train = Train("mto").authorise(900, stop=PORT).reach(0.05).authorise(246.5, stop=PORT)
    assert (train.is_released, train.drive) == (True, (HOLDING, EAST))
    assert (train.reach(0).is_released, train.drive) == (False, (HOLDING, EAST))


def test_it_keeps_rolling_into_a_gap_for_which_it_would_not_start():
    standing = Train("mto").authorise(900, stop=PORT).authorise(248.5, stop=PORT).cycle()
    assert (standing.is_released, standing.drive[0]) == (False, HOLDING)
    rolling = Train("mto").authorise(900, stop=PORT).reach(0.05).authorise(248.5, stop=PORT).cycle()
    assert (rolling.is_released, rolling.drive[0] > 0) == (True, True)


def test_traction_is_cut_with_a_trip_and_begins_gently_again():
    """The jerk limit of 1.2 m/s³ gives a fifth of full traction in each cycle."""
    train = Train("mto").authorise(900, stop=PORT)
    assert [train.drive[0], train.cycle().drive[0], train.cycle().drive[0]] == [200, 400, 600]
    assert (train.cycle(whole=False).drive[0], train.is_released) == (HOLDING, False)
    assert train.run(worst_stop_s(0.3)).cycle(whole=True).drive[0] == 200


def test_traction_begins_gently_after_a_driver_has_had_the_train():
    train = Train("mto").authorise(900, stop=PORT).run(0.6).select("atpr")
    assert train.select("mto").drive[0] == 200


@pytest.mark.parametrize(("way", "stop", "mark_m"), [(EAST, BERTH, 800), (WEST, TOWN, 200)])
def test_it_cruises_and_stops_on_its_mark_uphill_and_down(way, stop, mark_m):
    train = Train("mto", 500, HILL).authorise(500 + way * 400, way, stop=stop, cruise_kmh=45)
    felt_mps2 = top_mps = 0
    while not train.report.arrived:
        assert (train.is_released, train.ms < 50_000) == (True, True)
        effort, speed_mps = train.drive[0] / 1000, way * train.speed_mps
        felt_mps2 += (effort * (12 / max(10, speed_mps) if effort > 0 else 1.35) - felt_mps2) * 0.4
        train.speed_mps = way * max(0, speed_mps + (felt_mps2 - way * HILL_MPS2) * 0.2)
        top_mps = max(top_mps, speed_mps)
        train.cycle()
    assert (train.at_m, top_mps * 3.6) == (pytest.approx(mark_m, abs=0.3), pytest.approx(45, abs=1))
    assert (train.reach(0).cycle().is_released, train.report.stop) == (False, stop)


def test_it_drives_on_its_calibrated_speed_and_on_where_it_will_be_when_the_effort_acts(mocker):
    """Its wheels count 2 % short, so a run between two balises takes its scale to 1.01."""
    train = Train("conventional", 801, HILL, cab_west=True).wait_out_cold_start()
    train.wear = 1 / 1.02
    train.reach(-20.4).run(8).reach(-15.3)
    train.levels["selector"] = 1
    forecast = mocker.patch.object(driving.Regulator, "forecast", return_value=driving.Forecast(14, 6))
    effort = mocker.patch.object(driving.Regulator, "effort", return_value=-0.25)
    limits, stop = mocker.spy(driving, "plan_for_limits"), mocker.spy(driving, "acceleration_to_stop")
    curve = mocker.spy(Envelope, "curve_mps")
    train.authorise(20, WEST, stop=TOWN)
    train.authorise(20, WEST, stop=TOWN, cruise_kmh=54)
    at_m, (_, _, fix, direction, *rest) = train.report.at_m, limits.call_args.args
    behind, ahead = fix.bounds_along(direction)
    assert forecast.call_args.args == pytest.approx((15.15,), abs=0.03)
    assert behind < -train.at_m < ahead
    assert max(-at_m - behind, ahead + at_m) == pytest.approx(train.report.uncertainty_m, abs=0.03)
    assert rest == [(14, 6), pytest.approx(15)]
    # The driving keeps half a metre further from the curve than protection does.
    assert curve.call_args.args[2:5] == pytest.approx((ahead + 6.5, HILL_MPS2 * -(ahead + 6), 14))
    assert stop.call_args.args[1:] == pytest.approx((at_m - 200 - 6, 14), abs=0.01)
    wanted_mps2 = min(limits.spy_return.wanted_mps2, stop.spy_return)
    assert effort.call_args.args == pytest.approx((wanted_mps2, 15.15, 0.2), rel=0.002)
    assert effort.call_args.kwargs == pytest.approx(
        {"gravity_mps2": HILL_MPS2, "full_traction_mps2": 12 / 15.15, "full_brake_mps2": 1.35}, rel=0.002
    )
    assert train.drive == (-250, WEST)
