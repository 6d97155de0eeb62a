"""Wherever the disk fills or fails, what a command reports is what happened, then and after a restart."""

import errno
import functools
import itertools
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from lineside_boards import catalogue
from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle, unpacking
from lineside_boards.boot.disk import Disk, Room
from lineside_boards.boot.home import BULK_MARGIN, Home
from lineside_boards.boot.slots import Role, Slots, Trial
from lineside_boards.maintenance.commands import Commands
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.maintenance.view import View
from lineside_boards.reading import InputError
from lineside_boards.recorder.reading import Recording, read_bytes
from lineside_boards.recorder.tap import Driven, Mode
from lineside_firmware.maintenance.protocol import RefusedError, Routine
from lineside_firmware.maintenance.server import Session
from lineside_hal.spec import Kind
from lineside_tools.onboard import provisioning
from testkit.failing_disks import (
    CALIBRATED,
    FAULTS,
    FailingDisk,
    Fault,
    configuration,
    first_flash,
    third_flash,
    whole,
)
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct, running, running_under_a_new_launcher
from testkit.outboxes import BoardOutbox
from testkit.pumps import Pump, board_of

each_fault = pytest.mark.parametrize("fault", FAULTS.values(), ids=FAULTS)


@pytest.fixture
def disk(home, mocker, monkeypatch):
    """The home's disk. Unpacking a file counts as one of its writes."""
    disk, write_bytes, listed = FailingDisk(), Path.write_bytes, catalogue._listed
    home.__init__(home.folder, disk)
    mocker.patch.object(
        Path, "write_bytes", lambda path, data: (disk.step("unpack"), write_bytes(path, data))
    )
    # These have no part in it, and would take most of the time of a thousand starts.
    monkeypatch.setattr("lineside_boards.recorder.recorder.firmware_sha256", str)
    monkeypatch.setattr("lineside_boards.maintenance.signing._lacking", lambda *_: ())
    monkeypatch.setattr("lineside_boards.maintenance.plan.parse_board", functools.cache(parse_board))
    monkeypatch.setattr("lineside_boards.catalogue._listed", functools.cache(lambda name: list(listed(name))))
    return disk


@pytest.fixture
def board(home, site, disk):
    """It has version 1, and is in maintenance."""
    Direct(home, site.key).flash(site.stub("1"))
    return Direct(home, site.key)


def fault_points(home, disk, start=0):
    """Yield each number from `start`, each time with the disk mended and the home as it was at first."""
    first = shutil.copytree(home.folder, home.folder.with_name("first"))
    for at in itertools.count(start):
        disk.mend()
        shutil.rmtree(home.folder)
        shutil.copytree(first, home.folder)
        yield at


def refusal_of(action):
    try:
        action()
    except RefusedError as error:
        return str(error)
    return ""


def logged(home):
    return [event.name for event in Recording(read_bytes(home.folder)).events]


def troubles(board):
    return [each["name"] for each in board.tester.fetch("status")["troubles"]]


@each_fault
@pytest.mark.parametrize(
    ("change", "passes", "start"),
    [
        (third_flash, True, 0),
        (configuration, True, 0),
        # Their first calls are the same as those above.
        (first_flash, True, 18),
        (third_flash, False, 32),
        (configuration, False, 18),
    ],
)
def test_a_change_ends_old_or_new_and_says_which(change, passes, start, fault, home, site, disk):
    board = None
    old, new, make = change(lambda: board or Direct(home, site.key), site)
    another, ends, flashed = site.stub("9"), set(), set()
    for at in fault_points(home, disk, start):
        board = Direct(home, site.key, passes)
        disk.arm(fault, at)
        refusal = refusal_of(make)
        if at >= len(calls := disk.calls):
            break
        expected = old if refusal else new
        assert refusal or passes, at
        assert os.strerror(fault.error) in refusal or not (refusal and passes), (at, refusal)
        assert not refusal or (f"version {old[0]}" if old else "still blank") in refusal, (at, refusal)
        about = board.tester.fetch("about")
        assert (about["version"], about["trial"]) == (expected and expected[0], None), at
        assert not expected or board.tester.text("config") == expected[2], at
        if fault.error == errno.ENOSPC:
            assert not [*home.folder.glob("*.new"), *home.folder.glob("incoming")], at
        # The power goes, and the disk is mended before any process could write again.
        disk.mend()
        assert (running_under_a_new_launcher(home), running(home), home.held) == (expected, expected, True), (
            at
        )
        ends.add(expected)
        if (left := (Slots(home).state(), frozenset(home.folder.iterdir()))) not in flashed:
            flashed.add(left)
            about = Direct(home, site.key).flash(another)
            assert (about["version"], "storage-damaged" in str(about["outcomes"])) == ("9", False), at
    assert at - start >= 8, "the trial's end takes 8 calls"
    assert ends == ({old, new} if passes else {old})
    assert set(calls) >= {"write", "sync", "rename"}


