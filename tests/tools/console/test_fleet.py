"""A board's outbox and the console's fleet, joined by a link that loses, repeats and reorders."""

import json
import re
import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import load_board
from lineside_boards.boot.home import Home
from lineside_boards.catalogue import shipped_boards
from lineside_boards.telemetry import messages
from lineside_boards.telemetry import outbox as outboxes
from lineside_hil.scenario import load_scenario
from lineside_tools.console import fleet as fleets
from lineside_tools.console import history as histories
from lineside_tools.console.fleet import Fleet
from lineside_tools.console.history import History
from lineside_tools.console.views import all_views
from testkit.console_processes import table
from testkit.outboxes import BoardOutbox

DOOR, MAINS = "alarm 9 (door open)", "alarm 8 (mains failure)"
TIMING = messages.Timing(period_ms=100, overrun_ms=80)


def state_of(outbox, **keys):
    alarms, oldest, newest = outbox.summary()
    keys = {"time": 1000, "state": "running", "timing": TIMING, "values": {}} | keys
    return messages.State(format=1, run=outbox.run, alarms=alarms, oldest=oldest, newest=newest, **keys)


def give(fleet, name, message, is_retained=False):
    topic = messages.topic("", name, type(message))[1:]
    assert fleet.take(topic, message.model_dump_json().encode(), is_retained) == "accepted"


class Bench:
    def __init__(self, path=":memory:", capacity=1000):
        self.path, self.now, self.outbox = path, 1.0, BoardOutbox(capacity)
        self.open()

    def open(self):
        self.history = History(self.path)
        self.fleet = Fleet(self.history, lambda: self.now)
        self.fleet.listening_since = self.now

    def close(self):
        self.history.close()

    def log(self, name, text):
        self.outbox.log(1000 + self.outbox.newest, "unit", name, text)
        return self.outbox.read(self.outbox.newest, 1)[0]

    def give(self, *sent, is_retained=False):
        for message in sent:
            give(self.fleet, "post", message, is_retained)

    def settle(self):
        """A link that works: the state arrives, and each request to resend is answered."""
        self.give(state_of(self.outbox))
        while requests := self.fleet.tend():
            ((_, request),) = requests
            about = [messages.About(format=1, type="post", run=request.run)] * request.about
            self.give(*about, *self.outbox.read(request.first, 3), state_of(self.outbox))

    def events(self):
        return [each for each in self.history.events(10_000)[::-1] if each.source == "unit"]

    def listed(self):
        return sorted((each.name, each.text, each.ended_at is None) for each in self.history.listed())

    def presence(self):
        self.fleet.tend()
        return self.fleet.picture().boards["post"].presence


@pytest.fixture
def bench(tmp_path):
    with closing(Bench(tmp_path / "fleet.db", capacity=10)) as bench:
        yield bench


LOGS = [(name, text) for name in ("alarm", "alarm-cleared") for text in (DOOR, MAINS)]
LOGS += [("overrun", "late"), ("reply", "post 1"), ("start-up", "safe")]
STEPS = st.one_of(
    st.tuples(st.just("log"), st.sampled_from(LOGS)),
    st.tuples(st.sampled_from(["deliver", "retained"]), st.integers(0, 99)),
    st.tuples(st.sampled_from(["state", "restart"]), st.none()),
)


@given(st.lists(STEPS, max_size=40))
def test_whatever_the_link_does_each_event_is_stored_once_and_the_alarms_end_as_the_boards(steps):
    with tempfile.TemporaryDirectory() as folder:
        restarts = ("restart", None) in steps
        with closing(Bench(Path(folder, "fleet.db") if restarts else ":memory:")) as bench:
            sent = [state_of(bench.outbox)]
            for step, detail in steps:
                if step == "log":
                    sent.append(bench.log(*detail))
                elif step == "state":
                    sent.append(state_of(bench.outbox))
                elif step == "restart":
                    bench.close()
                    bench.open()
                else:
                    bench.give(sent[detail % len(sent)], is_retained=step == "retained")
            bench.settle()
            logged = bench.outbox.read(1, 1000)
            assert sorted(each.uid for each in bench.events()) == sorted(each.id for each in logged)
            alarms = bench.history.alarms(1000)
            assert {a.uid for a in alarms if a.ended_at is None} == {a.id for a in bench.outbox.summary()[0]}
            assert sum(1 + a.repeats for a in alarms) == sum(each.alarm is not None for each in logged)


