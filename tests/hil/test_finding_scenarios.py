"""Where scenarios are found, and scenarios that are based on others."""

import re
import shutil
from pathlib import Path

import pytest

from lineside_boards import InputError
from lineside_boards.catalogue import shipped_boards
from lineside_boards.reading import read_toml
from lineside_hil import load_scenario, system
from lineside_hil.scenario import read_scenario, shipped_scenarios

BASE = """
system = "regulation"
duration_s = 20
trains = 10
board = "own.toml"
fault = [{ type = "hold-train", target = "train1", at_s = 1 }]
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write(name, text):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(f"format = 1\n{text}")

    write("base/base.toml", BASE)
    shutil.copy(shipped_boards()["regulator"], "base/own.toml")
    return write


def test_each_shipped_scenario_is_in_the_folder_of_its_system_and_they_are_listed_by_name():
    scenarios = shipped_scenarios()
    assert list(scenarios) == sorted(scenarios)
    systems = {path: read_toml(path, 1)["system"] for path in scenarios.values()}
    assert set(systems.values()) == set(system.shipped_systems())
    assert [path for path, name in systems.items() if path.parent.parent.name != name.replace("-", "_")] == []


def test_two_scenarios_cannot_have_one_name(write, tmp_path, mocker):
    for folder in ("one", "other"):
        write(f"{folder}/scenarios/twin.toml", "")
    mocker.patch.object(system, "_SHIPPED", tmp_path)
    with pytest.raises(InputError, match=r"two scenarios are named twin: .*one.* and .*other"):
        load_scenario("twin")


def test_lists_are_added_to_the_bases_and_other_keys_replace_its_own(write):
    write("mine.toml", 'based_on = "base/base.toml"\ntrains = 8\nfault = [{ type = "freeze", target = "x" }]')
    name, _, keys = read_scenario("mine.toml", seed=7)
    assert (name, keys["trains"], keys["duration_s"], keys["seed"]) == ("mine", 8, 20, 7)
    assert [fault["type"] for fault in keys["fault"]] == ["hold-train", "freeze"]


def test_each_file_is_looked_for_beside_the_scenario_that_names_it(write):
    write("middle/middle.toml", 'based_on = "../base/base.toml"')
    write(
        "top/top.toml",
        'based_on = "../middle/middle.toml"\nadded_board = [{ name = "e", board = "own.toml" }]',
    )
    shutil.copy(shipped_boards()["bring-up"], "top/own.toml")
    rig = load_scenario("top/top.toml")
    rig.run()
    assert (rig.value("e.lamp"), rig.value("regulator.s1_dbo")) == (False, False)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('based_on = "headway-hol"', "mine.toml: based_on: unknown scenario or file 'headway-hol'; did you"),
        ('based_on = "gone.toml"', "based_on: gone.toml: cannot be read"),
        ('based_on = "mine.toml"', "mine.toml would be based on itself"),
        ('based_on = "other.toml"', "based_on: other.toml: based_on: mine.toml would be based on itself"),
        ("based_on = 3", "based_on: found 3; allowed: text"),
        ('base_on = "headway-hold"', "did you mean 'based_on'"),
        ('based_on = "headway-hold"\nfault = 1', "fault: found 1; allowed: a list"),
        ('based_on = "headway-hold"\ntrian = 1', "did you mean 'trains'"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(write, text, cause):
    write("mine.toml", text)
    write("other.toml", 'based_on = "mine.toml"')
    with pytest.raises(InputError, match=re.escape(cause)):
        load_scenario("mine.toml")
