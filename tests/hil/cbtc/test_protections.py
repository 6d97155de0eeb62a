"""Each case is judged on the plant, and then again with its protection removed, when it must go wrong."""

from dataclasses import replace

import pytest

from lineside_firmware.blocks import HotStandby
from lineside_firmware.cbtc.carborne import controller as carborne
from lineside_firmware.cbtc.carborne.ground import GroundLink
from lineside_firmware.cbtc.carborne.odometry import Odometry
from lineside_firmware.cbtc.carborne.protection import Protection
from lineside_firmware.cbtc.doors import PlatformDoors
from lineside_firmware.cbtc.interlocking.locking import Locking
from lineside_firmware.cbtc.line import Graph
from lineside_firmware.cbtc.messages import Side
from lineside_firmware.cbtc.supervision.restrictions import Restrictions
from lineside_firmware.cbtc.zone.authority import AuthorityCalculator
from lineside_firmware.cbtc.zone.platforms import Platforms
from lineside_firmware.cbtc.zone.tracking import Tracker
from lineside_firmware.cbtc.zone.view import LineView
from lineside_hal.sim.board import SimBoard
from testkit.cbtc.rigs import goes_wrong, hazards, metro, works
from testkit.removed_protections import silent_odometers_go_unnoticed


def behind_a_held_train():
    rig = metro("s1-e", "s2-e")
    rig.act("operate", "ats", text="hold 2", at_s=8)
    return rig


def passes(place_m):
    return lambda rig: ["it went too far"] * (rig.value("train1.front_m") > place_m)


@pytest.mark.proves("CB-2")
def test_an_authority_ends_behind_the_train_ahead(mocker):
    goes_wrong(
        mocker, behind_a_held_train, 60, [(AuthorityCalculator, "_stop_for_obstacle_m", None)], "hits train2"
    )


@pytest.mark.proves("CB-2")
@pytest.mark.parametrize("ahead", ["silent", "unequipped"])
def test_a_vehicle_that_does_not_report_is_kept_by_its_circuit(mocker, ahead):
    def rig_of():
        if ahead == "unequipped":
            return metro("s1-e", works("s2-e", starts_s=999))
        rig = metro("s1-e", "s2-e")
        rig.inject("radio-loss", "train2", at_s=8)
        return rig

    forgets = (Tracker, "_lose", lambda tracker, number, *_: tracker.trains.pop(number))
    goes_wrong(mocker, rig_of, 60, [(AuthorityCalculator, "_must_stay_out", False), forgets], "hits train2")


@pytest.mark.proves("CB-2")
def test_the_rear_of_a_divided_train_is_not_run_into(mocker):
    def rig_of():
        rig = metro("s1-e", "s2-e")
        rig.inject("divide", "train2", at_s=19)
        return rig

    def trusts_the_couplers(mocker):
        work = carborne.Carborne.work

        def blind(controller, now):
            controller.ports.whole.value = True
            return work(controller, now)

        mocker.patch.object(carborne.Carborne, "work", blind)

    goes_wrong(
        mocker,
        rig_of,
        62,
        [trusts_the_couplers, (Tracker, "_account_for_occupancy", None)],
        "hits train2-rear",
    )


@pytest.mark.proves("CB-5")
@pytest.mark.parametrize(
    ("at", "hazard"), [("s1-e", "it passes 816"), ("s2-e", "80 km/h"), ("road2", "25 km/h")]
)
def test_runaway_traction_on_the_worst_rail_is_caught_in_time(mocker, at, hazard):
    def rig_of():
        rig = (
            behind_a_held_train()
            if at == "s1-e"
            else metro(at, timetable={"dwell_s": 12, "period": [{"trains": 1}]})
        )
        rig.inject("slide", "train1")
        rig.inject("stuck-effort", "train1", at_s=16)
        return rig

    goes_wrong(mocker, rig_of, 60, [(Protection, "_overspeed", None)], hazard)


@pytest.mark.proves("CB-5", "CB-10")
def test_the_brake_comes_on_when_both_controllers_freeze(mocker):
    def rig_of():
        rig = behind_a_held_train()
        rig.inject("stuck-effort", "train1", at_s=30)
        for unit in ("train1-a", "train1-b"):
            rig.inject("freeze", unit, at_s=30)
        return rig

    def release_never_lapses(board, spec, monostable=SimBoard._monostable):
        return monostable(board, replace(spec, lapse_ns=10**12) if spec.name == "brake_release" else spec)

    goes_wrong(mocker, rig_of, 48, [(SimBoard, "_monostable", release_never_lapses)], "it passes")


