"""The released testers, firmware and launcher, as real processes, against today's."""

import json
import sys

import pytest

from lineside_boards.boot.slots import Slots
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.first_release import FirstRelease
from testkit.processes import eventually

pytestmark = pytest.mark.needs("git")
runs_released_firmware = pytest.mark.skipif(
    sys.version_info >= (3, 13), reason="the first release's maintenance service cannot start on Python 3.13"
)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return FirstRelease(tmp_path_factory.mktemp("released"))


def test_a_released_tester_unlocks_a_new_board_until_the_keys_are_rotated(
    released, run, cli, site, next_site
):
    board = run()
    assert released.cli("maintenance", "on").returncode == 0
    assert board.home.unit().site_key != site.key.hex()
    assert cli("rotate-keys", next_site.folder).status == 0
    refused = released.cli("maintenance", "off")
    assert (refused.returncode, "needs a newer tester" in refused.stderr) == (1, True)


@runs_released_firmware
def test_todays_tester_finds_out_that_released_firmware_holds_a_boards_own_key(
    released, run, cli, next_site, tmp_path
):
    board = run()
    assert cli("maintenance", "on").status == 0
    assert cli("rotate-keys", next_site.folder).status == 0
    (tmp_path / "echo.toml").write_text(ECHO)
    released.cli("bundle", "build", "echo.toml", "--version", "1", "--keys", next_site.folder)
    assert cli("flash", "echo-1.bundle", "--keys", next_site.folder).status == 0
    assert "key_id" not in board.fetch("about")
    assert cli("maintenance", "off", "--keys", next_site.folder).status == 0


@runs_released_firmware
def test_a_released_board_is_updated_and_rotated_under_its_own_launcher(
    released, run, cli, site, next_site, tmp_path
):
    board = run(environment=released.environment)
    assert cli("maintenance", "on").status == 0
    assert board.home.unit().site_key == site.key.hex()
    assert "too old to rotate" in cli("rotate-keys", next_site.folder).err
    (tmp_path / "1.bundle").write_bytes(site.bundle("1"))
    assert cli("flash", "1.bundle").status == 0
    assert released.cli("maintenance", "restart").returncode == 0
    assert "stays in maintenance" in cli("rotate-keys", next_site.folder).err
    assert "retired key" in cli("maintenance", "off", "--keys", next_site.folder).err

    # The launcher's own rescue knows nothing of retired keys, and releases the board.
    board.stop()
    (board.home.folder / "failures").write_text("5")
    board.command = [each for each in board.command if each not in ("--keys", str(site.folder))]
    board.start()
    assert board.fetch("about")["state"] == "rescue"
    board.home.hold(True)
    for _ in range(2):  # A third wrong key would bring a delay.
        assert released.cli("maintenance", "on").returncode == 1
    cli("maintenance", "off", "--keys", next_site.folder)
    eventually(lambda: board.fetch("about")["state"] == "maintenance")
    assert "wrong keys" not in board.said()
    assert "retired-key" in [each["name"] for each in json.loads(cli("monitor", "--json").out)["troubles"]]
    assert Slots(board.home).state().current.version == "1"
