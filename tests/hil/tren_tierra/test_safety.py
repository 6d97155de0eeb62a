"""Each protection is judged on the plant, and then removed, to show that the judgement can fail."""

from dataclasses import replace
from functools import partial

import pytest

from lineside_firmware.runtime import Runtime
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.centre import band as centre
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage
from lineside_firmware.tren_tierra.path_selector import PathSelector
from lineside_firmware.tren_tierra.supervision.unit import SupervisionUnit
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.image import Image
from lineside_hil.rig import Rig
from testkit.permissions import permissions_never_lapse
from testkit.tren_tierra.supervision import alarms, scan_s

FAR_TRAIN_GETS_THROUGH = {"signal": "far.heard_via", "when": "always", "equals": 2}


def band(fidelity="event"):
    trains = [{"name": "near", "km": 8}, {"name": "far", "km": 16}]
    return Rig("tren-tierra", fidelity=fidelity, band=[{"posts": 2, "range_km": 3, "train": trains}])


def invariant(rig, words):
    (verdict,) = (verdict for verdict in rig.invariants() if words in verdict.name)
    return verdict.passed


def emergency_passes(rig):
    """Post 1 has selected a call of its own, and then cannot think. An emergency follows beyond it."""
    rig.act("call", "near", at_s=0.1)
    rig.act("call", "far", at_s=1.2, emergency=True)
    rig.run(2.5)
    assert rig.check("signal", signal="near.heard_via", when="ever", equals=1).passed
    return rig.check("signal", **FAR_TRAIN_GETS_THROUGH, from_s=1.5).passed


def frozen_control_unit_frees_the_line(mocker):
    rig = band()
    rig.inject("freeze", "post1.control", at_s=1)
    return emergency_passes(rig)


def blind_control_unit_frees_the_line(mocker):
    rig = band()
    rig.inject("invalid", "post1.control.line_alarm", at_s=1)
    return emergency_passes(rig)


def crashed_control_unit_frees_the_line(mocker):
    step = PathSelector.step

    def crash_at_post_1(self, now):
        if now >= 1e9 and self.ports.radio_pilot.value:
            raise RuntimeError("a bug")
        step(self, now)

    mocker.patch.object(PathSelector, "step", crash_at_post_1)
    return emergency_passes(band())


def frozen_supervision_unit_frees_the_line(mocker):
    rig = band()
    rig.act("press", "post1.supervision.test_button", at_s=1)
    rig.inject("freeze", "post1.supervision", at_s=1.05)
    rig.act("call", "far", at_s=1.1)
    rig.run(2.5)
    assert rig.value("post1.supervision.seize") is True
    return rig.check("signal", **FAR_TRAIN_GETS_THROUGH, from_s=1.25).passed


def injection_gives_way_to_a_train(mocker):
    rig = band()
    rig.act("call", "far", at_s=16.67)
    rig.run(18)
    assert rig.check("signal", signal="post2.supervision.inject", when="ever", equals=True).passed
    return invariant(rig, "gives way")


def centre_gives_way_to_a_train(mocker):
    rig = band()
    rig.act("call", "near", at_s=16.05)
    rig.run(18)
    return invariant(rig, "gives way")


def centre_waits_for_16_s_of_fct(mocker):
    rig = band()
    rig.run(40)
    return invariant(rig, "16 s of FCT")


def post_ignores_a_bad_crc(mocker, fidelity):
    rig = band(fidelity)
    for at_s, message in ((2, ShortMessage(Operation.INTERROGATE, 1)), (3, ShortMessage(Operation.LOOP))):
        frame = messages.to_frame(message)
        rig.act("send-frame", "band1", frame=(frame[:6] + bytes([frame[6] ^ 0x10])).hex(), at_s=at_s)
    rig.run(4)
    assert len(rig.history("post1.supervision.modem_in")) == 2
    return rig.history("post1.supervision.relays_enable") == [(0, False)] and not rig.history(
        "centre.band1_modem_in"
    )


def centre_ignores_a_bad_crc(mocker):
    rig = band()
    rig.inject("door-open", "post1")
    rig.inject("corrupt-replies", "post1", flipped_bit=35)  # The bit that says the door is open.
    rig.run(scan_s(2, retries=1))
    return alarms(rig) == {"1:no-answer"}


def stale_reading_cannot_hide_a_flat_battery(mocker):
    rig = band()
    rig.inject("stale", "post1.supervision.battery_v", at_s=1)
    rig.inject("battery", "post1", at_s=2)
    rig.run(scan_s(2))
    return alarms(rig) == {"1:supply"}


def nothing_is_vital(mocker):
    latch = Image.latch
    mocker.patch.object(Image, "latch", lambda self, now: latch(self, now)[:0])


def exceptions_are_swallowed(mocker):
    trip, step = Runtime._trip, Runtime._step

    def trip_only_at_start_up(self):
        if not hasattr(self, "_controllers"):
            trip(self)

    def carry_on(self):
        step(self)
        self._halted = False
        self._image.ports.get("gates_enable", mocker.Mock()).renew()
        return True

    mocker.patch.object(Runtime, "_trip", trip_only_at_start_up)
    mocker.patch.object(Runtime, "_step", carry_on)


def posts_ignore_traffic(mocker):
    start = SupervisionUnit.start

    def deafened(self, now):
        start(self, now)
        self._traffic_detectors = []

    mocker.patch.object(SupervisionUnit, "start", deafened)


def centre_ignores_traffic(mocker):
    mocker.patch.object(centre.Band, "_cause_of_traffic", return_value=None)


def centre_is_hasty(mocker):
    mocker.patch.object(centre, "FREE_FOR_NS", 15_999_000_000)


def crc_is_not_checked(mocker):
    mocker.patch.object(Telegram, "from_frame", lambda frame: Telegram.inspect(frame)[0])
    mocker.patch.object(messages, "from_frame", messages.from_frame.__wrapped__)


def readings_never_age(mocker):
    init = Image.__init__
    mocker.patch.object(
        Image,
        "__init__",
        lambda self, specs, wake: init(self, [replace(s, max_age_ns=10**15) for s in specs], wake),
    )


@pytest.mark.proves("TT-5", "TT-21", "TT-30")
@pytest.mark.parametrize(
    ("is_safe", "remove_protection"),
    [
        (frozen_control_unit_frees_the_line, permissions_never_lapse),
        (blind_control_unit_frees_the_line, nothing_is_vital),
        (crashed_control_unit_frees_the_line, exceptions_are_swallowed),
        (frozen_supervision_unit_frees_the_line, permissions_never_lapse),
        (injection_gives_way_to_a_train, posts_ignore_traffic),
        (centre_gives_way_to_a_train, centre_ignores_traffic),
        (centre_waits_for_16_s_of_fct, centre_is_hasty),
        pytest.param(
            partial(post_ignores_a_bad_crc, fidelity="event"), crc_is_not_checked, id="post_crc_event"
        ),
        pytest.param(
            partial(post_ignores_a_bad_crc, fidelity="audio"), crc_is_not_checked, id="post_crc_audio"
        ),
        (centre_ignores_a_bad_crc, crc_is_not_checked),
        (stale_reading_cannot_hide_a_flat_battery, readings_never_age),
    ],
)
def test_the_plant_is_safe_and_only_thanks_to_the_protection(is_safe, remove_protection, mocker):
    assert is_safe(mocker)
    mocker.stopall()
    remove_protection(mocker)
    assert not is_safe(mocker)
