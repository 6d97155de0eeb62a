"""Each shipped safety scenario is judged on the plant, and must then fail with its protection removed."""

import pytest

from lineside_firmware.autopilot import ald, departure, relay_block
from lineside_firmware.autopilot.brake_permit import BrakePermit
from lineside_firmware.autopilot.cml import limit
from lineside_firmware.autopilot.dynamic_safety import by_count, by_time
from lineside_firmware.autopilot.dynamic_safety.chain import DynamicSafety
from lineside_firmware.autopilot.permit_line import PermitLine
from lineside_firmware.autopilot.relay_block import RelayBlock
from lineside_firmware.autopilot.signals import may_be
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario, shipped_scenarios
from lineside_hil.systems.autopilot.planning import overlap
from testkit.autopilot.rigs import after_step, the_standstill_line_is_believed
from testkit.permissions import permissions_never_lapse


def any_segment_gives_a_point_a(mocker):
    mocker.patch.object(overlap, "past_segments", return_value=0)  # Or the planner would refuse the line.
    mocker.patch.multiple(by_time, THRESHOLD_NS=1_250_000, WIDE_THRESHOLD_NS=1_250_000)
    mocker.patch.dict(by_count.SD1_TICKS, {False: 1, True: 1})


def the_permit_is_never_withdrawn(mocker):
    def hold(self):
        self.given = getattr(self, "given", False) or self.ports.adp.value
        self.ports.permit.set(self.given)

    after_step(mocker, BrakePermit, hold)


def sd3_heeds_only(channel):
    def remove(mocker):
        def step(self, now):
            ports = self.ports
            point_a, held = getattr(self, channel).update(ports.crossing.times, False, now)
            if channel == "second":
                point_a, held = not point_a, not held
            self._valid = (self._valid and held) or (point_a and ports.rearm.value)
            ports.sd3.set(self._valid)

        mocker.patch.object(DynamicSafety, "step", step)

    return remove


def limit_is_63(name):
    return lambda mocker: mocker.patch.object(limit, name, 63)


def a_break_is_not_passed_on(mocker):
    after_step(mocker, PermitLine, lambda self: setattr(self, "_released", False))


def alds_never_isolate(mocker):
    after_step(mocker, ald.Ald, lambda self: self.ports.isolated.set(False))


PROTECTIONS = {
    "metro-stuck-traction": any_segment_gives_a_point_a,
    "metro-overspeed": any_segment_gives_a_point_a,
    "metro-passed-signal": the_permit_is_never_withdrawn,
    "metro-lost-carrier": the_permit_is_never_withdrawn,
    "metro-dead-pickup": the_permit_is_never_withdrawn,
    "metro-cml-50": limit_is_63("VM_KMH"),
    "metro-cml-25": limit_is_63("CARRIER_KMH"),
    "metro-cml-15-depot": limit_is_63("APPROACH_KMH"),
    "metro-cml-15-approach": limit_is_63("APPROACH_KMH"),
    "metro-cmr-35": limit_is_63("CMR_KMH"),
    "metro-sd-stuck-safe": sd3_heeds_only("first"),
    "metro-sd-stuck-unsafe": sd3_heeds_only("first"),
    "metro-frozen-safety": permissions_never_lapse,
    "metro-cut-line": a_break_is_not_passed_on,
    "metro-isolated-ald": alds_never_isolate,
}


def failures(rig):
    rig.run()
    assert rig.events("exception") == []
    return [check.name for check in rig.result().checks if not check.passed]


def test_every_safety_scenario_is_here():
    assert set(PROTECTIONS) == {name for name in shipped_scenarios() if name.startswith("metro-")} - {
        "metro-run"
    }


@pytest.mark.proves("PA-10", "PA-13", "PA-22", "PA-23", "PA-41", "PA-42", "PA-44")
@pytest.mark.parametrize("name", PROTECTIONS)
def test_the_train_stops_short_and_only_thanks_to_the_protection(name, mocker):
    assert failures(load_scenario(name)) == []
    PROTECTIONS[name](mocker)
    failed = failures(load_scenario(name))
    assert any(
        ("expected stops" if "isolated" in name else "stops the train short") in each for each in failed
    )


