"""A real safety board trips, and the technician's commands are tried on what it recorded."""

import csv
import json
import random
import subprocess
import time
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from vcd.reader import TokenKind, tokenize

from lineside_boards.catalogue import shipped_boards
from lineside_boards.recorder import chunks
from lineside_boards.recorder.reading import Recording
from testkit.maintenance.board_processes import WIRED
from testkit.paths import ROOT
from testkit.processes import LINESIDE, eventually

READY = "train_line_v=72 supply_24_v=24 supply_5_v=5 safety_15_v=15 pa=1 cab_a=1 squelch=1 strong_carrier=1"
CLEAR = "am_tone=1 zr_tone=1 doors_closed=1 chronometry_ok=1 standstill=1"
SUPPLIES = {"train_line_v": 72, "supply_24_v": 24, "supply_5_v": 5, "safety_15_v": 15}
SAVED = ROOT / "tests/boards/recorder/format-1.rec"


def runs_away(board):
    """It goes by what the board shows, so that a slow machine only makes it longer."""
    board.type(*READY.split(), *CLEAR.split())
    eventually(lambda: board.outputs().get("ec") == "1")
    trips = board.said().count("overspeed")

    def trip():
        board.type("standstill=1", "brake_applied=1", "zr_tone=1", "depart=0")
        eventually(lambda: board.outputs()["stands"] == "1")
        for lines, pause_s in (
            (["depart=1"], 0.2),
            (["brake_applied=0", "crossing=1"], 0.4),
            (["standstill=0", "zr_tone=0"], 0),
            *[(["crossing=1"], 0.1)] * 12,
        ):
            board.type(*lines)
            time.sleep(pause_s)
        return board.said().count("overspeed") > trips

    eventually(trip, 60)
    eventually(lambda: board.outputs()["line_enable"] == "0")


def test_an_overspeed_from_a_running_board_replays_also_after_the_recorder_has_wrapped(run, cli):
    text = shipped_boards()["pa-cmc-safety"].read_text()
    board, rng = run(f"{text}[maintenance]\nrecorder_mib = 0.06"), random.Random(1)

    def replayed():
        eventually(lambda: cli("log").out.count("overspeed") == board.said().count("overspeed"))
        assert cli("log", "--around", "overspeed", "--save", "trip.rec").status == 0
        ran = cli("replay", "trip.rec", "--json")
        found, recording = json.loads(ran.out), Recording(Path("trip.rec").read_bytes())
        assert (ran.status, found["identical"], found["notes"]) == (0, True, [])
        tripped = [event.at / 1e9 for event in recording.events if event.name == "overspeed"]
        assert [each["t_s"] for each in found["troubles"] if each["name"] == "overspeed"][-2:] == tripped[-2:]
        return {segment.name for segment in recording.segments}

    runs_away(board)
    seen = replayed()

    def has_wrapped():
        """Noise on the supplies, within their limits, fills the recorder in seconds."""
        for _ in range(20):
            board.type(*(f"{name}={rng.uniform(low, low + 0.1)}" for name, low in SUPPLIES.items()))
            time.sleep(0.005)
        seen.update(kept := board.fetch("recorder"))
        return len(seen - kept.keys()) >= 2

    eventually(has_wrapped, 120)
    runs_away(board)
    replayed()


def test_a_recording_in_format_1_opens_and_replays(cli):
    assert "overspeed: sd-pa: SD2 expired" in cli("log", SAVED).out
    assert cli("replay", SAVED).out.splitlines()[-1].startswith("Identical")


def events(cli, *options):
    ran = cli("log", SAVED, "--json", *options)
    assert ran.status == 0, ran.err
    return [json.loads(line) for line in ran.out.splitlines()]


def test_filters(cli):
    everything = events(cli)
    trip = next(each for each in everything if each["name"] == "overspeed")
    assert {each["name"] for each in events(cli, "--name", "*-fault", "--name", "start-up")} == {
        *("sd-fault", "supply-fault", "start-up")
    }
    assert [each["source"] for each in events(cli, "--grep", "SD-CMC", "--since", "1")] == ["sd-cmc"]
    assert {each["name"] for each in events(cli, "--troubles")} == {"sd-fault", "supply-fault", "overspeed"}
    assert events(cli, "--changes") == [each for each in everything if each["change"]] != []
    assert events(cli, "--since", trip["t_s"] - 1e-6, "--until", trip["t_s"] + 1e-6)[0] == trip
    assert events(cli, "--since", "2026-01-01", "--run", trip["run"]) == [
        e for e in everything if e["run"] == trip["run"]
    ]
    assert events(cli, "--until", "2026-01-01 12:00") == events(cli, "--since", "0s") == []


