"""Line files, and the commands that take them."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lineside_boards.board_file import load_board
from lineside_boards.reading import InputError
from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_hil.systems.cbtc.boards import Addresses, make_boards
from lineside_hil.systems.cbtc.line_file import load_line, shipped_lines
from testkit.cbtc.rigs import SHORT

TEXT = shipped_lines()["metro-4"].read_text()


def edit(old, new):
    """Without `new`, the entry that holds `old` is removed."""
    assert old in TEXT
    entry = re.search(r"\{[^{}]*" + re.escape(old) + r"[^{}]*\},", TEXT)
    Path("line.toml").write_text(TEXT.replace(entry[0], "") if new is None else TEXT.replace(old, new, 1))
    return "line.toml"


def test_the_reference_line_is_the_specified_one(cli):
    ran = cli("check", "metro-18")
    assert (ran.status, ran.err) == (0, "")
    assert "of 13.1 km" in ran.out
    assert "stations 18, zones 3" in ran.out
    routes = json.loads(cli("check", "metro-18", "--json").out)["routes"]
    assert routes["east-out:s18-w"] == {"p-east-1": "reverse", "p-east-2": "reverse"}


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"c106"', None, "track t1 has no circuit from 470 to 640 m"),
        ("from_m = 470, to_m = 640", "from_m = 460, to_m = 640", "c105 and c106 overlap from 460 to 470 m"),
        ('name = "c106"', 'name = "p-west"', "more than one circuit, point or signal is called p-west"),
        (
            '"c106", track = "t1"',
            '"c106", track = "t11"',
            "circuit c106: unknown track 't11'; did you mean 't1'?",
        ),
        ("from_m = 0, to_m = 1210", "from_m = 0, to_m = 1200", "the line has no zone from 1200 to 1210 m"),
        ('"cell2"', None, "the line has no cell from 1120 to 2240 m"),
        ("[2, 4]", "[2, 2]", "allowed: two of 1, 2, 3 and 4"),
        ('branch = "t2", at_m = 320', 'branch = "t2", at_m = 330', "t2 ends at 320 and 2130 m"),
        ("id = 1008", "id = 1009", "more than one balise is called 1009"),
        ("id = 1007", None, "platform s1-e: it needs a balise at 415 m"),
        ("id = 1010", None, "platform s2-e: it needs a balise 3 to 30 m before"),
        ('"t1", at_m = 590', '"t1", at_m = 9590', "balise[8]: 9590 m is off track t1"),
        ('"t1", at_m = 1740', '"t1", at_m = 1464', "are less than 2 m apart"),
        ('"t1", at_m = 280', '"t1", at_m = 315', "within 10 m of point p-west"),
        ('"s2-e", track = "t1", at_m = 920', '"s2-e", track = "t1", at_m = 915', "it must stand at a joint"),
        ('"s4-e", track = "t1", at_m = 2070', None, "circuit c117: it has points, and no signal guards it"),
        ('"z2-in-e"', None, "route s2-e:s3-e: it crosses a border between zones"),
        ('"east-out"', None, "no signalled route leads from east-tail to s4-w"),
        (', to = ["s4-w"]', "", "signalled both ways across a border"),
        ('to = ["s4-w"]', 'to = ["s4-e"]', "signal east-out: no route from it ends at 's4-e'"),
        ('"road2-out"', None, "berth road2: no signalled route joins it to a service"),
        ('at_m = 865, side = "right"', 'at_m = 870, side = "right"', "reaches 17 m and 7 m beyond"),
        ("percent = 2.5", "percent = 25", "up to 5"),
        (
            "from_m = 1365, to_m = 1495",
            "from_m = 1000, to_m = 1495",
            "gradients from 935 m and from 1000 m overlap",
        ),
        (
            "format = 1",
            "format = 1\nstock.emergency_brake_mps2 = 0.6\nstock.traction_mps2 = 0.5",
            "too steep",
        ),
        ('"s2-e", "s3-e"', '"s2-e", "s3e"', "service main: unknown stop 's3e'; did you mean 's3-e'?"),
        ('name = "s1-e"', 'name = "<b>"', "found the name '<b>'"),
        ("gradient = [", "gradients = [", "did you mean 'gradient'?"),
    ],
)
def test_check_names_a_gap_or_a_conflict(refuses, old, new, cause):
    refuses(["check", edit(old, new)], "line.toml: ", cause)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(
    st.integers(0, 999),
    st.sampled_from(["0", "110", "320", "1210", "2120", "2240", '"t2"', '"road2"', '"west"']),
)
def test_any_value_in_any_place_gives_a_line_that_boards_can_use_or_names_the_file(tmp_path, index, value):
    places = list(re.finditer(r'(?<== )("[^"]*"|[-\d.]+)', TEXT))
    place = places[index % len(places)]
    (tmp_path / "l.toml").write_text(TEXT[: place.start()] + value + TEXT[place.end() :])
    try:
        outcome = f"l.toml: {len(make_boards(load_line(tmp_path / 'l.toml'), Timetable(), (), Addresses()))}"
    except InputError as error:
        outcome = str(error)
    assert "l.toml: " in outcome


def test_check_finds_a_stretch_without_balises(refuses):
    Path("line.toml").write_text(re.sub(r"\{ id = 101[23],[^}]*\},", "", TEXT))
    refuses(["check", "line.toml"], "track t1 has no balise from 865 to 1465 m")


def test_the_fingerprint_follows_the_track_and_not_the_words(cli):
    assert load_line(edit('name = "main"', 'name = "other"')).fingerprint == SHORT.fingerprint
    assert load_line(edit("format = 1", "format = 1\nstock.length_m = 86.0")).fingerprint == SHORT.fingerprint
    assert load_line(edit("percent = 2.5", "percent = 2.4")).fingerprint != SHORT.fingerprint


@pytest.mark.proves("CB-20", "CB-21", "CB-22")
def test_the_radio_plan_gives_the_specified_figures(cli):
    plan = json.loads(cli("plan", "tunnel-radio", "--json").out)
    assert (plan["sensitivity_dbm"], plan["train_sensitivity_dbm"]) == (-105.4, -100)
    assert (plan["range_m"], plan["reuse_m"], plan["video_access_points"]) == (575, 1350, 88)
    assert (plan["antennas"], plan["video_roaming_m"], plan["problems"]) == (18, 45, [])
    for cell in plan["cells"]:
        places_m = range(round(cell["from_m"]) - 43, round(cell["to_m"]) + 43)
        assert max(min(abs(at_m - each) for each in cell["antennas_m"]) for at_m in places_m) <= 575


def test_another_budget_changes_the_plan_and_a_clash_fails_it(cli, refuses):
    plan = json.loads(cli("plan", "tunnel-radio", "--set", "fading_db=25", "--json").out)
    assert (plan["range_m"], plan["antennas"]) == (325, 27)
    ran = cli("plan", "tunnel-radio", edit("[2, 4]", "[2, 3]"))
    assert (ran.status, "cell1 and cell2 share frequency 3, but are 0 m apart" in ran.out) == (1, True)
    assert "warning: line.toml: cell1 and cell2" in cli("check", "line.toml").err
    refuses(["plan", "tunnel-radio", "--set", "fadeing_db=1"], "did you mean 'fading_db'?")
    refuses(["plan", "tunnel-radio", "--set", "wifi_floor_dbm=-40"], "the radio reaches")


def test_the_board_files_of_a_line_load_and_reach_each_other(cli, refuses, tmp_path):
    ran = cli("plan", "cbtc-boards", "metro-4", "-o", "site", "--subnet", "10.20.0.0/26", "--json")
    addresses = json.loads(ran.out)
    boards = {path.stem: load_board(path) for path in (tmp_path / "site").iterdir()}
    assert len(boards) == 20
    listeners = {board.devices["net"].listen: board for board in boards.values()}
    for name, board in boards.items():
        assert board.devices["net"].listen == addresses[name]
        for address in board.devices["net"].peers.values():
            assert address in addresses.values()
            assert (
                address not in listeners
                or addresses[name] in listeners[address].devices["net"].peers.values()
            )
    assert boards["zc-z2-b"].controllers["zone"].params.line.fingerprint == SHORT.fingerprint
    more = cli(
        "plan", "cbtc-boards", "metro-4", "-o", "more", "--subnet", "10.20.0.0/26", "--trains", "2", "--json"
    )
    assert json.loads(more.out).items() > addresses.items()
    refuses(["plan", "cbtc-boards", "metro-4", "-o", "site"], "is not empty")
    refuses(["plan", "cbtc-boards", "metro-4", "-o", "x", "--subnet", "10.0.0.0/29"], "is too small")
    refuses(["plan", "cbtc-boards", "metro-4", "-o", "x", "--subnet", "lan"], "an IPv4 network")
