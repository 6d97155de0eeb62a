"""Writes the systemd unit and the udev rules, for `service` and for `bundle provision`."""

import sys
from collections.abc import Mapping
from pathlib import Path

from lineside_boards import files
from lineside_boards.linux import service
from lineside_boards.reading import InputError
from lineside_tools import terminal


def check(folder: Path, texts: Mapping[str, str]) -> None:
    for name in texts:
        if (path := folder / name).exists() and not path.read_bytes().startswith(service.MARK):
            raise InputError(f"{path}: already exists, and `lineside service` did not write it")


def write(folder: Path, texts: Mapping[str, str], *needed: Path) -> None:
    """Write the files, and warn of anything that the service will be unable to read.

    `needed` are files that the service must be able to read, besides the installation.
    """
    check(folder, texts)
    for name, text in texts.items():
        files.make_folder((folder / name).parent)
        files.write(folder / name, text.encode())
        terminal.note(f"Wrote {folder / name}")
    python = Path(sys.executable).absolute()
    for path in service.out_of_reach(python, python.resolve(), Path(__file__), *needed):
        terminal.note(f"warning: the service's own user cannot read {path}; use /opt or /etc instead")
