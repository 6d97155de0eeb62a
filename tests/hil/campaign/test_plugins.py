"""Controllers and systems from another package."""

import json
from pathlib import Path

import pytest

from lineside_boards import catalogue, load_board
from lineside_boards.board_file import dump_board, parse_board
from lineside_boards.boot import bundle
from lineside_tools.bundles import building

pytestmark = pytest.mark.usefixtures("crossing")


def test_a_board_file_may_name_one_and_is_written_again_with_its_name():
    board = load_board("crossing.toml")
    assert parse_board(dump_board(board), "crossing").controllers == board.controllers


def test_a_package_cannot_replace_a_shipped_controller_or_stop_one_by_being_broken():
    assert catalogue.controller("ald").__module__ == "lineside_firmware.autopilot.ald"
    assert catalogue.packages_of([each.controller for each in load_board("ald").controllers.values()]) == []


def test_a_bundle_carries_the_package(mocker):
    mocker.patch.object(building, "code_files", return_value={})
    data = building.build(load_board("crossing.toml"), Path("crossing.toml").read_text(), "1", bytes)
    assert bundle.read_head(data).manifest.packages == ["crossing==1.0"]


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("crossing.toml", '"barriers"', '"barrier"', "did you mean 'barriers'"),
        (
            "crossing.toml",
            '"barriers"',
            '"broken"',
            "crossing.missing:Thing cannot be loaded: ModuleNotFound",
        ),
        ("crossing.toml", '"barriers"', '"odd"', "which is not a Controller"),
        ("train.toml", "level-crossing", "level-crosing", "did you mean 'level-crossing'"),
        ("train.toml", "level-crossing", "odd", "which is not a System"),
    ],
)
def test_a_wrong_name_or_a_broken_entry_point_is_refused(file, old, new, cause, edit, refuses):
    edit(file, new, old)
    refuses(["check", file], cause)


SHIPS_SCENARIOS = """
from dataclasses import replace
from pathlib import Path

SYSTEM = replace(SYSTEM, scenarios=Path(__file__).with_name("scenarios"))
"""


def ship(name, edit):
    Path("crossing/scenarios").mkdir(exist_ok=True)
    board = Path("crossing.toml").resolve().as_posix()
    text = f'format = 1\nsystem = "level-crossing"\nduration_s = 5\nboard = "{board}"\n'
    Path(f"crossing/scenarios/{name}.toml").write_text(text)
    edit("crossing/railway.py", SHIPS_SCENARIOS)


def test_a_system_may_ship_scenarios_that_are_found_by_name(cli, edit):
    ship("quiet-road", edit)
    listed = [each["name"] for each in json.loads(cli("sim", "--list", "--json").out)]
    assert {"quiet-road", "one-post"} <= set(listed)
    assert json.loads(cli("sim", "quiet-road", "--json").out)["passed"]


def test_its_scenario_cannot_take_a_shipped_name(edit, refuses):
    ship("one-post", edit)
    refuses(["sim", "one-post"], "two scenarios are named one-post")


def test_a_broken_system_is_named_when_a_scenario_is_not_found(edit, refuses):
    ship("quiet-road", edit)
    edit("crossing/railway.py", "\nimport gone\n")
    refuses(["sim", "quiet-road"], "unknown scenario", "No module named 'gone'")


ADDED = """
format = 1
system = "regulation"
duration_s = 60
added_board = [{ name = "gate", board = "crossing.toml", inputs = { track_clear = "regulator.s1_dbo" } }]
campaign = { only = ["gate.hold_up"] }
"""


def test_a_campaign_finds_the_hazard_of_a_board_that_is_added_to_a_shipped_system(cli):
    check = '{ type = "signal", signal = "gate.hold_up", when = "never", equals = true, hazard = true }'
    Path("mine.toml").write_text(f"{ADDED}check = [{check}]\n")
    assert cli("campaign", "mine.toml").status == 1
    (hazard,) = Path("mine-campaign/hazards").iterdir()
    assert hazard.name == "gate-hold_up-stuck.toml"
    assert "FAIL  gate.hold_up is never true" in cli("sim", hazard).out
