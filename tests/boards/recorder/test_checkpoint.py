"""A checkpoint holds names and versions, and nothing that a renaming would change."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lineside_firmware
from lineside_boards.board_file import load_board
from lineside_boards.recorder.reading import Recording, Segment
from lineside_boards.recorder.replay import Replay, _differs
from lineside_firmware.bring_up.echo import Echo
from lineside_hal.ports import SECOND
from lineside_hil import World

RELEASED = Path(__file__).with_name("released")


@pytest.fixture
def echo(record):
    """A board that has counted three pulses, recorded from a checkpoint after them."""
    boards, world = record(every_s=1), World()
    sim = world.simulate("b", load_board("bring-up"))
    world.run_until(SECOND // 2)
    for _ in range(3):
        sim.put("pulses", world.scheduler.now)
    world.run_until(2 * SECOND)
    boards["b"].late = recording = boards["b"].recording()
    del recording.segments[0]
    return boards["b"]


def changing_the_state(mocker, change):
    head = Segment.head

    def changed(segment):
        found = head(segment)
        change(found.state["controllers"]["echo"])
        return found

    mocker.patch.object(Segment, "head", changed)


def test_it_holds_each_state_by_name_with_its_version(echo):
    state = echo.late.segments[0].head().state
    assert state["controllers"] == {
        "echo": {"version": 1, "state": {"pulses": 3, "status": {"due": 1_100_000_000}}}
    }
    assert not re.search(r'lineside|"_', json.dumps(state))


def test_an_older_version_is_upgraded_step_by_step(echo, mocker):
    changing_the_state(mocker, lambda entry: entry["state"].update(edges=2 * entry["state"].pop("pulses")))
    assert Replay(echo.late).run().difference.port == "bus"
    steps = {
        1: lambda saved: saved | {"count": saved["edges"] // 2},
        2: lambda saved: saved | {"pulses": saved["count"]},
    }
    mocker.patch.object(Echo, "STATE_VERSION", 3)
    mocker.patch.object(Echo, "upgrade_state", classmethod(lambda cls, saved, version: steps[version](saved)))
    outcome = Replay(echo.late).run()
    assert (outcome.difference, outcome.notes, outcome.cycles > 5) == (None, [], True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda entry: entry.update(version=2), "it is at version 2, and this firmware reads up to 1"),
        (lambda entry: entry["state"].update(pulses="many"), "pulses: found 'many'; allowed: int"),
    ],
)
def test_a_state_that_does_not_fit_is_not_replayed(echo, mocker, change, cause):
    changing_the_state(mocker, change)
    outcome = Replay(echo.late).run()
    assert outcome.cycles == 0
    assert outcome.notes[0].endswith(f"the state of echo does not fit this firmware: {cause}")


@pytest.mark.parametrize(
    ("upgrade", "cause"),
    [(lambda *_: {}["edges"], "raised KeyError('edges')"), (lambda *_: None, "returned None for version 1")],
)
def test_a_faulty_upgrade_is_named(echo, mocker, upgrade, cause):
    mocker.patch.object(Echo, "STATE_VERSION", 2)
    mocker.patch.object(Echo, "upgrade_state", upgrade)
    assert f"upgrade_state {cause}" in Replay(echo.late).run().notes[0]


def test_a_difference_lists_what_the_checkpoint_of_another_package_left_out(echo, mocker):
    start = Echo.start
    mocker.patch.object(Echo, "__module__", "theirs")
    mocker.patch.object(Echo, "start", lambda self, now: [start(self, now), setattr(self, "_edges", 0)])
    assert Replay(echo.late).run().notes == []
    changing_the_state(mocker, lambda entry: entry["state"].update(edges=entry["state"].pop("pulses")))
    assert [each.removeprefix("this may be the cause: ") for each in Replay(echo.late).run().notes] == [
        "echo does not mark _edges with Kept, so no checkpoint holds it",
        "echo keeps pulses, which the checkpoint lacks",
        "echo does not keep edges, which the checkpoint holds",
    ]


def test_a_checkpoint_that_takes_too_long_or_is_wrongly_declared_does_not_stop_the_board(echo):
    echo.tap.runtime.controllers["echo"]._status = "not a deadline"
    assert echo.tap.checkpoint(follows=True) != ""
    echo.tap.budget_ns = -1
    assert "too much to copy" in echo.tap.checkpoint(follows=True)


def test_recordings_replay_after_every_private_attribute_is_renamed(tmp_path):
    firmware = tmp_path / "lineside_firmware"
    shutil.copytree(
        Path(lineside_firmware.__file__).parent, firmware, ignore=shutil.ignore_patterns("__pycache__")
    )
    sources = [path for path in firmware.rglob("*.py") if "format_1" not in str(path)]
    attributes = {
        name
        for path in sources
        for name in re.findall(r"self\.(_[a-z]\w*)(?::[^=\n]+)? = ", path.read_text())
    }
    assert {"_controllers", "_due"} <= attributes
    pattern = re.compile(rf"(?<![\w\"'])({'|'.join(attributes)})\b(?![\"'])")
    for path in sources:
        path.write_text(pattern.sub(r"\1_renamed", path.read_text()))
    code = """
import sys
from pathlib import Path
from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.replay import Replay
from lineside_firmware.runtime import Runtime
assert "_due_renamed" in Runtime.__annotations__
for name in sys.argv[1:]:
    outcome = Replay(Recording(Path(name).read_bytes())).run()
    assert (outcome.difference, outcome.notes, outcome.cycles > 0) == (None, [], True), name
"""
    samples = [path for path in RELEASED.glob("*/*.rec") if path.parent.name != "outside"]
    ran = subprocess.run([sys.executable, "-c", code, *samples], cwd=tmp_path, capture_output=True, text=True)
    assert (ran.returncode, ran.stderr) == (0, "")


def test_a_refusal_in_other_words_is_no_difference():
    head = Recording(next(RELEASED.glob("cbtc/*ats-a.rec")).read_bytes()).segments[0].head()

    def differs(recorded, replayed, port="commands"):
        return _differs([(port, recorded)], [(port, replayed)], head) is not None

    assert not differs("hold: refused: no train", "hold: refused: give it as: hold TRAIN")
    assert differs("hold: refused: no train", "hold: done: it will wait")
    assert differs("hold 1: refused: no", "hold 2: refused: no")
    assert differs("status: done: a: refused: b", "status: done: a: refused: c")
    assert differs("a: refused: b", "a: refused: c", port="trains")
