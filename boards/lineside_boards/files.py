"""Writes the files of commands, so that each appears whole or not at all."""

import os
import stat
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TextIO

from lineside_boards.reading import InputError

DRAFT_PREFIX = ".lineside-"
"""Begins the name of a file that is still being written. Only a killed command leaves one behind."""

_OWNER_ONLY, _ANYONE = 0o600, 0o666


def check_writable(path: Path) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        is_read_only = hasattr(os, "statvfs") and os.statvfs(path.parent).f_flag & os.ST_RDONLY
        cause = "its file system is read-only" if is_read_only else "permission denied"
        raise InputError(f"{path}: cannot be written: {cause}")


@contextmanager
def replacing(path: Path, private: bool = False) -> Iterator[Path]:
    """Yield a path to write. The old file stays as it was unless the new one is finished.

    The new one has the old one's permissions, unless it is `private` to its owner.
    """
    check_writable(path)
    with naming(path):
        if _is_a_stream(path):
            yield path
            return
        target = path.resolve()
        with _draft(target, _OWNER_ONLY if private else _ANYONE) as draft:
            yield draft
            _sync(draft)
            if target.exists() and not private:
                with suppress(PermissionError):  # Some file systems have no permissions.
                    draft.chmod(stat.S_IMODE(target.stat().st_mode))
            draft.replace(target)


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """The same, for text, which is always UTF-8."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace") as file:
        yield file


def write(path: Path, data: bytes, private: bool = False) -> None:
    """The same, for what is already in memory."""
    with replacing(path, private) as draft:
        draft.write_bytes(data)


def create(contents: Mapping[Path, bytes], modes: Mapping[Path, int] | None = None) -> None:
    """Write files that do not yet exist: all of them, or none. `modes` limits their permissions."""
    for path in contents:
        if os.path.lexists(path):
            raise InputError(f"{path}: already exists, and was left as it is")
        check_writable(path)
    with ExitStack() as drafting, ExitStack() as on_error:
        drafts = {}
        for path, data in contents.items():
            with naming(path):
                drafts[path] = draft = drafting.enter_context(_draft(path, (modes or {}).get(path, _ANYONE)))
                draft.write_bytes(data)
                _sync(draft)
        for path, draft in drafts.items():
            with naming(path):
                draft.rename(path)
            on_error.callback(path.unlink)
        on_error.pop_all()


def make_folder(folder: Path, private: bool = False) -> None:
    """Make a folder and those above it, unless it exists."""
    with naming(folder):
        folder.mkdir(mode=0o700 if private else 0o777, parents=True, exist_ok=True)


def _is_a_stream(path: Path) -> bool:
    """Such as a pipe, or /dev/stdout, which must not be replaced even if it leads to a file."""
    is_descriptor = str(path.absolute()).startswith(("/dev/std", "/dev/fd/", "/proc/"))
    return is_descriptor or (path.exists() and not path.is_file())


@contextmanager
def _draft(path: Path, mode: int) -> Iterator[Path]:
    draft = path.with_name(f"{DRAFT_PREFIX}{os.urandom(6).hex()}{path.suffix[:10]}")
    draft.touch(mode, exist_ok=False)
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(path: Path) -> None:
    """A network disk may say only now that it is full, and a power cut must not leave a name with no data."""
    with path.open("ab") as file:
        os.fsync(file.fileno())


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say of any OSError from the block that this path cannot be written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