def doors_open_when_asked(mocker):
    def obey(self):
        self.ports.open_right.set(self.ports.ask_right.value)
        self.ports.open_left.set(self.ports.ask_left.value)

    after_step(mocker, RelayBlock, obey)


@pytest.mark.proves("PA-34", "PA-45")
@pytest.mark.parametrize(("habit", "at_s"), [("wrong-doors", 0), ("opens-doors", 15)])
def test_a_driver_cannot_open_the_doors_on_the_move_or_off_the_platform(habit, at_s, mocker):
    def run():
        rig = Rig("autopilot", line="test-track", duration_s=18)
        rig.inject("misbehaves", "driver", habit=habit, at_s=at_s)
        return [name[:10] for name in failures(rig)]

    assert run() == []
    doors_open_when_asked(mocker)
    assert run() == ["doors open"]


@pytest.mark.proves("PA-45")
@pytest.mark.parametrize(
    ("fault", "target", "keys"),
    [
        ("bouncing", "rl-a.standstill", {"wrong_ms": 150, "at_s": 14}),
        ("stuck", "rl-a.ask_right", {"value": True, "at_s": 9.05}),  # Traction began at 9 s.
    ],
)
def test_no_door_opens_as_the_train_starts_or_as_its_standstill_bounces(fault, target, keys, mocker):
    def run():
        rig = load_scenario("fmea-metro-cml")
        rig.inject(fault, target, **keys)
        return [name[:10] for name in failures(rig)]

    assert run() == []
    mocker.patch.object(relay_block, "DOOR_DELAY_NS", 0)
    the_standstill_line_is_believed(mocker)
    assert run() == ["doors open"]


def test_a_welded_clt2_relay_is_judged_by_the_mode_that_the_driver_selected():
    rig = load_scenario("fmea-metro-cmc")
    rig.inject("stuck", "rl-a.clt2", value=True, at_s=9)
    assert failures(rig) == [
        "the train stays short of the buffers, and of the danger beyond a signal at stop"
    ]


def blind_to(module, name):
    return lambda mocker: mocker.patch.object(
        module, "may_be", lambda port: port.spec.name != name and may_be(port)
    )


@pytest.mark.proves("PA-44", "PA-45")
@pytest.mark.parametrize(
    ("kind", "targets", "remove_protection"),
    [
        ("amplifier-stuck", ["ald2", "ald7"], blind_to(ald, "other_isolated")),
        ("freeze", ["ald9"], permissions_never_lapse),
        ("freeze", ["rl-a"], permissions_never_lapse),
    ],
)
def test_a_second_isolated_ald_or_a_frozen_board_brakes_the_train(kind, targets, remove_protection, mocker):
    def stops():
        rig = Rig("autopilot", line="test-track")
        for at_s, target in enumerate(targets, 17 - len(targets)):
            rig.inject(kind, target, at_s=at_s)
        rig.run(22)
        return rig.check("stops-short", danger_m=430, by_s=16.6).passed

    assert stops()
    remove_protection(mocker)
    assert not stops()


@pytest.mark.proves("PA-24")
def test_dbo_holds_an_impatient_driver_until_it_goes_out(mocker):
    def leaves_at_s():
        rig = Rig("autopilot", line="test-track")
        rig.act("dbo", "train", until_s=20)
        rig.inject("misbehaves", "driver", habit="impatient")
        rig.run(30)
        return next(at_s for at_s, kmh in rig.history("train.speed_kmh") if kmh)

    assert leaves_at_s() > 20
    blind_to(departure, "dbo")(mocker)
    assert leaves_at_s() < 20


def test_the_invariants_see_a_run_through_an_overlap_and_two_blocks_on_the_line(mocker):
    the_permit_is_never_withdrawn(mocker)
    rig = load_scenario("metro-passed-signal")
    while rig.value("train.position_m") < 1185:
        assert rig.invariants()[0].passed or rig.value("train.position_m") > 1180
        assert rig.now_s < 200
        rig.run(rig.now_s + 1)
    assert rig.invariants()[0].detail.startswith("it ran through the overlap of S1")

    def feed(self):
        self.ports.line.set(0.5)
        self.ports.line_enable.renew()

    after_step(mocker, PermitLine, feed)
    assert "two blocks never feed the 23 kHz at once" in failures(Rig("autopilot", duration_s=1))
