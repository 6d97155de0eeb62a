"""The `lineside` fixture. pytest loads this in every project, so it imports the rig only on use."""

import re
import sys
from collections.abc import Generator, Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import pytest

if TYPE_CHECKING:
    from lineside_hil.testing import Rigs

NO_REAL_BOARD = 2
"""The exit status, as from `lineside sim`."""
_LISTING_OPTIONS = ("collectonly", "setuponly", "setupplan", "showfixtures", "show_fixtures_per_test")
_RIGS = pytest.StashKey["Rigs"]()
_REAL_BOARDS = pytest.StashKey[set[str]]()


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
    """Start pytest again in the virtual machine, if the kernel rig is asked for.

    A board does not pause between two calls, so a test must run beside it, by the same clock.
    """
    kind, wiring = config.getoption("lineside_rig"), config.getoption("lineside_wiring")
    if kind == "sim" and wiring is None:
        return None
    from lineside_boards.reading import InputError
    from lineside_hil.rig import check_choice
    from lineside_hil.rigs.kernel import machine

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


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None, object, object]:
    """Fail a test whose rig did not connect its boards. In the fixture's teardown, it would have passed."""
    __tracebackhide__ = True
    outcome = yield
    if _RIGS in item.stash and (real_boards := item.stash[_RIGS].finish()):
        item.user_properties.append(("real_boards", ", ".join(real_boards)))
        item.config.stash.setdefault(_REAL_BOARDS, set()).update(real_boards)
    return outcome


def pytest_sessionfinish(session: pytest.Session) -> None:
    """Fail a session on the bench rig in which no board was real.

    The kernel option also serves tests that only need its machine. The bench option has no other use.
    """
    config = session.config
    is_idle = config.getoption("lineside_rig") == "bench" and _REAL_BOARDS not in config.stash
    only_lists = any(config.getoption(name, False) for name in _LISTING_OPTIONS)
    if is_idle and not only_lists and session.exitstatus == pytest.ExitCode.OK:
        session.exitstatus = NO_REAL_BOARD


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter", config: pytest.Config) -> None:
    if config.getoption("lineside_rig") != "sim":
        names = ", ".join(sorted(config.stash.get(_REAL_BOARDS, ())))
        terminalreporter.write_line(f"Real boards: {names or 'none'}.")


@pytest.fixture
def lineside(request: pytest.FixtureRequest) -> Iterator["Rigs"]:
    """Makes railways: `lineside.rig(system, ...)` and `lineside.scenario(name)`."""
    from lineside_hil.testing import Rigs

    option = request.config.getoption
    rigs = Rigs(request.node.name, request.path.parent, option("lineside_rig"), option("lineside_wiring"))
    request.node.stash[_RIGS] = rigs
    yield rigs
    rigs.close()
    if folder := option("lineside_reports"):
        rigs.write_reports(folder, re.sub(r"[^\w.-]+", "-", request.node.nodeid).strip("-.")[-180:])
