"""Controllers and systems from another package."""

from pathlib import Path

import pytest

from lineside_boards import catalogue, load_board
from lineside_boards.board_file import dump_board, parse_board
from lineside_boards.boot import bundle
from lineside_tools import bundling

pytestmark = pytest.mark.usefixtures("crossing")


def test_a_board_file_may_name_one_and_is_written_again_with_its_name():
    board = load_board("crossing.toml")
    assert parse_board(dump_board(board), "crossing").controllers == board.controllers


def test_a_package_cannot_replace_a_shipped_controller_or_stop_one_by_being_broken():
    assert catalogue.controller("ald").__module__ == "lineside_firmware.autopilot.ald"
    assert catalogue.packages_of([each.controller for each in load_board("ald").controllers.values()]) == []


def test_a_bundle_requires_the_package(mocker):
    mocker.patch.object(bundling, "_code", return_value=())
    data = bundling.build(load_board("crossing.toml"), Path("crossing.toml").read_text(), "1", bytes)
    assert "crossing==1.0" in bundle.read_head(data).manifest.requires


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
