"""What a released firmware recorded in ordinary running replays identically with today's.

`carborne.rec` is unit train1-a on metro-4, with no fault, as commit 72b86bb ran it. It begins at the
checkpoint at 10 s, with the doors open. The train leaves, stops at the next station, and opens them again.
Never record it afresh to make this test pass.
"""

from pathlib import Path

from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.replay import Replay
from lineside_firmware.cbtc.carborne import driving

CARBORNE = Path(__file__).with_name("carborne.rec")


def ports_driven(segment):
    return {port for kind, outputs, _ in segment.steps() if kind == "out" for port, _ in outputs}


def test_a_carborne_unit_replays_from_doors_to_doors():
    recording = Recording(CARBORNE.read_bytes())
    first, *running, last = map(ports_driven, recording.segments)
    doors = {"open_left", "open_right"}
    assert recording.segments[0].head().at > 0
    assert first & doors
    assert any({"brake_release", "partner"} <= ports and not ports & doors for ports in running)
    assert last & doors
    outcome = Replay(recording).run()
    assert (outcome.difference, outcome.notes, outcome.cycles) == (None, [], 352)


def test_it_replays_from_each_of_its_checkpoints():
    recording = Recording(CARBORNE.read_bytes())
    for segment in list(recording.segments):
        recording.segments = [segment]
        outcome = Replay(recording).run()
        assert (outcome.difference, outcome.notes, outcome.cycles > 0) == (None, [], True)


def test_a_slight_change_to_the_driving_would_show(mocker):
    mocker.patch.object(driving, "_EASE_MPS", 0.26)
    assert Replay(Recording(CARBORNE.read_bytes())).run().difference is not None
