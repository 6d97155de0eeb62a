import os
import sys
from pathlib import Path

import pytest

from lineside_boards import catalogue, plugins
from lineside_hil import scenario
from lineside_hil.campaign import subject
from testkit.manual_commands import BLOCK
from testkit.paths import ROOT

ENTRY_POINTS = """
[lineside.controllers]
barriers = crossing.barriers:Barriers
ald = crossing.barriers:Barriers
broken = crossing.missing:Thing
odd = crossing.barriers:BarrierPorts
[lineside.systems]
level-crossing = crossing.railway:SYSTEM
odd = crossing.railway:Layout
"""


def forget_packages():
    for cached in (plugins.installed, catalogue.controllers, subject.code_digest, scenario._file_model):
        cached.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "crossing"]:
        del sys.modules[name]


@pytest.fixture
def crossing(cli, tmp_path, monkeypatch):
    """The guide's package, as if installed, with its scenario before any condition is added."""
    for _, name, body in BLOCK.findall((ROOT / "docs/tutorials/own-system.md").read_text()):
        if name and not Path(name).exists():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(body)
    Path("crossing/__init__.py").touch()
    (about := Path("crossing-1.0.dist-info")).mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: crossing\nVersion: 1.0\n")
    (about / "entry_points.txt").write_text(ENTRY_POINTS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    forget_packages()
    yield
    forget_packages()


@pytest.fixture
def edit():
    """Replaces some text in a file, or with no `old`, adds to its end."""

    def change(name, new, old=None):
        text = Path(name).read_text()
        assert old is None or old in text
        Path(name).write_text(text + new if old is None else text.replace(old, new))
        forget_packages()

    return change
