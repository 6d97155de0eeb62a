import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.reading import InputError
from lineside_hil.systems.autopilot.planning.timetable import clock, parse_time, solve


@pytest.fixture
def plan(cli):
    def run(options):
        ran = cli("plan", "timetable", *options.split(), "--json")
        assert ran.status == 0, ran.err
        return json.loads(ran.out)

    return run


@pytest.mark.proves("PA-50")
@pytest.mark.parametrize(
    ("options", "key", "value"),
    [
        ("--minimum 90:00 --run2 42:45 --stay-a 2:30 --stay-b 2:30", "run1_s", 42 * 60 + 15),
        ("--run1 27'05\" --run2 27'35\" --manoeuvre-a V --manoeuvre-b v", "minimum_s", 59 * 60 + 40),
        ("--run1 27:05 --run2 27:35 --manoeuvre-a V --manoeuvre-b O", "minimum_s", 59 * 60 + 10),
        ("--round-trip 50:20 --minimum 48:45", "slack_s", 95),
        ("--trains 26 --headway 2:25", "round_trip_s", 62 * 60 + 50),
        ("--round-trip 66:30 --trains 14", "headway_s", 4 * 60 + 45),
        ("--round-trip 69:40 --headway 3:10", "trains", 22),
        ("--trains 20 --headway 2:00", "passengers_per_hour", 45_000),
    ],
)
def test_the_worked_examples(plan, options, key, value):
    assert plan(options)[key] == value


@pytest.mark.proves("PA-50")
@given(st.lists(st.integers(120, 4000), min_size=4, max_size=4), st.integers(1, 60), st.data())
def test_any_one_is_solved_from_the_others(parts_s, trains, data):
    slack_s = -sum(parts_s) % trains + trains * data.draw(st.integers(0, 9))
    whole = dict(zip(("run1", "run2", "stay_a", "stay_b"), parts_s, strict=True))
    whole |= {"slack": slack_s, "trains": trains, "headway": (sum(parts_s) + slack_s) // trains}
    missing = data.draw(st.sampled_from(list(whole)))
    solved = solve({name: value for name, value in whole.items() if name != missing})
    assert solved == whole | {"minimum": sum(parts_s), "round_trip": sum(parts_s) + slack_s}


@pytest.mark.parametrize(
    "text",
    [
        "42:15",
        "42'15\"",
        "42'15''",
        "42'15",
        " 42' 15\" ",
        "42\u203215\u2033",
        "42\u201915\u201d",
        "0:42:15",
        "2535s",
    ],
)
def test_a_time_may_be_typed_as_people_do(text):
    assert parse_time(text) == 2535


@given(st.integers(0, 86_400), st.text("0123456789:'\" s.,-\u0663", max_size=9))
def test_a_printed_time_reads_back_and_anything_else_is_a_time_or_a_clear_error(seconds, text):
    assert parse_time(clock(seconds)) == seconds
    try:
        assert parse_time(text) >= 0
    except InputError as error:
        assert "42:15" in str(error)  # noqa: PT017 - either outcome is allowed


@pytest.mark.proves("PA-50")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--trains 2 --headway 145", "--headway: found '145'"),
        ("--trains 2 --headway 2:75", "as 42:15"),
        ("--trains 2 --headway 0:00", "allowed: more than 0"),
        ("--round-trip 48:00 --minimum 48:45", "slack (TMV) would be -0:45"),
        ("--round-trip 60:00 --trains 26 --headway 2:25", "trains times headway is 62:50"),
        ("--minimum 50:00 --run1 30:00 --run2 30:00", "its parts add up to 60:00"),
        ("--run1 9:00 --run2 9:00 --stay-a 2:15 --manoeuvre-a V", "from 2:30, with manoeuvre V"),
        ("--minimum 21:00 --run1 9:00 --run2 9:00 --stay-a 2:00", "(PMB) is 1:00; allowed: from 2:00"),
        ("--manoeuvre-a X", "manoeuvre"),
        ("--trains 3", "nothing follows"),
        ("--profile B", "needs --line"),
        ("--line six-stations --profile D", "profile"),
        ("--line six-stations --run1 1:00", "but profile A takes"),
    ],
)
def test_what_cannot_be_is_refused(refuses, options, cause):
    refuses(["plan", "timetable", *options.split()], cause)


def test_a_fraction_of_a_train_is_pointed_out(cli):
    ran = cli("plan", "timetable", "--round-trip", "70:00", "--headway", "3:10")
    assert "22.11" in ran.out
    assert "23 would need a round trip of 72:50" in ran.err


@pytest.mark.proves("PA-51")
def test_the_off_peak_profiles_are_slower_and_a_lines_run_enters_the_round_trip(plan):
    a, b, c = (plan(f"--line six-stations --profile {name}") for name in "AbC")
    assert a["run1_s"] < b["run1_s"] < c["run1_s"] == c["stations"][-1]["arrives_s"]
    assert [each["departs_s"] - each["arrives_s"] for each in a["stations"][1:-1]] == [15] * 4
    assert a["tolerance_s"] == 15
    both = plan("--line six-stations --run2 7:00 --manoeuvre-a V --manoeuvre-b O")
    assert both["minimum_s"] == a["run1_s"] + 420 + 150 + 120
