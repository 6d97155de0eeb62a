"""Disks that lose power, fill up or fail at any write, sync or rename, and the changes to try on them.

The model of a power cut is the weakest that POSIX allows. A file's data is safe only once it is synced, and a
name only once its folder is. Whatever is not yet safe may have been kept, lost or torn, in any combination.
"""

import errno
import itertools
import os
import random
import shutil
from pathlib import Path
from typing import NamedTuple

from lineside_boards.boot.disk import Disk
from testkit.maintenance.board_processes import ECHO

CALIBRATED = ECHO.replace("3.3 ", "3.25 ")
FILLER = {"filler": random.Random(1).randbytes(9000)}


def whole(version, config):
    return version, f"VERSION = {version!r}", config


# Each prepares a board, and returns what it runs before the change, what after, and what makes the change.
def first_flash(board, site):
    new = site.stub("1", files=FILLER)
    return None, whole("1", ECHO), lambda: board().flash(new)


def third_flash(board, site):
    """Both slots are in use, and there is a setting to carry over to a new board file."""
    for version in "12":
        board().flash(site.stub(version))
    board().configure(CALIBRATED)
    new = site.stub("3", ECHO.replace("period_ms = 20", "period_ms = 25"), FILLER)
    return whole("2", CALIBRATED), whole("3", CALIBRATED.replace("= 20", "= 25")), lambda: board().flash(new)


def configuration(board, site):
    board().flash(site.stub("1"))
    return whole("1", ECHO), whole("1", CALIBRATED), lambda: board().configure(CALIBRATED)


class Fault(NamedTuple):
    error: int
    lasts: bool
    """Whether every later call fails too, until the disk is mended."""


FAULTS = {
    "no space, once": Fault(errno.ENOSPC, lasts=False),
    "no space, until mended": Fault(errno.ENOSPC, lasts=True),
    "I/O error, once": Fault(errno.EIO, lasts=False),
    "I/O error, until mended": Fault(errno.EIO, lasts=True),
}


class FailingDisk(Disk):
    """It counts calls from `arm`, and fails at the one that is given. A write that fails is half done."""

    def __init__(self):
        self.mend()

    def arm(self, fault, at=0):
        self._fault, self._at, self.calls = fault, at, []

    def mend(self):
        self.arm(None)

    def step(self, call):
        self.calls.append(call)
        if self._is_failing():
            raise OSError(self._fault.error, os.strerror(self._fault.error))

    def write(self, path, data, at=0):
        was_failing = self._is_failing() and self._fault.lasts
        try:
            self.step("write")
        except OSError:
            if data and not was_failing:
                super().write(path, data[: len(data) // 2], at)
            raise
        super().write(path, data, at)

    def sync(self, path):
        self.step("sync")

    def rename(self, old, new):
        self.step("rename")
        super().rename(old, new)

    def remove(self, path):
        if self._is_failing() and self._fault == Fault(errno.EIO, lasts=True):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        super().remove(path)

    def _is_failing(self):
        last = len(self.calls) - 1
        return self._fault is not None and (last >= self._at if self._fault.lasts else last == self._at)


class Step(NamedTuple):
    call: str
    path: Path
    data: bytes = b""
    at: int = 0
    to: Path | None = None


class _File:
    def __init__(self, data=b""):
        self.safe = self.latest = data

    def left(self, fate):
        half = (len(self.safe) * self.latest.startswith(self.safe) + len(self.latest)) // 2
        torn = {"cut": self.latest[:half], "zeroed": self.latest[:half].ljust(len(self.latest), b"\0")}
        return {"lost": self.safe, "kept": self.latest, **torn}[fate if self.safe != self.latest else "kept"]


def files_in(folder):
    """Without the slots' folders, which are caches and are not written through the disk."""
    paths = [*folder.iterdir(), *folder.glob("recorder/*")]
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}


class TracedDisk(Disk):
    def __init__(self, folder):
        self.folder, self.steps, self._before = folder, [], files_in(folder)

    def write(self, path, data, at=0):
        super().write(path, data, at)
        self.steps.append(Step("write", path.relative_to(self.folder), data, at))

    def sync(self, path):
        self.steps.append(Step("sync", path.relative_to(self.folder)))

    def rename(self, old, new):
        super().rename(old, new)
        self.steps.append(Step("rename", old.relative_to(self.folder), to=new.relative_to(self.folder)))

    def remove(self, path):
        if path.exists():
            self.steps.append(Step("remove", path.relative_to(self.folder)))
        super().remove(path)

    def cuts(self, after):
        """Yield how many steps were done, and the folder `after`, filled with each thing they can leave."""
        names = {path: _File(data) for path, data in self._before.items()}
        safe_names, unsafe = dict(names), []
        for done, step in enumerate([*self.steps, None]):
            seen = set()
            for kept in itertools.product((False, True), repeat=len(unsafe[-6:])):
                listed = dict(safe_names)
                for change in unsafe[:-6] + list(itertools.compress(unsafe[-6:], kept)):
                    listed |= change
                for fate in ("lost", "cut", "zeroed", "kept"):
                    left = {path: file.left(fate) for path, file in listed.items() if file}
                    if (key := frozenset(left.items())) not in seen:
                        seen.add(key)
                        yield done, _fill(after, left)
            if step is None:
                break
            if step.call == "write":
                if step.path not in names:
                    names[step.path] = _File()
                    unsafe.append({step.path: names[step.path]})
                names[step.path].latest = names[step.path].latest[: step.at] + step.data
            elif step.call == "rename":
                names[step.to] = names.pop(step.path)
                unsafe.append({step.path: None, step.to: names[step.to]})
            elif step.call == "remove":
                del names[step.path]
                unsafe.append({step.path: None})
            elif step.path in names:
                names[step.path].safe = names[step.path].latest
            else:
                for change in (each for each in unsafe if next(iter(each)).parent == step.path):
                    safe_names |= change
                unsafe = [each for each in unsafe if next(iter(each)).parent != step.path]
        assert {path: file.latest for path, file in names.items()} == files_in(self.folder), (
            "a write went round"
        )


def _fill(folder, files):
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "recorder").mkdir(parents=True)
    for path, data in files.items():
        (folder / path).write_bytes(data)
    return folder
