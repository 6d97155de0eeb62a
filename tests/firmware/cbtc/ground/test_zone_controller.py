"""The first zone's controller on the short line, among a scripted interlocking, neighbour, doors and trains.

On t1, the platform s1-e is from 372 to 458 m, s2-e from 822 to 908 m, and s3-e from 1522 to 1608 m.
The signal s2-e is at 920 m, and the second zone begins at 1210 m.
"""

import pytest

from lineside_firmware.cbtc.line import WEST
from lineside_firmware.cbtc.messages import NO_STOP, NO_TRACK, Authority, Chunk, Order, Report, read_answer
from lineside_firmware.cbtc.packing import unpack
from lineside_firmware.cbtc.zone.controller import ZoneController, ZoneControllerParams
from lineside_firmware.cbtc.zone.messages import ReportingTrain, Restriction, ZonePicture
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import TICK, Pair, made_line, status
from testkit.cbtc.rigs import SHORT

LINE = SHORT.fingerprint
LEFT, RIGHT = 1, 2
AT_S2 = {"at_m": 865, "stop": 2, "doors": RIGHT}
ORDER = Order(stop=2, dwell_s=20, cruise_kmh=60, unattended=1)


def report(at_m, **facts):
    return Report(**{"line": LINE, "track": 0, "at_m": at_m, "whole": True, **facts})


class Zone(Pair):
    """All its peers are heard. The line is clear and its platforms safe, and only s2-e is closed."""

    def __init__(self, spare=None):
        super().__init__(ZoneController, {"zone": "z1", "line": SHORT}, spare)
        self.interlocking, self.neighbour = self.peer("il-z1"), self.peer("zc-z2")
        self.supervisor = self.peer("ats", [0, [], []])
        self.doors = {s: self.peer(f"doors-{s}", [f"{s}-e", f"{s}-w"], line=None) for s in ("s1", "s2")}
        self.show().next_door().run()

    def show(self, *occupied, closed=("s2-e",), **keys):
        self.interlocking.says = status(SHORT, occupied, aspects=dict.fromkeys(closed, "s"), zone=0, **keys)
        return self

    def next_door(self, *occupied, platforms="....", suspects=None, trains=()):
        shown = status(SHORT, occupied, aspects={"s3-e": "s"}, zone=1)
        self.neighbour.says = ZonePicture(shown, 0, platforms, suspects or {}, trains, [], 1, True)
        return self

    def call(self, at_m, number=1, radio="wcc-z1", **facts):
        train = self.train(number, radio)
        train.says = report(at_m, **facts).pack()
        self.run()
        return train

    def silence(self, *peers):
        for peer in peers:
            peer.says = None
        return self

    @property
    def picture(self):
        return unpack(ZonePicture, self.supervisor.heard[-1])

    @property
    def platforms(self):
        """Their states in the picture, as the characters that were sent."""
        return "".join(self.picture.platforms)

    def status_lines(self):
        return self.command("status")[1].splitlines()[1:]


def answer(train):
    return read_answer(train.heard[-1])


def limit_m(train):
    """The centimetres of the messages' rounding are left out."""
    return None if answer(train).limit_m is None else round(answer(train).limit_m, 1)


def test_a_zone_controller_has_links_to_its_interlocking_its_neighbours_its_radios_and_its_stations():
    params = ZoneControllerParams(zone="z2", line=SHORT)
    pairs = [f"{name}-{unit}" for name in ("il-z2", "ats", "zc-z1", "wcc-z2") for unit in "ab"]
    assert (params.pair, params.peers) == ("zc-z2", [*pairs, "doors-s3", "doors-s4"])


def test_only_the_zones_on_either_side_are_neighbours():
    signals = [("one", "main", 100, "east"), ("two", "main", 200, "east")]
    line = made_line({"main": [0, "a", 100, "b", 200, "c", 300]}, signals, borders_m=[100, 200])
    neighbours = [ZoneControllerParams(zone=zone, line=line).neighbours for zone in ("z1", "z2", "z3")]
    assert neighbours == [{1: "zc-z2"}, {0: "zc-z1", 2: "zc-z3"}, {1: "zc-z2"}]


