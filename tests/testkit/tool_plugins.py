"""Adds a system's tools for the length of one test, as a shipped folder or as another package."""

import importlib
import shutil
import sys

import pytest

from lineside_tools import systems
from lineside_tools.console.phrases import phrase_tables
from lineside_tools.console.views import installed_views
from lineside_tools.console.words import words_for
from testkit.paths import TESTS

SIDING = TESTS / "tools/commands/cases/siding"


def _forget():
    importlib.invalidate_caches()
    for cached in (installed_views, phrase_tables, words_for):
        cached.cache_clear()
    for name in [
        name for name in sys.modules if name.startswith(("siding", "lineside_tools.systems.siding"))
    ]:
        del sys.modules[name]


@pytest.fixture
def add_siding(tmp_path_factory, monkeypatch):
    """Takes files to replace in the sample system, by name. A file that is given as None is removed."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def add(files=(), shipped=False, package="siding", entry_point=None):
        folder = tmp_path_factory.mktemp("plugin")
        shutil.copytree(SIDING, folder / package)
        for name, text in dict(files).items():
            path = folder / package / name
            path.unlink() if text is None else path.write_text(text)
        if shipped:
            monkeypatch.setattr(systems, "__path__", [*systems.__path__, str(folder)])
        else:
            (about := folder / f"{package}-1.0.dist-info").mkdir()
            (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
            line = entry_point or f"{package} = {package}"
            (about / "entry_points.txt").write_text(f"[lineside.tools]\n{line}\n")
            monkeypatch.syspath_prepend(folder)
        _forget()

    yield add
    _forget()
