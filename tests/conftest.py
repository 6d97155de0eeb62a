import gc
import json
import os
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import pytest
import soundfile
import typer
from hypothesis import HealthCheck, Phase, settings
from hypothesis.internal.conjecture import providers

from lineside_hil.rigs.kernel import machine
from lineside_tools.cli import main
from testkit.controller_bench import HEADER
from testkit.linux.pi_models import computer  # noqa: F401
from testkit.processes import find_tool

# For xdist's workers, which would otherwise each start a thread on every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Collecting after every 700 objects would take a twentieth of the suite's time. But in the virtual machine,
# a rarer and so longer collection would upset the tests that time edges.
if not machine.inside():
    gc.set_threshold(50_000)
# Hypothesis also draws the literals of whichever of our modules are loaded. A test's examples would then
# depend on which tests ran before it, and no setting turns that off.
providers._get_local_constants = providers.Constants
settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
# `make mutate` asks only whether a test fails, and runs each many times in one process.
settings.register_profile(
    "mutating",
    settings.get_profile("seeded"),
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("mutating" if os.environ.get("LINESIDE_MUTATING") else "seeded")


# These need the virtual machine's devices, and change its clock and its mounts: `make test-kernel`.
collect_ignore = [] if machine.inside() else ["integration/kernel"]
# These take many minutes under emulation, and need root: `make test-pi` and `make test-arm` name them.
collect_ignore += ["integration/pi", "integration/arm"]
# These wait minutes for the wall clock: `make test-real-time` names them.
collect_ignore += ["integration/real_time"]
# labgrid replaces pyserial with a fork of its own, so these have their own installation: `make test-labgrid`.
collect_ignore += [] if find_spec("labgrid") else ["integration/labgrid"]


def pytest_runtest_setup(item):
    for mark in item.iter_markers("needs"):
        if missing := ", ".join(tool for tool in mark.args if not find_tool(tool)):
            if os.environ.get("LINESIDE_REQUIRE_TOOLS"):
                pytest.fail(f"{missing} is missing, and CI may not skip")
            pytest.skip(f"needs {missing}")


# Building it afresh would take longer than most commands do.
_command_line = cache(typer.main.get_command)


class Ran(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(typer.main, "get_command", _command_line)

    def run(*args):
        monkeypatch.setattr(sys, "argv", ["lineside", *map(str, args)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Ran(stopped.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def refuses(cli):
    """Requires exit status 2 and each cause on stderr."""

    def run(args, *causes):
        ran = cli(*args)
        assert ran.status == 2, ran
        for cause in causes:
            assert cause in ran.err
        return ran

    return run


@pytest.fixture
def drive(cli):
    """Runs `lineside drive` on those rows, and returns the rows that it prints."""

    def run(controller, rows, *args):
        Path("s.csv").write_text(HEADER + rows)
        ran = cli("drive", controller, "s.csv", *args)
        assert ran.status == 0, ran.err
        assert ran.out.startswith(HEADER)
        return ran.out.splitlines()[1:]

    return run


@pytest.fixture
def decode(cli):
    """Runs `lineside decode` on those samples, and returns what it finds."""

    def run(samples, rate=8000, name="in.wav", subtype=None, options=()):
        soundfile.write(name, samples, rate, subtype)
        ran = cli("decode", name, *options, "--json")
        assert ran.status == 0, ran.err
        return [json.loads(line) for line in ran.out.splitlines()]

    return run


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than there are cores, since many tests spend their time waiting for a board's process."""
    return (os.cpu_count() or 1) + 1
