"""The tutorial's package is built, and its alarm, command, device and view work as the page shows."""

import os
import site
import venv

import pytest

from testkit.manual_commands import OWN_ALARMS, OWN_SYSTEM, follow_tutorials


def make_environment(folder):
    """Make a virtual environment that sees this one's packages, and return its folder of programs.

    The real pip needs a package index, and `.ci/install-check` uses it. This one builds and unpacks a wheel.
    """
    venv.create(folder, symlinks=True)
    programs, (packages,) = folder / "bin", folder.glob("lib/python*/site-packages")
    lines = (f"import site; site.addsitedir({each!r})\n" for each in site.getsitepackages())
    (packages / "outer.pth").write_text("".join(lines))
    scripts = {
        "lineside": 'exec python -m lineside_tools "$@"',
        "pip": f"python -m hatchling build --target wheel >/dev/null 2>&1\n"
        f"python -m zipfile --extract dist/crossing-*.whl {packages}",
    }
    for name, script in scripts.items():
        (programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (programs / name).chmod(0o755)
    return programs


@pytest.mark.needs("curl")
def test_the_tutorial_of_alarms_runs_as_it_is_printed(tmp_path):
    (tmp_path / "crossing/crossing").mkdir(parents=True)
    (tmp_path / "crossing/crossing/__init__.py").touch()
    environment = os.environ | {
        "PATH": f"{make_environment(tmp_path / 'venv')}{os.pathsep}{os.environ['PATH']}",
        "LINESIDE_WAIT": "120",
        "COLUMNS": "200",
        "no_proxy": "127.0.0.1",
    }
    assert follow_tutorials(tmp_path / "crossing", environment, OWN_ALARMS, files_of=OWN_SYSTEM) > 15
