import csv
import json
import re
from itertools import accumulate
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lineside_hil.systems.autopilot.planning.line import shipped_lines

LINE = shipped_lines()["six-stations"].read_text()


@pytest.fixture
def plan(cli):
    return json.loads(cli("plan", "carpet", "--json").out)


def segments(cable):
    """Where the cab is at the start of each, and its length."""
    return zip(
        accumulate(cable["segments_m"], initial=cable["from_m"] + 67), cable["segments_m"], strict=False
    )


def test_segments_are_within_their_range_and_keep_to_the_limits(plan):
    for cable in (plan["running"], *plan["signals"]):
        assert sum(cable["segments_m"]) == pytest.approx(cable["to_m"] - cable["from_m"], abs=1e-6)
        for cab_m, length_m in segments(cable):
            limit_kmh = 40 if cab_m + length_m >= 2100 and cab_m <= 2200 + 147 else 75
            assert 0.3 <= length_m <= limit_kmh / 3.6 * 0.3
    assert max(plan["running"]["segments_m"]) > 70 / 3.6 * 0.3


def test_the_tones_lie_under_the_pickups_of_a_train_at_its_mark(plan):
    def tones(cable, cab_m):
        return {zone["tone"] for zone in cable["zones"] if zone["from_m"] <= cab_m - 67 < zone["to_m"]}

    running, (signal,) = plan["running"], plan["signals"]
    assert tones(running, 750) == {"AM", "VM", "SE", "ZR", "OG"}
    assert tones(running, 2550) == {"AM", "VM", "SE", "ZR", "OD", "OG"}
    assert tones(running, 1200) == {"AM", "VM"}
    assert tones(running, 2150) == {"AM"}
    assert tones(signal, signal["stop_m"] + 67) == {"AM", "SE", "ZR"}
    assert signal["stop_m"] < signal["dead_m"] < 1400 - 67


def test_the_schedule_lists_every_segment_and_keeps_a_name_as_text(cli, refuses, plan):
    Path("l.toml").write_bytes(LINE.replace('"S1"', '"=Señal"').replace("\n", "\r\n").encode("cp1252"))
    assert "The cable of signal =Señal" in cli("plan", "carpet", "l.toml", "--csv", "lay.csv").out
    rows = list(csv.DictReader(Path("lay.csv").read_text("utf-8-sig").splitlines()))
    assert [float(row["length_m"]) for row in rows] == [
        *plan["running"]["segments_m"],
        *plan["signals"][0]["segments_m"],
    ]
    assert {row["cable"] for row in rows} == {"running", "'=Señal"}
    refuses(["plan", "carpet", "l.toml", "--csv", "l.toml"], "would overwrite the line")
    assert "a valid line" in cli("check", "l.toml").out


@pytest.mark.parametrize("command", [["plan", "carpet"], ["check"]])
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("max_kmh", "max_kph", "did you mean 'max_kmh'?"),
        ("format = 1", "format = 2", "format"),
        ("percent = 2 ", "percent = 6 ", "gradient[3].percent"),
        ("kmh = 40", "kmh = nan", "limit[1].kmh"),
        ("to_m = 2200", "to_m = 2000", "beyond from_m"),
        ("to_m = 1700", "to_m = 1950", "from 1500 m and from 1900 m overlap"),
        ("at_m = 150,", "at_m = 100,", "a train's length"),
        ("at_m = 750", "at_m = 300", "200 m beyond Alameda"),
        ('"Canal"', '"Bosque"', "'Bosque' is used twice"),
        ("at_m = 1400", "at_m = 3700", "between two stations"),
        ("at_m = 1400", "at_m = 800", "too close to Bosque"),
        ("at_m = 1400", "at_m = 1840", "too close to Canal"),
        ("80 }]", '80 }, { name = "S2", at_m = 1500 }]', "S1 and S2 are too close"),
        ("overlap_m = 80", "overlap_m = 10", "a train that fails to brake can run that far"),
        ("3750", "3660", "past Fuentes"),
    ],
)
def test_a_line_that_cannot_be_built_or_is_not_safe_is_refused(refuses, command, old, new, cause):
    assert old in LINE
    Path("l.toml").write_text(LINE.replace(old, new))
    refuses([*command, "l.toml"], "l.toml", cause)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(list(re.finditer(r'(?<== )(-?[\d.]+|"\w+")', LINE))),
    st.sampled_from(["[]", "{}", '""', "-1", "1e99", "true", "0", "0.7", "20", "85"])
    | st.integers(0, 4000).map(str),
)
def test_any_value_in_any_place_gives_a_carpet_that_can_be_laid_or_names_the_file(cli, place, value):
    Path("l.toml").write_text(LINE[: place.start()] + value + LINE[place.end() :])
    ran = cli("plan", "carpet", "l.toml", "--json")
    if ran.status:
        assert (ran.status, ran.err[:15]) == (2, "error: l.toml: ")
    else:
        plan = json.loads(ran.out)
        assert all(
            0.299 <= m <= 7 for cable in (plan["running"], *plan["signals"]) for m in cable["segments_m"]
        )
