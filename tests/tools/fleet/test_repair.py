"""A spare takes a dead board's place, from each thing that may be left of that board."""

import json
import shutil
from pathlib import Path

import pytest

from lineside_boards.boot.slots import Slots
from lineside_boards.maintenance import settings
from lineside_boards.reading.toml import parse_setting
from testkit.maintenance.board_processes import WIRED
from testkit.maintenance.in_process_line import results
from testkit.paths import TESTS

RELEASED = TESTS / "tools/fleet/released"
NEWER = WIRED.replace("full_scale_v = 3.3", "full_scale_v = 5.0").replace("period_ms = 20", "period_ms = 25")
SPARE = ["--link", "tcp:127.0.0.1:2"]


def configure(board, *changes):
    board.configure(settings.edit(board.tester.text("config"), map(parse_setting, changes)))


def own_settings(board):
    setup = Slots(board.home).state().current
    return {".".join(each.key): each.new for each in settings.differences(setup.base, setup.config)}


@pytest.fixture
def spare(line, cli):
    """The dead board has left a backup, both kinds of record and its card."""
    dead = line.add("dead", text=WIRED, in_service=False)
    configure(dead, "controllers.echo.can_id=7", "description=Ávila <b>", "period_ms=30")
    configure(dead, "ports.input_v.scale=1.1", "ports.input_v.offset=0.2")
    assert cli("fleet", "backup", "sites.csv", "-o", "backup").status == 0
    cli("fleet", "selftest", "sites.csv", "-o", "records")
    shutil.copytree(dead.home.folder, "card/lineside")
    Path("card/lineside/boot").write_bytes(b"worn out")
    spare = line.add("spare", "2", text=NEWER, in_service=False)
    configure(spare, "ports.input_v.scale=0.9", "controllers.echo.status_ms=50")
    return spare


@pytest.mark.parametrize(
    "source",
    [
        "backup/dead.json",
        "records/dead.json",
        "records/dead.html",
        "card",
        "card/lineside",
        RELEASED / "record.json",
        RELEASED / "record.html",
    ],
)
def test_site_settings_are_laid_over_the_spares_release(spare, cli, source):
    ran = cli("config", "restore", source, *SPARE)
    assert (ran.status, "Left behind, as the old unit's calibration: ports.input_v.offset" in ran.err) == (
        0,
        True,
    )
    assert own_settings(spare) == {
        "controllers.echo.can_id": 7,
        "description": "Ávila <b>",
        "period_ms": 30,
        "ports.input_v.scale": 0.9,
    }
    assert spare.tester.fetch("settings")["controllers.echo.full_scale_v"] == 5
    assert spare.home.unit().serial == "SN-spare"
    assert "the old board had the address 1, and this one has 2" in ran.err
    assert "already has" in cli("config", "restore", source, *SPARE).err


def test_a_dry_run_an_exception_and_a_setting_that_the_release_changed_too(spare, cli):
    before = own_settings(spare)
    ran = cli("config", "restore", "backup/dead.json", *SPARE, "--dry-run")
    assert "period_ms is the site's 30, though this release has changed it from 20 to 25" in ran.err
    assert own_settings(spare) == before
    assert cli("config", "restore", "backup/dead.json", *SPARE, "--except", "period_ms").status == 0
    assert "period_ms" not in own_settings(spare)


def test_a_board_that_only_has_a_new_card_gets_its_calibration_back(spare, line, cli):
    (dead := line.boards["dead"]).configure(WIRED)
    assert cli("config", "restore", "backup/dead.json", "--link", "tcp:127.0.0.1:1").status == 0
    assert own_settings(dead)["ports.input_v.offset"] == 0.2


def test_an_exported_file_needs_the_bundle_that_it_was_made_from(spare, line, cli, refuses, site):
    Path("dead.toml").write_text(line.boards["dead"].tester.text("config"), "utf-8")
    Path("1.bundle").write_bytes(site.stub("1", WIRED))
    refuses(["config", "restore", "dead.toml", *SPARE], "--bundle")
    assert cli("config", "restore", "dead.toml", *SPARE, "--bundle", "1.bundle").status == 0
    assert "controllers.echo.full_scale_v" not in own_settings(spare)


def test_a_bad_source_is_named_and_changes_nothing(spare, cli, refuses):
    before, record = own_settings(spare), json.loads(Path("backup/dead.json").read_text())
    page = Path("records/dead.html").read_text("utf-8")
    for text, cause in (
        ("[1]", "is damaged"),
        (json.dumps(record)[:-40], "is damaged"),
        (json.dumps(record | {"format": 2}), "format is 2"),
        (json.dumps(record | {"config": ""}), "was blank"),
        (page[: page.index("can_id = 7")], "is damaged"),
    ):
        Path("bad").write_text(text, "utf-8")
        refuses(["config", "restore", "bad", *SPARE], cause)
    refuses(["config", "restore", "backup", *SPARE], "holds no board's home")
    refuses(["config", "restore", "card", *SPARE, "--except", "perod_ms"], "did you mean 'period_ms'")
    Path("bad").write_text(json.dumps(record | {"about": record["about"] | {"type": "pump"}}))
    assert "of the type pump" in cli("config", "restore", "bad", *SPARE).err
    assert own_settings(spare) == before


def test_the_backup_of_a_spare_does_not_replace_the_dead_boards(spare, line, cli):
    saved = Path("backup/dead.json").read_bytes()
    line.boards["dead"] = spare
    assert results(cli("fleet", "backup", "sites.csv", "-o", "backup", "--only", "dead", "--json")) == {
        "dead": "ok"
    }
    assert Path("backup/dead.SN-dead.json").read_bytes() == saved
