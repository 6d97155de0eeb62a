"""A history that the release wrote opens whole. Commit 72b86bb made `released/history.sqlite`."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from lineside_boards.reading import InputError
from lineside_boards.telemetry.messages import Event
from lineside_tools.console.history import History
from lineside_tools.console.words import words_for


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(Path(__file__).parent / "released/history.sqlite", tmp_path))


def headlines(history):
    return [words_for("en").headline(each.name, each.text) for each in history.alarms(99)[::-1]]


def test_it_keeps_every_row_and_each_alarms_headline(path):
    for _ in range(2):
        with closing(History(path)) as history:
            assert headlines(history) == [
                "north, Post 12: alarm 10 (no answer)",
                "Site equipment has failed: main-e1",
                "Site equipment has failed: for1",
                "Overspeed",
                "I²C failure: adc",
            ]
            assert [each.acknowledged_by for each in history.alarms(99) if each.acknowledged_by] == [
                "operator1"
            ]
            assert (len(history.events(99)), [name for name, *_ in history.boards()]) == (7, ["site"])


def test_alarms_of_older_and_newer_boards_join_it(path):
    keys = {"format": 1, "run": "r", "number": 1, "time": 2000, "name": "peer-lost", "alarm": "lasting"}
    with closing(History(path)) as history:
        history.record("old", Event(id="a", text="zc-z1: it is silent", **keys))
        history.record("new", Event(id="b", text="any: words", subject="zc-z2", arguments={"n": 1}, **keys))
        assert headlines(history)[-2:] == ["A link is lost: zc-z1", "A link is lost: zc-z2"]
        assert history.alarms(1)[0].text.arguments == {"n": 1}


def test_a_history_from_a_later_release_is_left_as_it_is(path):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 3")
    before = path.read_bytes()
    with pytest.raises(InputError, match="format is 3, but this release reads up to format 2"):
        History(path)
    assert path.read_bytes() == before