@pytest.mark.proves("CB-2")
@pytest.mark.parametrize("radio", ["wcc-z1", "wcc-z2"])
def test_a_train_gets_no_authority_at_its_first_call_and_then_one_with_its_order(radio):
    zone = Zone()
    zone.supervisor.says = [0, [[1, ORDER], [2, Order(stop=4)]], []]
    train = zone.call(550, radio=radio)
    assert read_answer(train.heard[0]) == Authority(LINE, 1, None, 0, ORDER)
    assert (limit_m(train), answer(train)._replace(limit_m=0)) == (920, Authority(LINE, 1, 0, 0, ORDER))
    assert (zone.interlocking.last, zone.a.events) == ([], [("in-command", "it takes command, cold")])


@pytest.mark.proves("CB-2")
def test_a_train_over_points_is_given_their_lie():
    zone = Zone().show(heading="w", lies={"p-road2": "r"}).run()
    train = zone.call(170, direction=WEST)
    assert (answer(train).direction, limit_m(train), answer(train).lies) == (WEST, 0, ((0, True),))


@pytest.mark.proves("CB-2")
def test_authorities_stop_4_s_after_the_interlocking_falls_silent():
    zone = Zone()
    train = zone.call(550)
    zone.silence(zone.interlocking).run(4 * SECOND - 1)
    assert limit_m(train) == 920
    zone.run(1)
    assert (limit_m(train), zone.picture[:2], zone.picture.suspects) == (None, (None, 0), {})
    assert zone.a.logged("peer-lost") == ["il-z1: it is silent"]


@pytest.mark.proves("CB-5")
def test_after_a_cold_start_there_is_no_authority_until_the_supervisor_has_given_the_work_zones():
    zone = Pair(ZoneController, {"zone": "z1", "line": SHORT})
    zone.peer("il-z1", status(aspects={"s1-e": "s"}, zone=0))
    supervisor, train = zone.peer("ats", [0, [], None]), zone.train(1, "wcc-z1")
    train.says = report(255).pack()
    zone.run(SECOND)
    assert (limit_m(train), unpack(ZonePicture, supervisor.heard[-1]).restrictions) == (None, None)
    supervisor.says = [0, [], []]
    zone.run()
    assert limit_m(train) == 367, "no station has been heard, so s1-e is not safe"


@pytest.mark.proves("CB-5")
def test_a_work_zone_ends_an_authority_and_a_limit_goes_with_it_even_if_the_supervisor_forgets_them():
    zone, restrictions = Zone(), [[0, 700, 750, 0], [0, 600, 650, 30], [0, 800, 850, 0]]
    train = zone.call(550)
    for zone.supervisor.says in ([0, [], restrictions], [0, [], None]):
        zone.run()
        assert (limit_m(train), answer(train).restrictions) == (695, ((600, 650, 30),))
        assert zone.picture.restrictions == [Restriction(*each) for each in restrictions]


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(("downloaded", "offset"), [(0, 0), (200, 200), (-1, -1), (len(SHORT.packed), 0)])
def test_a_train_with_another_line_is_sent_the_next_200_bytes_of_this_one(downloaded, offset):
    zone, size = Zone(), len(SHORT.packed)
    downloaded, offset = (size - 1 if each < 0 else each for each in (downloaded, offset))
    train = zone.call(550, line=LINE ^ 1, downloaded=downloaded, stop=2)
    assert answer(train) == Chunk(LINE, size, offset, SHORT.packed[offset:][:200])
    [(_, _, sieved, heard)] = zone.run().picture.trains
    assert (sieved, heard.track, heard.stop, zone.status_lines()) == (
        False,
        NO_TRACK,
        NO_STOP,
        ["suspect: none"],
    )


@pytest.mark.parametrize("track", [NO_TRACK, len(SHORT.track)])
def test_a_train_that_is_on_no_track_of_the_line_gets_no_authority_but_is_listed(track):
    zone = Zone()
    train = zone.call(550, track=track, direction=WEST)
    assert answer(train) == Authority(LINE, WEST)
    assert [(each.number, each.report.track) for each in zone.run().picture.trains] == [(1, NO_TRACK)]


def test_a_report_that_cannot_be_read_is_answered_as_if_there_were_none():
    zone = Zone()
    train = zone.train(1, "wcc-z1")
    train.says = b"?"
    assert (zone.run(SECOND).picture.trains, answer(train)) == ((), Authority(LINE, 1))


@pytest.mark.proves("CB-2")
def test_a_train_that_is_silent_for_7_s_leaves_the_picture_and_its_circuit_is_suspect():
    zone = Zone()
    train = zone.call(550)
    zone.show("c106").silence(train).run(7 * SECOND - TICK)
    [(number, age, sieved, heard)] = zone.picture.trains
    assert (number, age, sieved, heard.at_m, zone.picture.suspects) == (1, 6500, True, 550, {})
    assert (zone.run().picture.trains, zone.picture.suspects) == ((), {9: 1})
    assert zone.a.logged("train-silent") == ["train 1: it is followed on track circuits, from c106"]


