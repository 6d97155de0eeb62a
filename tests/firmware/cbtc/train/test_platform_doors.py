"""A station's doors, against a scripted zone controller. Times are in milliseconds."""

import pytest

from lineside_boards.declared import Configured
from lineside_firmware.blocks import VitalLink
from lineside_firmware.cbtc.doors import PlatformDoors, PlatformDoorsParams
from lineside_firmware.cbtc.network import link_id
from lineside_firmware.cbtc.packing import from_json, to_json
from lineside_hal.ports import MS, SECOND
from testkit.cbtc.carborne_bench import Key, Log, Stepped, Wire

pytestmark = pytest.mark.proves("CB-8")
DOORS = Configured(PlatformDoors, PlatformDoorsParams(station="town", zone="z1", platforms=["up", "down"]))
SOUND = {
    f"{name}_{loop}": True for name in ("up", "down") for loop in ("locked", "exits_closed", "track_clear")
}
SAFE_AGAIN = ("platform-safe", "up: nothing is wrong now")


class Station:
    """It starts at 1000 ms. The zone controller answers at the moment of the cycle before."""

    def __init__(self, lacks=(), **levels):
        self.log, self._wire, self.told = Log(), Wire(), None
        self._board = Stepped(DOORS, self.log, lacks=lacks)
        ends = {"own": link_id("zc-z1"), "peer": link_id("doors-town")}
        self._link = VitalLink(self._wire, Key(), **ends, timeout_ns=4 * SECOND, now=0)
        self.at(1000, **SOUND | levels)

    def at(self, ms, order=None, **levels):
        if order is not None:
            self._link.send(to_json(order), self._now)
            levels["zc-z1-a_link"] = [self._wire.sent.pop()]
        self._now = ms * MS
        self._board.cycle(self._now, **levels)
        self._wire.received = self._board.sent["zc-z1-a_link"]
        for message in self._link.receive(self._now):
            self.told = from_json(message.data)
        return self

    @property
    def state(self):
        """The platforms whose doors it opens, and those that are passable."""
        opens = " ".join(name for name in ("up", "down") if self._board.sent[f"{name}_open"])
        return opens, self._board.ports["passable"].value

    @property
    def faults(self):
        return [event for event in self.log if event[0].startswith("platform-")]


def test_a_sound_station_keeps_its_doors_shut_and_tells_the_zone_controller_that_it_is_safe():
    station = Station()
    assert station.state == ("", "up down")
    assert (station.at(1500, []).told, station.log) == (["up", "down"], [])


def test_only_the_doors_that_are_ordered_open_and_their_platform_is_at_once_not_passable():
    station = Station().at(1250, ["up"])
    assert (station.state, station.told) == (("up", "down"), ["down"])
    assert (station.at(1500, ["up", "down"]).state, station.told) == (("up down", "none"), [])
    assert station.at(1750, []).state == ("", "up down")


def test_an_order_to_open_holds_for_4_s_from_when_it_can_have_been_sent():
    station = Station().at(1500).at(2000, ["up"])
    assert station.at(5499).state == ("up", "down")
    assert station.at(5500).state == ("", "up down")
    assert station.log == [("peer-lost", "zc-z1: it is silent")]


def test_doors_that_are_not_locked_bar_the_platform_at_once_and_are_reported_6_s_after_closing():
    station = Station().at(2000, ["up"], up_locked=False).at(2250, [])
    assert (station.at(7999).state, station.faults) == (("", "down"), [])
    assert station.at(8000).faults == [("platform-unsafe", "up: its doors are not locked")]
    assert station.at(8100).at(8200, up_locked=True).state == ("", "up down")
    assert station.faults[1:] == [SAFE_AGAIN]


def test_doors_that_are_open_at_a_start_have_their_6_s_too():
    station = Station(up_locked=False)
    assert [len(station.at(ms).faults) for ms in (6999, 7000)] == [0, 1]


def test_an_emergency_door_bars_its_platform_for_as_long_as_it_is_open():
    station = Station().at(1100, up_exits_closed=False)
    assert station.state == ("", "down")
    assert station.at(1200, up_exits_closed=True).state == ("", "up down")
    assert station.faults == [("platform-unsafe", "up: an emergency door is open"), SAFE_AGAIN]


def test_an_intrusion_holds_until_it_is_reset_with_the_key_turned_and_the_track_clear():
    station = Station().at(1100, up_track_clear=False, up_local=True, up_local_reset=True)
    assert station.state == ("", "down")
    assert station.at(1200, up_track_clear=True, up_local=False).state == ("", "down")
    assert station.at(1300, up_local=True, up_local_reset=False).state == ("", "down")
    assert station.at(1400, up_local_reset=True).state == ("", "up down")
    assert station.faults == [("platform-unsafe", "up: an intrusion on the track"), SAFE_AGAIN]


def test_the_panel_alone_works_the_doors_while_its_key_is_turned_and_not_otherwise():
    station = Station(up_local_open=True)
    assert station.state == ("", "up down")
    assert station.at(1100, up_local=True).state == ("up", "down")
    assert station.at(1200, ["up"], up_local_open=False).state == ("", "up down")


@pytest.mark.parametrize(
    ("levels", "passable"),
    [
        ({}, "up down"),
        ({"up_local": False}, "down"),
        ({"up_local_depart": False}, "down"),
        ({"up_local_open": True}, "down"),
        ({"up_exits_closed": False}, "down"),
        ({"up_track_clear": False}, "down"),
    ],
)
def test_the_panels_departure_stands_in_for_the_locked_contacts_and_for_nothing_else(levels, passable):
    station = Station(**{"up_locked": False, "up_local": True, "up_local_depart": True} | levels)
    assert station.state[1] == passable


def test_a_platform_with_no_panel_obeys_the_zone_controller():
    station = Station(lacks=[f"up_local{button}" for button in ("", "_open", "_depart", "_reset")])
    assert station.at(1250, ["up"]).state == ("up", "down")