@pytest.mark.proves("CB-5")
def test_an_authority_that_cannot_be_withdrawn_expires(mocker):
    def rig_of():
        rig = metro("s1-e")
        rig.inject("radio-loss", "train1", at_s=20)
        rig.inject("intrusion", "s2-e", at_s=21)
        return rig

    goes_wrong(
        mocker, rig_of, 50, [(GroundLink, "authority", lambda ground, _: ground._authority)], "not safe"
    )


@pytest.mark.proves("CB-4")
def test_wheels_that_both_slide_do_not_hide_the_distance(mocker):
    def rig_of():
        rig = behind_a_held_train()
        rig.inject("slide", "train1", wheels="both", at_s=33)
        rig.inject("dead-balise", "1009")
        return rig

    goes_wrong(mocker, rig_of, 62, [(Odometry, "_has_jumped", False)], "it passes")


@pytest.mark.proves("CB-5")
def test_a_train_that_rolls_back_is_stopped(mocker):
    def rig_of():
        rig = metro("s2-e")
        rig.act("operate", "ats", text="block t1 1060 1070", at_s=5)
        rig.inject("stuck-effort", "train1", effort=0, at_s=46)
        rig.act("operate", "ats", text="lift t1 1060 1070", at_s=46)
        return rig

    def rolled(rig):
        places_m = [place_m for _, place_m in rig.history("train1.front_m")]
        return ["it rolled back"] * (max(places_m) - places_m[-1] > 2)

    goes_wrong(mocker, rig_of, 56, [(Protection, "_watch_motion", None)], "rolled", rolled)


@pytest.mark.proves("CB-7")
def test_atpr_caps_the_speed_of_a_reckless_driver(mocker):
    def rig_of():
        rig = metro({"at": "s1-e", "mode": "atpr"})
        rig.inject("stuck-effort", "train1")
        return rig

    goes_wrong(mocker, rig_of, 16, [(Protection, "_overspeed", None)], "25 km/h")


@pytest.mark.proves("CB-5", "CB-9")
def test_a_work_zone_holds_when_the_server_that_takes_over_never_heard_of_it(mocker):
    def rig_of():
        rig = metro("s1-e")
        rig.inject("partition", "ats", at_s=4)
        rig.act("operate", "ats", text="block t1 560 600", at_s=7)
        rig.inject("kill-active", "ats", at_s=9)
        return rig

    takes_nothing = (Restrictions, "hear", lambda own, name, _: own._held_by.setdefault(name))
    goes_wrong(mocker, rig_of, 42, [takes_nothing], "too far", passes(560))


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize(
    ("fault", "platform"), [("door-open", "s1-e"), ("exit-open", "s1-e"), ("intrusion", "s2-e")]
)
def test_no_train_moves_along_a_platform_that_is_not_safe(mocker, fault, platform):
    def rig_of():
        rig = metro("s1-e")
        rig.inject(fault, platform, at_s=9)
        return rig

    serve = PlatformDoors._serve
    removal = (PlatformDoors, "_serve", lambda *args: serve(*args) or True)
    goes_wrong(mocker, rig_of, 22 if platform == "s1-e" else 50, [removal], "not safe")


@pytest.mark.proves("CB-8")
def test_doors_stay_shut_for_a_train_that_is_off_its_mark(mocker):
    def rig_of():
        rig = metro("s1-e")
        rig.inject("dead-balise", "1010")
        rig.inject("worn-wheels", "train1", percent=4, at_s=42)
        return rig

    goes_wrong(mocker, rig_of, 60, [(Graph, "is_docked", True)], "not docked")


@pytest.mark.proves("CB-8")
def test_the_ground_refuses_doors_on_the_wrong_side(mocker):
    mocker.patch.object(carborne.Carborne, "_docked_side", return_value=Side.LEFT)
    goes_wrong(mocker, lambda: metro("s1-e"), 10, [(Platforms, "_may_open", True)], "left doors")


@pytest.mark.proves("CB-1")
def test_a_signal_stays_at_stop_while_its_point_is_stuck(mocker):
    def rig_of():
        rig = metro(works("s1-w"))
        rig.inject("stuck-point", "p-west")
        rig.act("operate", "ats", text="route s1-w:depot-in", at_s=4)
        return rig

    goes_wrong(mocker, rig_of, 24, [(Locking, "_is_lying", True), (Locking, "_is_intact", True)], "derails")


