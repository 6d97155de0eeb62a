"""Every write that must survive a power cut goes through these few calls, where a test can cut it."""

import errno
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

DRAFT = ".new"
"""Ends the name of a file that is being written, until it is renamed."""


class UnsyncedError(OSError):
    """A file was renamed, so the change has taken effect. But a power cut may undo it."""


class Room(NamedTuple):
    """An amount of a file system."""

    size: int
    """In bytes."""
    files: int
    """Inodes, which a folder takes too."""


def cause(error: Exception) -> str:
    """Return what went wrong, without the error's number or its path."""
    return getattr(error, "strerror", None) or str(error)


def _no_inodes() -> OSError:
    return OSError(errno.ENOSPC, f"{os.strerror(errno.ENOSPC)} (too few inodes are free)")


class Disk:
    def write(self, path: Path, data: bytes, at: int = 0) -> None:
        """Make the file end with `data`. Nothing is sure to be on the disk until `sync`.

        It writes over what is there before it cuts the rest off, so a long enough file needs no free space.
        """
        try:
            fd = os.open(path, os.O_WRONLY | os.O_CREAT | getattr(os, "O_BINARY", 0), 0o600)
        except OSError as error:
            if error.errno == errno.ENOSPC and not self.free(path.parent).files:
                raise _no_inodes() from None
            raise
        with os.fdopen(fd, "wb") as file:
            file.seek(at)
            file.write(data)
            file.truncate()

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

    def free(self, folder: Path) -> Room:
        """Return the room that is left. Some file systems state no limit, for bytes or for files."""
        if sys.platform == "win32":
            return Room(size=sys.maxsize, files=sys.maxsize)
        stats = os.statvfs(folder)
        return Room(
            size=stats.f_bavail * stats.f_frsize if stats.f_blocks else sys.maxsize,
            files=stats.f_favail if stats.f_files else sys.maxsize,
        )

    def require_room(self, folder: Path, size: int, margin: Room) -> None:
        """Fail as a full disk does, unless `margin` would still be free after a write of that size."""
        free = self.free(folder)
        if free.size < size + margin.size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if free.files < margin.files:
            raise _no_inodes()

    def discard(self, path: Path) -> None:
        """Remove a file that only takes up room, if the disk allows it."""
        with suppress(OSError):
            self.remove(path)

    def put_in_place(self, draft: Path, path: Path) -> None:
        """`path` is then wholly old or wholly new, whenever the power fails.

        After an UnsyncedError it is new. After any other OSError it is old.
        """
        self.sync(draft)
        self.rename(draft, path)
        try:
            self.sync(path.parent)
        except OSError as error:
            raise UnsyncedError(error.errno, cause(error)) from error

    def replace(self, path: Path, data: bytes, draft: Path | None = None) -> None:
        """Write a draft, and put it in place. A failure leaves no draft behind."""
        draft = draft or path.with_name(path.name + DRAFT)
        try:
            self.write(draft, data)
            self.put_in_place(draft, path)
        except OSError:
            self.discard(draft)
            raise
