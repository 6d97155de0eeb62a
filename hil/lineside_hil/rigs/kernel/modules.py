"""Kernel modules in one folder, without kmod's index."""

import re
from pathlib import Path


def path_of(folder: Path, name: str) -> Path:
    """Return a module's file. The kernel takes a hyphen and an underscore for the same letter."""
    return folder / f"{name.replace('-', '_')}.ko"


def load_order(folder: Path, *names: str) -> list[Path]:
    """Return the named modules, each after those that it needs."""
    order: list[Path] = []
    for name in names:
        path = path_of(folder, name)
        depends = re.findall(rb"\0depends=([\w,-]*)\0", path.read_bytes())[0].decode()
        order += [*load_order(folder, *filter(None, depends.split(","))), path]
    return list(dict.fromkeys(order))
