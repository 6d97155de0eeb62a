"""One point machine: its detection, its key, and a motor that stalls."""

import pytest

from lineside_firmware.cbtc.interlocking.points import PointMachine, PointPorts
from lineside_firmware.cbtc.interlocking.refusals import Cause
from lineside_firmware.cbtc.line import Lie
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import START, Port

pytestmark = pytest.mark.proves("CB-1")

STUCK = ("point-stuck", "p1: it is not detected reverse after 8 s")


class Point:
    """It begins normal."""

    def __init__(self, has_key=True):
        keys = (Port(), Port()) if has_key else (None, None)
        self.ports, self.now, self.events = PointPorts(Port(), Port(), *keys, Port(), Port()), START, []
        self.machine = PointMachine("p1", self.ports, lambda *event: self.events.append(event))
        self.detect("n")

    def detect(self, lies):
        self.ports.is_normal.set("n" in lies)
        self.ports.is_reverse.set("r" in lies)
        return self

    def drive(self, lie, after=0):
        """Return the way in which the motor runs."""
        self.now += after
        self.machine.drive(lie and Lie(lie), self.now)
        motor = (self.ports.to_normal.value, self.ports.to_reverse.value)
        return {(False, False): "off", (True, False): "n", (False, True): "r"}[motor]

    def stall(self):
        self.drive("r")
        assert self.drive("r", after=8 * SECOND) == "off"
        return self


@pytest.mark.parametrize(
    ("contacts", "lie"), [("n", Lie.NORMAL), ("r", Lie.REVERSE), ("", Lie.UNKNOWN), ("nr", Lie.UNKNOWN)]
)
def test_a_point_is_detected_only_by_exactly_one_contact(contacts, lie):
    assert Point().detect(contacts).machine.lie == lie


@pytest.mark.parametrize(
    ("contacts", "key"), [("n", Lie.NORMAL), ("r", Lie.REVERSE), ("", None), ("nr", None)]
)
def test_a_key_that_is_turned_one_way_takes_the_point(contacts, key):
    point = Point()
    point.ports.key_normal.set("n" in contacts)
    point.ports.key_reverse.set("r" in contacts)
    assert point.machine.key == key
    assert point.machine.why_unavailable(START) == (None if key is None else Cause.POINT_HELD_LOCALLY)


def test_a_point_with_no_panel_follows_the_routes():
    machine = Point(has_key=False).machine
    assert (machine.key, machine.why_unavailable(START)) == (None, None)


def test_the_motor_runs_until_the_point_is_detected_or_is_no_longer_called():
    point = Point()
    assert [point.drive("n"), point.drive("r"), point.detect("").drive("r")] == ["off", "r", "r"]
    assert [point.detect("r").drive("r"), point.drive("n"), point.drive(None)] == ["off", "n", "off"]
    assert point.events == []


def test_a_motor_that_has_run_for_8_s_rests_for_20_s():
    point = Point()
    assert [point.drive("r"), point.drive("r", after=8 * SECOND - 1), point.events] == ["r", "r", []]
    assert [point.drive("r", after=1), point.events] == ["off", [STUCK]]
    assert [point.drive("r", after=20 * SECOND - 1), point.machine.why_unavailable(point.now)] == [
        "off",
        Cause.POINT_STUCK,
    ]
    assert [point.drive("r", after=1), point.machine.why_unavailable(point.now)] == ["r", None]


def test_a_point_that_is_called_back_has_8_s_more():
    point = Point().detect("")
    assert [point.drive("r"), point.drive("n", after=7 * SECOND)] == ["r", "n"]
    assert [point.drive("n", after=8 * SECOND - 1), point.drive("n", after=1)] == ["n", "off"]


def test_a_point_that_stays_stuck_is_logged_once():
    point = Point().stall()
    point.now += 20 * SECOND
    assert point.stall().events == [STUCK]


def test_a_stuck_point_that_arrives_after_all_is_in_service_at_once():
    point = Point().stall()
    assert [point.detect("r").drive("n"), point.drive("n")] == ["n", "n"]
    point.detect("n").drive("n")
    assert point.stall().events == [STUCK, ("point-detected", "p1: it has moved after all"), STUCK]


@pytest.mark.parametrize(("stuck", "true"), ["nr", "rn"])
def test_a_contact_that_has_stuck_does_not_detect_the_point_until_it_has_opened(stuck, true):
    point = Point().detect("nr")
    assert point.drive(stuck) == stuck
    assert (point.detect(stuck).drive(stuck), point.machine.lie) == (stuck, Lie.UNKNOWN)
    assert point.detect(true).machine.lie == true
    point.drive(true)
    assert (point.detect(stuck).drive(stuck), point.machine.lie) == ("off", stuck)


def test_a_contact_that_cannot_be_read_has_not_been_seen_to_open():
    point = Point()
    point.detect("nr").drive("n")
    point.detect("").ports.is_normal.valid = False
    point.drive("n")
    point.ports.is_normal.valid = True
    assert point.detect("n").machine.lie is Lie.UNKNOWN