@each_fault
@pytest.mark.parametrize("routine", [Routine.ENTER, Routine.LEAVE])
def test_maintenance_is_as_reported_then_and_after_a_restart(routine, fault, board, home, site, disk):
    home.hold(was_held := routine is Routine.LEAVE)
    (home.folder / "maintenance.spare").unlink(missing_ok=True)
    ends = set()
    for at in fault_points(home, disk):
        board = Direct(home, site.key)
        disk.arm(fault, at)
        refusal = refusal_of(lambda: board.unlocked(board.tester.run, routine))  # noqa: B023
        if at >= len(disk.calls):
            break
        held = "in maintenance" in refusal if refusal else not was_held
        assert not refusal or held or "still in service" in refusal, (at, refusal)
        assert board.tap.mode is (Mode.MAINTENANCE if held else Mode.IN_SERVICE), (at, refusal)
        disk.mend()
        board.service.close()
        assert Home(home.folder).held == held, (at, refusal)
        names = logged(home)
        changes = (
            names.count("maintenance-on") + names.count("maintenance-off") - names.count("change-failed")
        )
        assert changes == (held != was_held), (at, names)
        ends.add(held)
    assert ends == {True, False}


@each_fault
def test_troubles_are_cleared_only_if_that_is_reported(fault, board, home, site, disk):
    board.service.parts.journal.event("overrun", "it was late")
    board.service.close()
    for at in fault_points(home, disk):
        board = Direct(home, site.key)
        disk.arm(fault, at)
        refusal = refusal_of(lambda: board.unlocked(board.tester.clear_troubles))  # noqa: B023
        if at >= len(disk.calls):
            break
        disk.mend()
        at_once, after_a_cut = troubles(board), troubles(Direct(home, site.key))
        board.service.close()
        for found in (at_once, after_a_cut, troubles(Direct(home, site.key))):
            assert ("overrun" in found) == bool(refusal), at
    assert at >= 3


@each_fault
def test_a_kept_command_is_stored_or_says_not_and_is_stored_once_it_can_be(
    fault, home, disk, mocker, monkeypatch
):
    def obey(order, sent):
        lines = ["keep: slow"] * (sent.line == "restrict") + [f"{sent.line}: done: yes"]
        commands.take(Batch([Driven([("c0", line) for line in lines])], [], None))

    def give(command):
        return commands.run({"text": command}, Session("tcp"))["text"]

    parts = mocker.Mock(home=home, state="running", order=obey, board=board_of(monkeypatch, Pump))
    parts.view.specs = parts.board.specs()
    refusals = set()
    for at in fault_points(home, disk):
        commands = Commands(parts)
        disk.arm(fault, at)
        refusals.add(refusal := refusal_of(lambda: give("restrict")))
        if at >= len(disk.calls):
            break
        assert "in force, but a restart" in refusal or home.kept.read().record == {"c0": "slow"}, at
        assert ("warning" in give("status")) == bool(refusal and fault.lasts), at
        disk.mend()
        commands.store()
        assert (home.kept.read().record, give("status")) == ({"c0": "slow"}, "yes"), at
    assert len(refusals) > 1


def test_a_service_that_replaces_another_stores_what_that_one_missed(home, mocker):
    parts = mocker.Mock(home=home)
    parts.view.specs = {"c0": mocker.Mock(kind=Kind.COMMANDS)}
    (commands := Commands(parts)).take(Batch([], [], None, kept={"c0": "slow"}))
    commands.store()
    assert home.kept.read().record == {"c0": "slow"}


