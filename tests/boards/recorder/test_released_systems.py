"""Recordings that the released code made in the middle of a run still replay, for every system.

Commit 72b86bb recorded the boards of shipped scenarios. Each file in `released` keeps a few of one board's
segments, chosen so that every field of a controller's state is seen in each shape that it took.
`released/outside` is a user's own controller, with its source. Never record one afresh to make a test pass.
"""

from pathlib import Path

import pytest

from lineside_boards import catalogue
from lineside_boards.board_file import parse_board
from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.replay import Replay

FOLDER = Path(__file__).with_name("released")
SAMPLES = {str(path.relative_to(FOLDER).with_suffix("")): path for path in sorted(FOLDER.glob("*/*.rec"))}
NEWER_CONTROLLERS = {"carpet-standstill", "wheel-standstill", "timed-standstill"}


@pytest.fixture(autouse=True)
def outside_package(monkeypatch):
    monkeypatch.syspath_prepend(FOLDER / "outside")
    monkeypatch.setitem(catalogue.controllers(), "pump", "outside_firmware:Pump")


@pytest.mark.parametrize("name", SAMPLES)
def test_it_replays_from_each_of_its_checkpoints(name):
    recording = Recording(SAMPLES[name].read_bytes())
    assert recording.segments
    for segment in list(recording.segments):
        assert segment.head().at > 0
        recording.segments = [segment]
        outcome = Replay(recording).run()
        assert (outcome.difference, outcome.notes, outcome.cycles > 0) == (None, [], True)


def test_they_hold_every_controller_of_the_release():
    heads = (Recording(path.read_bytes()).segments[0].head() for path in SAMPLES.values())
    boards = (parse_board(head.config, head.type) for head in heads)
    held = {catalogue.type_of(each.controller) for board in boards for each in board.controllers.values()}
    assert catalogue.controllers().keys() - held == NEWER_CONTROLLERS