def test_the_picture_goes_to_the_supervisor_and_the_neighbour_every_half_second():
    zone = Zone().run()
    before = len(zone.supervisor.heard)
    assert len(zone.show("c107").run(TICK - 1).supervisor.heard) == before
    assert len(zone.run(1).supervisor.heard) == before + 1
    zone.silence(zone.interlocking).run(SECOND)
    assert zone.picture._replace(status_age_ms=0) == (
        zone.show("c107").interlocking.says,
        0,
        tuple("...."),
        {11: 0},
        (),
        [],
        1,
        False,
    )
    assert 1000 <= zone.picture.status_age_ms <= 1005, "the peer's clock may run 1 % fast"
    assert zone.neighbour.last == zone.supervisor.last


def test_status_lists_the_trains_and_the_suspect_circuits():
    zone = Zone().show("c107", "c104").run()
    zone.call(725, number=2)
    zone.call(1000.26, track=1)
    assert zone.status_lines() == [
        "train 1: on t2 at 1000.3 m",
        "train 2: on t1 at 725.0 m, with no authority until it is sieved",
        "suspect: c104 c107",
    ]
    assert [(each.number, each.is_sieved) for each in zone.run().picture.trains] == [(2, False), (1, True)]


@pytest.mark.proves("CB-3")
def test_an_authority_runs_on_into_the_next_zone_as_far_as_its_picture_allows():
    zone = Zone()
    train, ahead = zone.call(1100), [ReportingTrain(9, 0, True, report(1450))]
    for picture, end_m in [
        ({}, 1620),
        ({"platforms": "x..."}, 1517),
        ({"suspects": {21: 0}}, 1355),
        ({"trains": ahead}, 1402),
    ]:
        zone.next_door(**picture).run()
        assert limit_m(train) == end_m
    zone.silence(zone.neighbour).run(4 * SECOND)
    assert limit_m(train) == 1210


@pytest.mark.proves("CB-3")
@pytest.mark.parametrize(("age_ms", "sieved"), [(6999, False), (6999, True), (7000, True)])
def test_a_neighbours_train_is_taken_with_its_age_and_its_sieving(age_ms, sieved):
    zone = (
        Zone()
        .next_door("c117", suspects={31: 0}, trains=[ReportingTrain(9, age_ms, sieved, report(2150))])
        .run()
    )
    line = "train 9: on t1 at 2150.0 m" + ", with no authority until it is sieved" * (not sieved)
    assert zone.status_lines()[:-1] == [line] * (age_ms < 7000)


@pytest.mark.proves("CB-8")
def test_platform_doors_open_for_a_docked_train_which_has_no_authority_until_they_are_locked_again():
    zone = Zone()
    train, other = zone.call(**AT_S2), zone.call(550, number=2, doors=RIGHT)
    assert (zone.doors["s1"].last, zone.doors["s2"].last, zone.platforms) == ([], ["s2-e"], "..x.")
    assert (answer(train), answer(other)) == (Authority(LINE, 1, None, RIGHT), Authority(LINE, 1))
    zone.doors["s2"].says = ["s2-w"]
    assert (zone.run().doors["s2"].last, limit_m(train)) == (["s2-e"], None)
    train.says = report(865, stop=2).pack()
    zone.run()
    assert (zone.doors["s2"].last, answer(train)) == ([], Authority(LINE, 1))
    zone.doors["s2"].says = ["s2-e", "s2-w"]
    assert (zone.run().platforms, limit_m(train)) == ("....", 920)


@pytest.mark.proves("CB-8")
@pytest.mark.parametrize(
    ("facts", "opened"),
    [
        ({"at_m": 865.5, "uncertainty_m": 0.25}, ["s2-e"]),
        ({"track": 1, "stop": 3, "doors": LEFT}, ["s2-w"]),
        ({"at_m": 865.5, "uncertainty_m": 0.35}, []),
        ({"speed_mps": 0.01}, []),
        ({"doors": LEFT}, []),
        ({"doors": 0}, []),
        ({"track": 1}, []),
        ({"stop": NO_STOP}, []),
        ({"at_m": 1565, "stop": 4}, []),
    ],
)
def test_platform_doors_open_only_for_a_train_that_stands_certainly_at_them_on_their_side(facts, opened):
    zone = Zone()
    train = zone.call(**AT_S2 | facts)
    assert (zone.doors["s2"].last, bool(answer(train).doors)) == (opened, bool(opened))