@pytest.mark.parametrize(
    ("free", "cause"),
    [
        (Room(size=800 << 10, files=9999), "800 KiB are free"),
        (Room(size=1 << 30, files=99), "99 inodes are free"),
    ],
)
@pytest.mark.parametrize("tester_says", [True, False], ids=["before the transfer", "from an older tester"])
def test_a_bundle_that_could_not_be_unpacked_is_refused(
    board, home, site, disk, mocker, free, cause, tester_says
):
    data = site.stub("2", files={f"part{number}.py": b"pass\n" * 1000 for number in range(60)})
    mocker.patch.object(Disk, "free", return_value=free)
    if not tester_says:
        mocker.patch("lineside_tools.bench.changing.unpacking").room_needed.return_value = Room(0, 0)
    disk.mend()
    with pytest.raises(RefusedError, match=f"no room .*{cause}.*still in maintenance, with version 1"):
        board.flash(data)
    assert ("write" in disk.calls) != tester_says
    assert not [*home.folder.glob("incoming"), *home.folder.glob("slot-b*")]
    board.unlocked(board.tester.run, Routine.LEAVE)
    assert (running(home), home.held) == (whole("1", ECHO), False)


def test_the_idle_slots_room_counts_as_free(board, site, mocker):
    files = {f"part{number}.py": b"pass\n" for number in range(60)}
    mocker.patch.object(Disk, "free", return_value=Room(size=1 << 30, files=50))
    with pytest.raises(RefusedError, match="no room"):
        board.flash(site.stub("2", files=files))
    Disk.free.return_value = Room(size=1 << 30, files=9999)
    for version in "23":
        board.flash(site.stub(version, files=files))
    Disk.free.return_value = Room(size=1 << 30, files=50)
    assert board.flash(site.stub("4", files=files))["version"] == "4"