def test_csv_and_vcd_hold_the_same_trip(cli):
    signals = ["--signal", "sd3", "--signal", "cross*", "--signal", "train_line_v"]
    assert cli("log", SAVED, "--since", "2", *signals, "--csv", "t.csv", "--vcd", "t.vcd").status == 0
    rows = list(csv.DictReader(Path("t.csv").read_text().splitlines()))
    assert [float(row["t_ms"]) for row in rows] == sorted(float(row["t_ms"]) for row in rows)
    assert {row["name"] for row in rows if row["kind"] in ("input", "output")} == {
        "sd3",
        "crossing",
        "train_line_v",
    }
    assert [(row["t_ms"], row["value"]) for row in rows if row["name"] == "train_line_v"] == [
        ("2000", "72.0")
    ]
    tripped_ms = next(row["t_ms"] for row in rows if row["name"] == "overspeed")
    assert ("sd3", "0") in [(row["name"], row["value"]) for row in rows if row["t_ms"] == tripped_ms]
    with Path("t.vcd").open("rb") as file:
        tokens = list(tokenize(file))
    code = next(
        each.data.id_code for each in tokens if each.kind is TokenKind.VAR and each.data.reference == "sd3"
    )
    now, changes = 0, []
    for token in tokens:
        now = token.data if token.kind is TokenKind.CHANGE_TIME else now
        if token.kind is TokenKind.CHANGE_SCALAR and token.data.id_code == code and token.data.value != "x":
            changes.append((now, token.data.value))
    assert changes == [
        (round(1e6 * float(row["t_ms"])), row["value"]) for row in rows if row["name"] == "sd3"
    ]


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--around overspede", "did you mean 'overspeed'?"),
        ("--run 99", "unknown run 99"),
        ("--since yesterday", "a time ago"),
        ("--signal sd4 --csv out", "did you mean 'sd3'?"),
        ("--csv out --vcd out", "named twice"),
        ("--csv no/out", "there is no folder"),
        ("--until 2001-01-01 --vcd out", "no waveforms"),
    ],
)
def test_bad_options_are_refused(refuses, args, cause):
    refuses(["log", SAVED, *args.split()], cause)
    assert not Path("out").exists()


@pytest.mark.parametrize("command", ["log", "replay"])
def test_bad_files_are_refused(refuses, command):
    body = chunks.zlib.compress(b"[]")
    newer = chunks._HEAD.pack(chunks.MAGIC, 3, len(body), chunks.zlib.crc32(body, 3)) + body
    for data, cause in ((b"", "is empty"), (b"t_ms,signal", "is not a recording"), (newer, "format is 3")):
        Path("f").write_bytes(data)
        refuses([command, "f"], "f: ", cause)
    refuses([command, "."], "holds no recording")


@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_a_recording_with_any_value_wrong_gives_no_traceback(cli, data):
    found = [each for each in chunks.unpack(SAVED.read_bytes()) if "00000001" not in each.segment]
    holder, key = found[data.draw(st.integers(0, len(found) - 1))].records, 0
    while True:
        key = data.draw(st.sampled_from(sorted(holder) if isinstance(holder, dict) else range(len(holder))))
        if not (isinstance(holder[key], list | dict) and holder[key] and data.draw(st.integers(0, 4))):
            break
        holder = holder[key]
    holder[key] = data.draw(
        st.sampled_from([None, -1, 2**70, 0.5, "x", [], [[]], {}, {"crossing": "x"}, {"sd3": [1]}])
    )
    Path("f").write_bytes(b"".join(chunks.pack(*each[:2], map(json.dumps, each.records)) for each in found))
    assert cli("log", "f", "--csv", "c", "--vcd", "v").status in (0, 2)
    assert cli("replay", "f").status in (0, 1, 2)


def test_replay_can_use_a_bundles_own_controllers_if_it_is_signed(run, cli, site):
    board = run(WIRED)
    board.type("switch=1")
    eventually(lambda: board.fetch("status")["ports"][1]["value"])
    cli("log", "--save", "r.rec")
    edit = ("lineside_firmware/bring_up/echo.py", "lamp.set(closed)", "lamp.set(False)")
    Path("b").write_bytes(site.bundle("2", edits=[edit]))
    ran = subprocess.run([*LINESIDE, "replay", "r.rec", "--bundle", "b"], capture_output=True, text=True)
    assert (ran.returncode, "lamp was 1 on the board and is (nothing) here" in ran.stdout) == (1, True)
    assert "has other controller code" in ran.stderr
    cli("bundle", "keygen", "other")
    assert "another site's key" in cli("replay", "r.rec", "--bundle", "b", "--keys", "other").err
