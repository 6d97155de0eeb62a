"""Writing files without losing any."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from lineside_boards.reading import InputError


def check_writable(path: Path) -> None:
    """Refuse now what would otherwise fail after the work is done."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a path to write. The old file stays as it was unless the new one is finished."""
    check_writable(path)
    if path.is_symlink() or (path.exists() and not path.is_file()):
        yield path  # Such as /dev/stdout, which must not be replaced.
        return
    draft = path.with_name(f".lineside-{os.getpid()}{path.suffix}")
    try:
        yield draft
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """The same, for text."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", errors="replace") as file:
        yield file
