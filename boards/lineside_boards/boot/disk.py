"""Every write that must survive a power cut goes through these few calls, where a test can cut it."""

import os
from pathlib import Path


class Disk:
    def write(self, path: Path, data: bytes, at: int = 0) -> None:
        """The file ends with `data`. Nothing is sure to be on the disk until `sync`."""
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600), "wb") as file:  # noqa: PTH123
            file.truncate(at)
            file.seek(at)
            file.write(data)

    def sync(self, path: Path) -> None:
        """For a file, its contents. For a folder, the names in it."""
        fd = os.open(path, os.O_RDONLY)
        try:
            os.fsync(fd)
        finally:
            os.close(fd)

    def rename(self, old: Path, new: Path) -> None:
        old.replace(new)

    def remove(self, path: Path) -> None:
        path.unlink(missing_ok=True)

    def put_in_place(self, draft: Path, path: Path) -> None:
        """`path` is then wholly old or wholly new, whenever the power fails."""
        self.sync(draft)
        self.rename(draft, path)
        self.sync(path.parent)

    def replace(self, path: Path, data: bytes) -> None:
        self.write(draft := path.with_name(f"{path.name}.new"), data)
        self.put_in_place(draft, path)
