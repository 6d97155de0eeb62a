"""The `lineside` fixture. pytest loads this in every project, so it imports the rig only on use."""

import re
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import pytest

if TYPE_CHECKING:
    from lineside_hil.testing import Rigs


def pytest_addoption(parser: pytest.Parser) -> None:
    add = parser.getgroup("lineside").addoption
    add("--lineside-reports", type=Path, metavar="FOLDER", help="write an HTML report and a VCD for each rig")
    add(
        "--lineside-rig",
        choices=("sim", "kernel", "bench"),
        default="sim",
        help="what the lineside fixture makes; kernel runs the whole of pytest in a virtual machine",
    )
    add("--lineside-wiring", type=Path, metavar="FILE", help="the bench rig's wiring file")


@pytest.hookimpl(tryfirst=True)
def pytest_cmdline_main(config: pytest.Config) -> int | None:
    """A board does not pause between two calls, so a test must run beside it, by the same clock."""
    kind, wiring = config.getoption("lineside_rig"), config.getoption("lineside_wiring")
    if kind == "sim" and wiring is None:
        return None
    from lineside_boards.reading import InputError
    from lineside_hil.kernel import machine
    from lineside_hil.rig import check_choice

    try:
        check_choice(kind, wiring)
        if config.getoption("numprocesses", None):
            raise InputError(f"the {kind} rig runs in real time, so it cannot share its devices under -n")
        if kind != "kernel" or machine.inside():
            return None
        outputs = (config.getoption(name, None) for name in ("xmlpath", "lineside_reports"))
        return machine.run(
            [sys.executable, "-m", "pytest", *config.invocation_params.args],
            partial(_pass_on, sys.stdout),
            partial(_pass_on, sys.stderr),
            partial(print, file=sys.stderr),
            keep=[Path(path) for path in outputs if path],
        )
    except InputError as error:
        raise pytest.UsageError(str(error)) from None


def _pass_on(stream: TextIO, data: bytes) -> None:
    stream.buffer.write(data)
    stream.flush()


@pytest.fixture
def lineside(request: pytest.FixtureRequest) -> Iterator["Rigs"]:
    """Makes railways: `lineside.rig(system, ...)` and `lineside.scenario(name)`."""
    from lineside_hil.testing import Rigs

    option = request.config.getoption
    rigs = Rigs(request.node.name, request.path.parent, option("lineside_rig"), option("lineside_wiring"))
    yield rigs
    rigs.close()
    if folder := option("lineside_reports"):
        rigs.write_reports(folder, re.sub(r"[^\w.-]+", "-", request.node.nodeid).strip("-.")[-180:])