def test_an_alarm_is_listed_until_it_has_both_ended_and_been_acknowledged(bench):
    bench.give(bench.log("alarm", DOOR), bench.log("alarm", MAINS), bench.log("alarm", MAINS))
    assert bench.history.acknowledge([1], 2000, "ana") == 1
    assert bench.history.acknowledge([1], 2001, "eve") == 0
    assert [(each.text, each.acknowledged_by) for each in bench.history.listed()] == [
        (MAINS, None),
        (DOOR, "ana"),
    ]
    bench.give(bench.log("alarm-cleared", DOOR), bench.log("alarm-cleared", MAINS))
    bench.close()
    bench.open()
    assert bench.listed() == [("alarm", MAINS, False)]
    assert [each.ended_at for each in bench.history.alarms(9)] == [1004, 1003]


def test_a_moment_that_repeats_is_one_line_until_it_is_acknowledged(bench):
    bench.give(*(bench.log("overrun", f"late {count}") for count in range(3)))
    assert [(each.text, each.repeats) for each in bench.history.listed()] == [("late 2", 2)]
    bench.history.acknowledge([1], 2000, "ana")
    bench.give(bench.log("overrun", "again"))
    assert bench.listed() == [("overrun", "again", False)]


def test_a_state_that_an_event_has_overtaken_does_not_end_its_alarm(bench):
    before = state_of(bench.outbox)
    bench.give(bench.log("alarm", DOOR), before)
    assert bench.listed() == [("alarm", DOOR, True)]
    bench.outbox = BoardOutbox(10)
    bench.settle()
    assert bench.listed() == [("alarm", DOOR, False)]


def test_settings_that_are_missing_or_of_an_earlier_run_are_asked_for(bench):
    for bench.outbox in (BoardOutbox(10), BoardOutbox(10)):
        bench.settle()
        assert bench.fleet.picture().boards["post"].about.run == bench.outbox.run


def test_an_alarm_that_a_full_state_leaves_out_has_not_ended(bench, mocker):
    for module in (fleets, outboxes):
        mocker.patch.object(module, "MAX_ALARMS", 1)
    bench.give(bench.log("alarm", DOOR), bench.log("alarm", MAINS))
    bench.settle()
    assert bench.listed() == [("alarm", MAINS, True), ("alarm", DOOR, True)]


def test_a_board_goes_stale_then_offline_and_a_retained_state_is_never_live(bench):
    bench.give(state_of(bench.outbox), messages.Status(format=1, online=True), is_retained=True)
    assert bench.presence() == "stale"
    bench.settle()
    for bench.now, presence in ((3.9, "online"), (4.1, "stale"), (20.9, "stale"), (21.1, "offline")):
        assert bench.presence() == presence
    bench.close()
    bench.open()
    assert (bench.presence(), bench.listed()) == ("offline", [("offline", "it has fallen silent", True)])
    bench.settle()
    assert (bench.presence(), bench.listed()) == ("online", [("offline", "it has fallen silent", False)])


def test_a_lost_broker_makes_boards_stale_but_blames_none_of_them(bench):
    bench.settle()
    bench.fleet.listening_since = None
    assert bench.presence() == "stale"
    bench.now = 500
    assert bench.presence() == "stale"
    bench.fleet.listening_since, bench.now = 500, 515
    assert (bench.presence(), bench.listed()) == ("stale", [])


def test_a_full_queue_loses_its_oldest_and_the_console_says_so_but_keeps_the_alarm(bench):
    bench.settle()
    bench.log("alarm", DOOR)
    for count in range(14):
        bench.log("reply", str(count))
    assert (bench.outbox.dropped, len(bench.outbox.waiting)) == (5, 10)
    bench.settle()
    assert [each.text for each in bench.events()] == list(map(str, range(4, 14)))
    lost = "up to 5 events left its queue before this console had them"
    assert bench.listed() == [("alarm", DOOR, True), ("events-lost", lost, False)]


def test_what_came_before_a_console_first_heard_a_board_is_no_loss(bench):
    for count in range(15):
        bench.log("reply", str(count))
    bench.settle()
    assert (len(bench.events()), bench.listed()) == (10, [])


