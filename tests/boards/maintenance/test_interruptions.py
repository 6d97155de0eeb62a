"""Whenever the power fails or the process dies, the board comes back wholly old or wholly new."""

import json
import shutil
import subprocess
from dataclasses import replace

import pytest

from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle
from lineside_boards.boot.disk import Disk
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Slots, Trial
from lineside_boards.maintenance.signing import check_signature
from lineside_boards.recorder.reading import Recording, read_bytes
from lineside_firmware.maintenance.protocol import RefusedError
from testkit.failing_disks import CALIBRATED, TracedDisk, configuration, first_flash, third_flash, whole
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct, running
from testkit.paths import ROOT
from testkit.processes import helper_program


def wrong_after_cuts(change, home, site, tmp_path, passes=True):
    """Return how many cuts were tried, and the first after which the board was not as it should be."""
    settings = {"passes": True}
    old, new, make = change(lambda: Direct(home, site.key, **settings), site)
    Direct(home, site.key)
    disk = home.disk = TracedDisk(home.folder)
    home.identity._disk, settings["passes"] = disk, passes
    if passes:
        make()
    else:
        with pytest.raises(RefusedError, match="rolled back"):
            make()
    tried, seen = 0, set()
    for done, folder in disk.cuts(tmp_path / "after"):
        # The second start is as if the power had failed again, in the middle of any trial.
        first, second = running(after := Home(folder)), running(after)
        told = [each.event for each in Slots(after).state().outcomes]
        final = (new if passes else old,) if done == len(disk.steps) else (old, new if passes else old)
        logged = {event.name for event in Recording(read_bytes(folder)).events} if first != old else None
        is_right = first in (old, new) and second in final and after.held and "storage-damaged" not in told
        if not is_right or (logged is not None and not logged & {"flash", "configure"}):
            return tried, (done, first, second)
        tried += 1
        seen.add(first)
    assert seen == {old, new}
    assert {step.call for step in disk.steps} >= {"write", "rename"}
    return tried, None


@pytest.mark.parametrize("passes", [True, False], ids=["kept", "rolled-back"])
@pytest.mark.parametrize("change", [first_flash, third_flash, configuration])
def test_a_power_cut_at_every_write_sync_and_rename(change, passes, home, site, tmp_path):
    tried, wrong = wrong_after_cuts(change, home, site, tmp_path, passes)
    assert wrong is None
    assert tried > 50


def no_sync_of_the_file(disk, draft, path):
    disk.rename(draft, path)
    disk.sync(path.parent)


def no_sync_of_the_folder(disk, draft, path):
    disk.sync(draft)
    disk.rename(draft, path)


def in_place(disk, path, data, draft=None):
    disk.write(path, data)


@pytest.mark.parametrize(
    ("name", "weaker"),
    [("put_in_place", no_sync_of_the_file), ("put_in_place", no_sync_of_the_folder), ("replace", in_place)],
)
def test_that_fails_with_any_weaker_way_of_writing(name, weaker, home, site, tmp_path, mocker):
    mocker.patch.object(Disk, name, weaker)
    assert wrong_after_cuts(third_flash, home, site, tmp_path)[1] is not None


def test_the_process_is_killed_at_200_random_moments(tmp_path):
    ran = subprocess.run(
        [*helper_program("testkit.maintenance.random_kills"), tmp_path],
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr
    found = json.loads(ran.stdout)
    assert (found["kills"], found["wrong"]) == (200, [])
    assert min(found["old"], found["new"]) >= 10


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b"3.25", b"3.35"), None]
)
@pytest.mark.parametrize("name", ["boot", "boot.good", "unit", "unit.good"])
def test_one_damaged_copy_is_mended_from_the_other(home, site, name, damage):
    Direct(home, site.key).flash(site.stub("1"))
    Direct(home, site.key).configure(CALIBRATED)
    path, sound = home.folder / name, (home.folder / name).read_bytes()
    path.unlink() if damage is None else path.write_bytes(damage(sound.replace(b"3.3 ", b"3.25 ")))
    assert running(home) == whole("1", CALIBRATED)
    assert home.unit().serial == "SN-1"
    assert path.read_bytes() == path.with_name(name[:4] if "." in name else f"{name}.good").read_bytes()
    reported = [each["name"] for each in Direct(home, site.key).tester.fetch("status")["troubles"]]
    # A spare that is simply missing is what a cut in the first write leaves.
    assert reported == ["storage-damaged"] * (damage is not None or "." not in name)


def test_with_both_copies_gone_it_is_blank_and_can_be_flashed(home, site):
    Direct(home, site.key).flash(site.stub("1"))
    for name in ("boot", "boot.good"):
        (home.folder / name).write_bytes(b"\0" * 500)
    assert running(home) is None
    assert Direct(home, site.key).flash(site.stub("1"))["version"] == "1"


def test_a_damaged_slot_gives_way_to_the_other_in_maintenance(home, site):
    for version in "12":
        Direct(home, site.key).flash(site.stub(version))
    home.hold(False)
    (home.folder / "slot-b.bundle").write_bytes(b"rot")
    assert (running(home), home.held) == (whole("1", ECHO), True)
    (home.folder / "slot-a.bundle").unlink()
    board = Direct(home, site.key)
    assert board.tester.fetch("about")["state"] == "rescue"
    board.flash(site.stub("2"))
    assert running(home) == whole("2", ECHO)


def test_unpacked_files_that_a_cut_has_torn_are_made_again(home, site):
    Direct(home, site.key).flash(site.stub("1"))
    before = {path: path.read_bytes() for path in (home.folder / "slot-a").rglob("*") if path.is_file()}
    assert len(before) == 4
    for path, data in before.items():
        path.write_bytes(data[: len(data) // 2])
        assert running(home) == whole("1", ECHO)
        assert {each: each.read_bytes() for each in before} == before


def test_a_disk_that_has_gone_read_only_still_boots_the_old_firmware(home, site, mocker):
    Direct(home, site.key).flash(site.stub("1"))
    slots = Slots(home)
    state = slots.state()
    slots.propose(Trial(replace(state.current, config=CALIBRATED), "a change", "tcp", 1, 1))
    mocker.patch.object(Disk, "write", side_effect=OSError(30, "Read-only file system"))
    assert running(home) == whole("1", ECHO)


def test_a_home_and_a_bundle_in_format_1_still_start(tmp_path):
    home = Home(shutil.copytree(ROOT / "tests/boards/maintenance/format-1", tmp_path / "home"))
    head = bundle.read_head((home.folder / "slot-a.bundle").read_bytes())
    check_signature(head, bytes.fromhex(home.unit().signer))
    version, code, config = running(home)
    assert (version, code, home.unit().serial) == ("1.2.3", "VERSION = '1.2.3'", "SN-1")
    assert parse_board(config, "echo").controllers["echo"].params.full_scale_v == 3.25