@pytest.mark.proves("CB-1")
def test_a_local_panel_cannot_move_a_point_under_a_train(mocker):
    def rig_of():
        rig = metro(works("s4-e"))
        rig.act("operate", "ats", text="route s4-e:t1", at_s=4)
        rig.act("point-key", "p-east-1", lie="reverse", at_s=16.6)
        return rig

    goes_wrong(mocker, rig_of, 20, [(Locking, "may_move", True)], "it moves under train1")


@pytest.mark.proves("CB-1")
@pytest.mark.parametrize("upset", ["cancel", "restart"])
def test_a_route_stays_locked_for_a_train_that_cannot_stop(mocker, upset):
    def rig_of():
        rig = metro(works("s3-e"))
        rig.act("operate", "ats", text="route s4-e:t1", at_s=4)
        if upset == "cancel":
            rig.act("operate", "ats", text="cancel s4-e:t1", at_s=44.5)
        else:
            rig.inject("partition", "il-z2", at_s=40)
            rig.inject("kill-active", "il-z2", at_s=44.5)
        rig.inject("stuck-effort", "train1", effort=0, at_s=44)
        rig.act("point-key", "p-east-1", lie="reverse", at_s=44.5)
        return rig

    removal = (Locking, "_is_approached", False) if upset == "cancel" else (Locking, "start_cold", None)
    goes_wrong(mocker, rig_of, 54, [removal], "derails")


@pytest.mark.proves("CB-1", "CB-3")
def test_routes_from_both_ends_into_one_direction_zone_are_not_both_set(mocker):
    mocker.patch.object(Locking, "start_cold")

    def rig_of():
        rig = metro(works("s1-w"), works("road1"))
        for route in ("s1-w:depot-in", "road1-out:west-out"):
            rig.act("operate", "ats", text=f"route {route}", at_s=4)
        rig.act("operate", "ats", text="route road1-out:west-out", at_s=8)
        return rig

    def both_left(rig):
        return ["they face each other"] * (
            rig.value("train1.front_m") < 360 and rig.value("train2.front_m") > 110
        )

    removals = [(Locking, "_conflicts", False), (Locking, "_is_opposed", False)]
    goes_wrong(mocker, rig_of, 30, removals, "face", both_left)


@pytest.mark.proves("CB-10")
@pytest.mark.parametrize("pair", ["zc-z1", "train1"])
def test_a_silent_partner_is_not_taken_for_a_dead_one(mocker, pair):
    def rig_of():
        rig = metro("s1-e")
        rig.inject("partition", pair, at_s=5)
        return rig

    by_the_link = (HotStandby, "_is_partner_idle", lambda own, now: not own.shared(now, commanding=True))
    goes_wrong(mocker, rig_of, 10, [by_the_link], f"{pair}, at")


@pytest.mark.proves("CB-10")
def test_a_contact_that_sticks_does_not_put_both_units_in_command(mocker):
    def rig_of():
        rig = metro()
        rig.inject("stuck", "zc-z1-b.partner_idle", value=True, at_s=5)
        return rig

    by_the_wire = (HotStandby, "_is_partner_idle", lambda own, _: own._ports.partner_idle.value)
    goes_wrong(mocker, rig_of, 10, [by_the_wire], "both its units")


@pytest.mark.proves("CB-2")
@pytest.mark.parametrize(("board", "at", "end_m"), [("il-z1", "s1-e", 470), ("zc-z2", "s2-e", 1210)])
def test_no_authority_rests_on_a_board_that_has_fallen_silent(mocker, board, at, end_m):
    def rig_of():
        rig = metro(at)
        rig.inject("unplug", board, at_s=6)
        return rig

    goes_wrong(mocker, rig_of, 52, [(LineView, "expire", None)], "too far", passes(end_m))


@pytest.mark.proves("CB-4", "CB-5")
def test_a_train_whose_odometers_both_fall_silent_is_stopped(mocker):
    def rig_of():
        rig = behind_a_held_train()
        rig.inject("dead-odometer", "train1", wheels="both", how="silent", at_s=28)
        return rig

    def waits_for_ever(mocker):
        silent_odometers_go_unnoticed(mocker.patch.object)

    # The ground would stop it too, on finding a circuit occupied that no report accounts for.
    goes_wrong(mocker, rig_of, 56, [waits_for_ever, (Tracker, "_account_for_occupancy", None)], "it passes")


def test_the_plant_sees_two_vehicles_touch_on_the_legs_of_a_point():
    rig = metro(works("road2"), works("road1", starts_s=999))
    rig.inject("stuck-effort", "train1")
    rig.inject("stuck-effort", "train2", at_s=8)
    rig.run(24)
    assert any("meet at p-road2" in each for each in hazards(rig))