def test_unsent_events_outlive_the_boards_restart_and_are_not_stored_twice(bench, tmp_path):
    spool = Home(tmp_path).unsent
    bench.outbox = BoardOutbox(10, spool)
    bench.outbox.save()
    assert spool.read().record is None
    sent = [bench.log("reply", text) for text in "abc"]
    bench.give(*sent[:2])
    bench.outbox.acknowledge(1)
    bench.outbox.save()
    bench.outbox = BoardOutbox(10, spool)
    bench.log("reply", "d")
    bench.settle()
    assert [each.text for each in bench.events()] == list("abcd")
    bench.outbox.acknowledge(3)
    bench.outbox.save()
    assert not BoardOutbox(10, spool).waiting
    spool.write({"events": [{"text": 5}]})
    assert not BoardOutbox(10, spool).waiting


def test_what_a_full_disk_refused_is_fetched_again(bench):
    bench.settle()
    bench.history._db.execute("PRAGMA query_only = 1")
    for message in (bench.log("alarm", DOOR), state_of(bench.outbox)):
        with pytest.raises(OSError, match="the history cannot be written"):
            bench.give(message)
    bench.history._db.execute("PRAGMA query_only = 0")
    bench.settle()
    assert (len(bench.events()), bench.listed(), bench.history.failure) == (1, [("alarm", DOOR, True)], "")


def test_the_history_is_bounded_but_keeps_what_is_listed(bench, mocker):
    mocker.patch.multiple(histories, MAX_EVENTS=5, MAX_ALARMS=2, PRUNE_EVERY=1)
    bench.give(bench.log("alarm", DOOR))
    for _ in range(9):
        bench.give(bench.log("stalled", "silent"))
        bench.history.acknowledge(range(99), 2000, "ana")
    assert (len(bench.history.events(99)), len(bench.history.alarms(99))) == (5, 3)
    assert bench.listed() == [("alarm", DOOR, True)]


GOOD = json.loads(state_of(BoardOutbox(10)).model_dump_json())


@pytest.mark.parametrize(
    ("topic", "payload", "outcome"),
    [
        ("post/state", b"\xff\xfe", "malformed"),
        ("post/state", b"[" * 9999, "malformed"),
        ("post/state", GOOD | {"format": 2}, "malformed"),
        ("post/state", GOOD | {"time": 1e300}, "malformed"),
        ("post/state", GOOD | {"newest": 2**70}, "malformed"),
        ("post/state", GOOD | {"values": {"volts": float("nan")}}, "malformed"),
        ("post/state", GOOD | {"values": {"volts": [1]}}, "malformed"),
        ("post/state", GOOD | {"state": "\ud800"}, "malformed"),
        ("post/event", GOOD, "malformed"),
        ("post/event", b"", "malformed"),
        ("post/command", GOOD, "malformed"),
        ("%70ost/state", GOOD, "malformed"),
        ("a%0Ab/state", GOOD, "malformed"),
        ("/state", GOOD, "malformed"),
        ("post/state", GOOD | {"padding": " " * (1 << 20)}, "oversized"),
        ("post/about", b" " * ((1 << 20) + 1), "oversized"),
        ("post/state", b"", "accepted"),
    ],
    ids=lambda each: str(each)[-24:],
)
def test_a_bad_message_leaves_no_trace(bench, topic, payload, outcome):
    payload = json.dumps(payload).encode() if isinstance(payload, dict) else payload
    assert bench.fleet.take(topic, payload, False) == outcome
    assert not bench.fleet.picture().boards


def test_a_key_from_a_newer_release_is_ignored_and_boards_are_bounded(bench, mocker):
    mocker.patch.object(fleets, "MAX_BOARDS", 1)
    payload = json.dumps(GOOD | {"new": 1}).encode()
    assert [bench.fleet.take(f"{name}/state", payload, False) for name in "ab"] == [
        "accepted",
        "too-many-boards",
    ]


def introduce(page, name, board, values=None, place=None):
    give(page.source.fleet, name, messages.about(board, type=board.type_name, place=place))
    give(page.source.fleet, name, state_of(BoardOutbox(10), values=values or {}))


@pytest.mark.parametrize(
    "scenario", ["train-call", "metro-run", "headway-hold", "cbtc-stuck-point", "gsmr-site"]
)
def test_real_boards_are_drawn_from_what_they_say_of_themselves(unconnected, scenario):
    rig = load_scenario(scenario, fidelity="event")
    rig.run(8)
    for name, board in rig._world.files.items():
        signals = {port: f"{name}.{port}" for port in board.specs()}
        known = rig._world.trace.signals
        introduce(unconnected, name, board, {p: rig.value(s) for p, s in signals.items() if s in known})
    shown = {
        "train-call": "Post 3 Path: ? unknown 1 2 3 4 5 6 7 8 9 10 Panel: alarms · 6.0 W",
        "metro-run": "Mode: PA",
        "headway-hold": "s16 ○ empty",
        "cbtc-stuck-point": "1 MTO t2, 415 m 0 km/h",
        "gsmr-site": "Supply feeder Autonomy 372 min",
    }
    assert shown[scenario] in unconnected.text(within="drawing")


