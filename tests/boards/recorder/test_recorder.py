"""The recorder on a disk: its bound, its writes, and what a power cut leaves."""

import errno
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import load_board
from lineside_boards.boot.disk import Disk
from lineside_boards.recorder import chunks, ring
from lineside_boards.recorder.reading import Recording, read_bytes
from lineside_boards.recorder.recorder import Recorder, heading
from lineside_boards.recorder.tap import Checkpoint, Driven, Latched, Mode
from lineside_firmware.runtime import Event
from lineside_hal.ports import MS, SECOND
from testkit.failing_disks import TracedDisk

CAPACITY = 60_000
ABOUT = {"serial": "S1", "type": "bring-up", "version": "1"} | heading(load_board("bring-up"), "", 0)


class Board:
    """Feeds a recorder 50 cycles a second, each with a reading that does not compress."""

    def __init__(self, folder, disk=None):
        self.now, self.folder, self._random = 0, folder, random.Random(1)
        self.recorder = Recorder(
            folder,
            ABOUT,
            lambda name: name == "trip",
            capacity=CAPACITY,
            flush_ns=30 * SECOND,
            clock=lambda: self.now,
            disk=disk,
        )
        self.recorder.history()

    def run(self, seconds, each=lambda: None):
        for _ in range(round(50 * seconds)):
            if self.recorder.wants_checkpoint:
                self.recorder.take(Checkpoint(self.now, Mode.IN_SERVICE, {}, None, True))
            self.now += 20 * MS
            self.recorder.take(Latched(self.now, {"input_v": self._random.random()}))
            self.recorder.take(Driven([]))
            each()
            if self.recorder.is_due:
                self.recorder.flush()
        return self

    def log(self, name):
        self.recorder.note(Event(self.now, "c", name, "text"))


def cycles_s(recording):
    return [at / SECOND for each in recording.segments for kind, at, _ in each.steps() if kind == "in"]


def stored(folder):
    return Recording(read_bytes(folder))


def test_it_never_exceeds_its_bound_and_keeps_the_newest(tmp_path):
    board, sizes = Board(tmp_path), []
    for _ in range(60):
        board.run(10)
        sizes.append(sum(path.stat().st_size for path in tmp_path.glob("inputs-*")))
    assert CAPACITY / 2 < max(sizes) <= CAPACITY
    kept = cycles_s(stored(tmp_path))
    assert 400 < kept[0] < 550 < kept[-1]
    assert len(kept) == round(50 * (kept[-1] - kept[0])) + 1


def test_an_incident_outlasts_newer_quiet_time_and_a_restart(tmp_path):
    board = Board(tmp_path).run(100)
    board.log("trip")
    board.run(300).recorder.flush()
    Board(tmp_path).run(300)
    recording = stored(tmp_path)
    assert [(event.run, event.name) for event in recording.events] == [(1, "trip")]
    recording.segments = [segment for segment in recording.segments if segment.run == 1]
    assert {80, 100} <= set(cycles_s(recording))
    assert cycles_s(recording)[-1] < 150


def test_incidents_never_crowd_out_the_present(tmp_path):
    board = Board(tmp_path)
    for _ in range(30):
        board.run(20).log("trip")
    board.run(300).recorder.flush()
    assert {880, 900} <= set(cycles_s(stored(tmp_path)))


def test_it_spares_the_card(tmp_path):
    disk = TracedDisk(tmp_path)
    board = Board(tmp_path, disk).run(600)
    writes = [step for step in disk.steps if step.call == "write"]
    # One for each half minute, and one more where a segment has ended in it.
    assert 20 <= len(writes) <= 2 * 20 + 20
    assert sum(len(step.data) for step in writes) < 20 * 50 * 600
    disk.steps.clear()
    board.run(600, each=lambda: board.now % (200 * MS) or board.log("trip"))
    assert (
        len([step for step in disk.steps if step.call == "write" and "events" in step.path.name]) <= 10 + 42
    )


def test_a_trouble_is_on_disk_before_a_watchdog_could_bite(tmp_path):
    board = Board(tmp_path).run(10)
    board.log("routine")
    assert cycles_s(stored(board.run(1).folder))[-1] < 1
    board.log("trip")
    recording = stored(board.run(0.25).folder)
    assert ([event.name for event in recording.events], cycles_s(recording)[-1]) == (
        ["routine", "trip"],
        11.2,
    )


def test_a_power_cut_at_any_write_loses_only_that_write(tmp_path):
    (folder := tmp_path / "live").mkdir()
    disk, flushed = TracedDisk(folder), [(0, 0)]
    board = Board(folder, disk)
    for _ in range(4):
        board.run(29).recorder.flush()
        flushed.append((len(disk.steps), board.now / SECOND))
    assert "remove" in [step.call for step in disk.steps]
    for done, after in disk.cuts(tmp_path / "after"):
        (Board(after).run(0.3)).recorder.flush()
        recording = stored(after)
        assert recording.segments[-1].head().at == 0
        recording.segments.pop()
        assert [0, *cycles_s(recording)][-1] >= max(at for steps, at in flushed if steps <= done)


def test_a_full_disk_loses_nothing_that_memory_can_hold(tmp_path, mocker):
    board = Board(tmp_path).run(1)
    write = Disk.write

    def half(disk, path, data, at=0):
        write(disk, path, data[: len(data) // 2], at)
        raise OSError(errno.ENOSPC, "No space left on device")

    mocker.patch.object(Disk, "write", half)
    with pytest.raises(OSError, match="No space"):
        board.run(40)
    mocker.stopall()
    board.run(5).recorder.flush()
    recording = stored(tmp_path)
    assert (len(cycles_s(recording)), recording.unreadable_bytes) == (board.now // (20 * MS), 0)


def test_without_a_disk_memory_is_bounded(mocker):
    mocker.patch.object(ring, "MEMORY_BYTES", 20_000)
    assert 10_000 < sum(Board(None).run(200).recorder.sizes().values()) <= 20_000


@given(st.lists(st.text(max_size=30), min_size=1, max_size=6), st.data())
def test_damage_costs_only_the_chunks_that_it_touches(texts, data):
    packed = [chunks.pack("s", number, [chunks.json.dumps(text)]) for number, text in enumerate(texts)]
    hit = data.draw(st.integers(0, len(texts) - 1))
    at = data.draw(st.integers(0, len(packed[hit]) - 1))
    rest = data.draw(st.binary(max_size=9).filter(lambda rest: rest[:1] != packed[hit][at : at + 1]))
    packed[hit] = packed[hit][:at] + rest
    found = [each.records for each in chunks.unpack(b"".join(packed)) if isinstance(each, chunks.Chunk)]
    assert found == [[text] for number, text in enumerate(texts) if number != hit]
