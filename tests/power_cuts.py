"""A disk that notes each write, sync and rename, and shows what a power cut after any of them can leave.

The model is the weakest that POSIX allows. A file's data is safe only once it is synced, and a name only once
its folder is. Whatever is not yet safe may have been kept, lost or torn, in any combination.
"""

import itertools
import shutil
from pathlib import Path
from typing import NamedTuple

from lineside_boards.boot.disk import Disk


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
