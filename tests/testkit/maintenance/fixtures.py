from contextlib import closing
from pathlib import Path

import pytest

from lineside_boards.boot.home import Home
from lineside_tools.onboard import provisioning
from testkit.maintenance.board_processes import ECHO, BoardProcess, Cable, Site


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("keys"))


@pytest.fixture(scope="session")
def next_site(site, tmp_path_factory):
    """The keys that replace the site's."""
    return Site(tmp_path_factory.mktemp("next-keys"), replaces=site)


@pytest.fixture
def home(site, tmp_path):
    """A blank board's."""
    home = Home(tmp_path / "home")
    provisioning.set_up(
        home, provisioning.identity(home, "echo", ECHO, site.folder, serial="SN-1"), keys=site.folder
    )
    return home


@pytest.fixture
def run(site, tmp_path, monkeypatch):
    """Starts a board that has the site's keys, and points `cli` at it."""
    started = []

    def start(text=ECHO, *args, backend="sim", keyed=True, link=None, environment=None):
        (folder := Path(tmp_path, f"board{len(started)}")).mkdir()
        (folder / "echo.toml").write_text(text)
        own = ["--keys", site.folder, "--home", folder / "home"] * keyed
        started.append(
            board := BoardProcess(
                folder,
                folder / "echo.toml",
                "--backend",
                backend,
                *own,
                *args,
                link=link,
                environment=environment,
            )
        )
        board.home = Home(folder / "home")
        for name, value in {"LINK": board.link, "KEYS": site.folder, "WAIT": 60}.items():
            monkeypatch.setenv(f"LINESIDE_{name}", str(value))
        return board

    yield start
    for board in started:
        board.stop()
        print(board.said())


@pytest.fixture
def cable():
    with closing(Cable()) as cable:
        yield cable