@pytest.mark.proves("CB-8")
def test_a_platform_is_unsafe_at_once_if_its_station_says_so_and_4_s_after_that_falls_silent():
    zone = Zone()
    train = zone.call(550)
    zone.doors["s2"].says = ["s2-w"]
    assert (zone.run().platforms, limit_m(train)) == ("..x.", 817)
    zone.doors["s2"].says = ["s2-e"]
    zone.run().silence(zone.doors["s2"]).run(4 * SECOND - 1)
    assert limit_m(train) == 920
    assert (zone.run(1).platforms, limit_m(train)) == ("..xx", 817)


@pytest.mark.proves("CB-10")
def test_the_supervisor_hears_of_the_spare_and_can_stand_the_unit_down():
    zone = Zone(spare={}).run()
    assert (zone.picture.unit, zone.picture.has_spare) == (1, True)
    zone.supervisor.says = [1, [], []]
    zone.run(SECOND, tick=SECOND // 10)
    assert (zone.a["in_command"], zone.b["in_command"], zone.picture.unit) == (False, True, 2)


@pytest.mark.proves("CB-10")
def test_a_successor_answers_a_trains_first_call_from_what_it_inherits_for_as_long_as_that_holds():
    zone = Zone(spare={})
    zone.supervisor.says = [0, [[1, ORDER]], [Restriction(0, 1100, 1150, 30)]]
    train = zone.show(closed=()).call(1000)
    zone.next_door(platforms="x...").run().silence(zone.interlocking, zone.neighbour, zone.supervisor)
    zone.run(SECOND).fail_over()
    inherited = read_answer(train.heard[-2])
    assert (round(inherited.limit_m), inherited.order, inherited.restrictions) == (
        1517,
        ORDER,
        ((1100, 1150, 30),),
    )
    # The last state was heard half a second before the failure, when the status was half a second old.
    zone.run(2 * SECOND - TICK)
    assert limit_m(train) == 1517
    zone.run()
    assert limit_m(train) is None


@pytest.mark.proves("CB-8", "CB-10")
def test_a_takeover_does_not_close_the_doors_of_a_docked_train_or_let_it_move():
    zone = Zone(spare={})
    train = zone.call(**AT_S2, direction=WEST)
    zone.run().fail_over()
    assert read_answer(train.heard[-2]) == answer(train) == Authority(LINE, WEST, None, RIGHT)


@pytest.mark.proves("CB-2", "CB-10")
def test_a_successor_does_not_suspect_a_circuit_that_a_train_has_just_left():
    zone = Zone(spare={})
    train = zone.call(650)
    zone.show("c106", "c107").run()
    train.says = report(725).pack()
    zone.run(SECOND).fail_over()
    assert zone.status_lines() == ["train 1: on t1 at 725.0 m", "suspect: none"]


@pytest.mark.proves("CB-8", "CB-10")
def test_a_successor_holds_a_platform_safe_only_for_what_is_left_of_its_4_s():
    zone = Zone(spare={})
    zone.silence(zone.doors["s2"]).run(SECOND).fail_over()
    assert zone.run(2 * SECOND - TICK).platforms == "...."
    assert zone.run().platforms == "..xx"


@pytest.mark.proves("CB-2", "CB-10")
def test_a_successor_keeps_the_suspects_and_each_trains_sieving():
    zone = Zone(spare={}).show("c104", "c107").run()
    trains = [zone.call(330), zone.call(755, number=2)]
    zone.run(3 * SECOND).silence(*trains).fail_over()
    assert zone.status_lines() == [
        "train 1: on t1 at 330.0 m, with no authority until it is sieved",
        "train 2: on t1 at 755.0 m",
        "suspect: c104 c107",
    ]


@pytest.mark.proves("CB-2", "CB-10")
@pytest.mark.parametrize("silent_for", [SECOND, 6 * SECOND + TICK])
def test_a_train_that_was_silent_before_a_takeover_is_lost_on_time_and_leaves_its_last_place(silent_for):
    zone = Zone(spare={})
    train = zone.call(170)
    zone.silence(train).run(silent_for).fail_over()
    if (left := 6 * SECOND - silent_for) > 0:
        assert zone.run(left - TICK).b.logged("train-silent") == []
        zone.run()
    assert zone.b.logged("train-silent") == ["train 1: it is followed on track circuits, from c102"]
