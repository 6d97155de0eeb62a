"""The `lineside` fixture. pytest loads this in every project, so it imports the rig only on use."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from lineside_hil.testing import Rigs


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("lineside").addoption(
        "--lineside-reports", type=Path, metavar="FOLDER", help="write an HTML report and a VCD for each rig"
    )


@pytest.fixture
def lineside(request: pytest.FixtureRequest) -> Iterator["Rigs"]:
    """Makes simulated railways: `lineside.rig(system, ...)` and `lineside.scenario(name)`."""
    from lineside_hil.testing import Rigs

    rigs = Rigs(request.node.name, request.path.parent)
    yield rigs
    if folder := request.config.getoption("lineside_reports"):
        rigs.write_reports(folder, re.sub(r"[^\w.-]+", "-", request.node.nodeid).strip("-.")[-180:])