def test_the_estimate_covers_real_firmware_with_little_to_spare(site, tmp_path):
    files = bundle.read_files(site.bundle("1"))
    some = {name: data for name, data in files.items() if name.startswith(("board", "lineside_boards"))}
    unpacking.ensure(site.stub("1", files=some), folder := tmp_path / "slot")
    paths = [folder, *folder.rglob("*")]
    size = sum(-(-path.stat().st_size // 4096) * 4096 if path.is_file() else 4096 for path in paths)
    needed = unpacking.room_needed(some | {"code.py": b""})
    assert needed.files == len(paths)
    assert size <= needed.size < 1.25 * size


@pytest.mark.parametrize("end", ["confirm", "roll_back"])
def test_the_end_of_a_trial_is_recorded_with_no_free_space(board, home, disk, mocker, end):
    def only_over_what_is_there(path, data, at=0):
        if not path.exists() or at + len(data) > path.stat().st_size:
            raise OSError(errno.ENOSPC, "No space left on device")
        Disk().write(path, data, at)

    slots = Slots(home)
    slots.propose(Trial(replace(slots.state().current, config=CALIBRATED), "a change", "tcp", 1, 1))
    assert slots.choose().role is Role.TRIAL
    mocker.patch.object(disk, "write", only_over_what_is_there)
    slots.confirm() if end == "confirm" else slots.roll_back("é" * 500)
    stored = Slots(home).state()
    assert (stored.trial, stored.outcomes[-1].event) == (None, "kept" if end == "confirm" else "rolled-back")


def test_the_service_records_a_rollback_that_a_released_launcher_could_not(board, home, site, mocker):
    """That launcher leaves the trial on record and half unpacked, and would begin it at its next start."""
    mocker.patch.object(Slots, "choose", return_value=board.choice)
    mocker.patch("lineside_boards.maintenance.service.Listener")
    with pytest.raises(RefusedError, match=r"version 2 failed its trial.*storage was full"):
        board.flash(site.stub("2"))
    (home.folder / "slot-b").mkdir()
    assert Slots(home).state().trial
    board.service.tend()
    assert (Slots(home).state().trial, list(home.folder.glob("slot-b*"))) == (None, [])


def test_going_into_maintenance_needs_no_new_file(board, home, disk, mocker):
    board.unlocked(board.tester.run, Routine.LEAVE)
    mocker.patch.object(disk, "write", side_effect=OSError(errno.ENOSPC, "No space left on device"))
    board.unlocked(board.tester.run, Routine.ENTER)
    assert (home.held, board.tap.mode) == (True, Mode.MAINTENANCE)


@pytest.mark.parametrize("loop", ["is silent", "does not obey"])
def test_a_release_that_the_loop_does_not_show_leaves_the_board_held(board, home, mocker, loop):
    mocker.patch("lineside_boards.maintenance.changes.SETTLE_S", 0)
    order = mocker.patch.object(board.service.parts, "order")
    mocker.patch.object(View, "is_fresh", loop != "is silent")
    with pytest.raises(RefusedError, match="stays in maintenance"):
        board.unlocked(board.tester.run, Routine.LEAVE)
    assert home.held
    assert order.call_args in (None, mocker.call(Order.MODE, Mode.MAINTENANCE))


def test_inputs_and_unsent_events_leave_room_for_changes(board, home, mocker):
    mocker.patch.object(Disk, "free", return_value=BULK_MARGIN)
    (outbox := BoardOutbox(10, home.unsent)).log(1, "c", "alarm", "text")
    outbox.save()
    board.tester.fetch("about")
    board.service.close()
    assert not [*home.recorder.glob("inputs-*"), *home.folder.glob("unsent*")]
    board.unlocked(board.tester.run, Routine.LEAVE)
    assert {"recorder-failed", "maintenance-off"} <= set(logged(home))
    Disk.free.return_value = Room(size=1 << 30, files=9999)
    outbox.save()
    board.service.close()
    assert list(home.recorder.glob("inputs-*"))
    assert BoardOutbox(10, home.unsent).waiting


def test_firmware_that_cannot_be_unpacked_again_says_why_and_runs_once_there_is_room(board, home, site, disk):
    (home.folder / "slot-a/code.py").write_text("torn")
    disk.arm(Fault(errno.ENOSPC, lasts=True), at=1)
    (rescue,) = (
        each for each in Direct(home, site.key).tester.fetch("status")["troubles"] if each["name"] == "rescue"
    )
    assert "cannot be unpacked: No space left" in rescue["last"]
    assert not (home.folder / "slot-a").exists()
    disk.mend()
    assert running(home) == whole("1", ECHO)


def test_a_run_whose_record_has_no_end_is_marked_by_the_next(home, site):
    def run(shuts_down):
        board = Direct(home, site.key)
        board.tester.fetch("about")
        if shuts_down:
            board.service.parts.journal.event("shutdown", "")
        board.service.close()
        return logged(home).count("record-gap")

    assert [run(shuts_down) for shuts_down in (True, False, True, True)] == [0, 0, 1, 1]


def test_a_write_that_failed_is_tried_again_within_5_s(board, disk, mocker):
    journal = board.service.parts.journal
    journal.event("link-up", "")
    disk.arm(Fault(errno.ENOSPC, lasts=True))
    journal.tend(at_once=True)
    journal.tend(at_once=True)
    assert journal.failure
    disk.mend()
    recorder = journal._recorder
    mocker.patch.object(recorder, "_clock", return_value=recorder._clock() + 5 * 10**9)
    journal.tend()
    assert not journal.failure


def test_a_lack_of_inodes_is_named(tmp_path, mocker):
    mocker.patch.object(Disk, "free", return_value=Room(size=1 << 30, files=0))
    with pytest.raises(OSError, match="too few inodes"):
        Disk().require_room(tmp_path, 1, BULK_MARGIN)
    mocker.patch("os.open", side_effect=OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(OSError, match="too few inodes"):
        Disk().write(tmp_path / "new", b"")


@each_fault
def test_provisioning_that_fails_can_be_repeated_and_logs_no_false_identity(fault, site, tmp_path):
    for at in itertools.count():
        home = Home(tmp_path / f"new{at}", disk := FailingDisk())
        disk.arm(fault, at)
        try:
            provisioning.set_up(home, provisioning.identity(home, "echo", ECHO, site.folder, serial="FIRST"))
        except InputError as error:
            assert f"{home.folder}: cannot be written" in str(error)  # noqa: PT017 - it may also succeed
        if at >= len(disk.calls):
            break
        disk.mend()
        assert "FIRST" not in str(Slots(home).state().outcomes) or home.unit().serial == "FIRST", at
        provisioning.for_a_run(home.folder, (parse_board(ECHO, "echo"), ECHO), site.folder, None)
        assert home.unit() is not None, at
    assert at > 10