ODD = st.one_of(st.none(), st.booleans(), st.integers(-(2**63), 2**63), st.floats(-1e308, 1e308), st.text())


def test_no_value_that_a_board_can_send_spoils_a_page(unconnected):
    boards = {name: load_board(name) for name in shipped_boards()}

    @given(st.lists(ODD, min_size=1, max_size=5), st.sampled_from(list(all_views())))
    def check(odd, view):
        own = [n for n, b in boards.items() if any(f.type in all_views()[view].controllers for f in about[n])]
        for name in own:
            values = {port: odd[at % len(odd)] for at, port in enumerate(boards[name].specs())}
            give(unconnected.source.fleet, name, state_of(BoardOutbox(10), values=values))
        assert "cannot be drawn" not in unconnected.get(f"/view/{view}")
        unconnected.get("/board", name=own[len(odd) % len(own)])

    about = {name: messages.about(board, type="").controllers for name, board in boards.items()}
    for name, board in boards.items():
        introduce(unconnected, name, board)
    check()


def test_settings_from_a_newer_release_spoil_the_drawing_but_not_the_alarms(unconnected):
    fitted = messages.Fitted(type="central-post", settings={"colour": "red"})
    give(unconnected.source.fleet, "centre", messages.About(format=1, type="x", controllers=[fitted]))
    give(unconnected.source.fleet, "centre", messages.Status(format=1, online=False))
    assert re.search(
        "cannot be drawn.*centre: unknown key &#39;colour&#39;", unconnected.text(within="drawing")
    )
    assert "Board offline" in unconnected.text(within="alarms")


def test_a_real_trains_curve_breaks_where_it_was_not_heard(unconnected, mocker):
    clock = mocker.patch.object(unconnected.source.fleet, "_clock")
    for clock.return_value in (10, 11, 12, 30, 31):
        introduce(unconnected, "chronometry", load_board("chronometry"), {"speed_mps": 10.0})
    path = re.search('class="curve speed" d="(.*?)"', unconnected.get())[1]
    assert re.sub("[^ML]", "", path) == "MLLMLM"
    assert unconnected.text(within="speed") == "36 km/h"


def test_long_lists_are_paged_and_exported_whole(unconnected):
    for number in range(601):
        give(unconnected.source.fleet, f"b{number:03}", messages.Status(format=1, online=False))
    assert "7 / 7" in unconnected.text("/alarms", page=99)
    assert unconnected.get("/boards", find="B59").count('<tr id="board-') == 10
    ids = re.search('name="ids" value="([0-9]+ [0-9 ]+)"', unconnected.get("/alarms"))[1]
    assert unconnected.do("/acknowledge", ids=ids) == "Acknowledged: 100"
    assert len({row["board"] for row in table(unconnected.get("/history/alarms.csv"))}) == 601
    assert "b500" in unconnected.text("/history/alarms", "history", before=502)[:80]
    assert len(table(unconnected.get("/history/events.csv", board="b600"))) == 2
    assert unconnected.client.get(f"/history/events?before={2**64}").status_code == 400
    assert unconnected.client.get("/board?name=b601").status_code == 404


def test_a_band_is_marked_for_its_posts_alarms_though_they_publish_nothing(unconnected, mocker):
    bands = {"bands": {"north": {"total": 3}, "south": {"total": 3}}}
    introduce(unconnected, "centre", load_board("central-post").with_settings("centre", bands))
    (outbox := BoardOutbox(10)).log(1000, "centre", "alarm", f"south: post 2: {DOOR} raised")
    values = {"north_table": "none", "south_table": "2:door 2:mains 3:no-answer"}
    give(unconnected.source.fleet, "centre", state_of(outbox, values=values))
    assert unconnected.text(within="parts") == "north south ▲ 2"
    post = unconnected.text("/view/tren-tierra", "post-3", part="south")
    assert post.endswith("Alarm 10 (no answer) at the centre ? No telemetry")
    assert "is offline can be removed" in unconnected.post("/forget", name="centre").text
    mocker.patch("lineside_tools.console.context.MAX_DRAWN", 0)
    assert "part them with telemetry.place" in unconnected.text(within="drawing")
