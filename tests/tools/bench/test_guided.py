"""`selftest --guided` and the calibration of audio levels, on a real board process."""

import io
import json
import signal
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import load_board
from lineside_boards.catalogue import shipped_boards
from lineside_boards.maintenance.wired_ports import wired_ports
from lineside_boards.reading import InputError
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_tools.bench import calibration, commissioning, forcing, guided_steps
from lineside_tools.bench.calibration import Point
from testkit.maintenance.board_processes import ECHO, HEALTHY_POST, WIRED
from testkit.maintenance.in_process_board import Direct
from testkit.processes import LINESIDE, eventually, interruptible

TEXT = (
    WIRED.replace('"adc.0"', '{ pin = "adc.0", limits = [1, 3], meter_tolerance = 0.1 }').replace(
        '"GPIO17"', '{ pin = "GPIO17", enables = ["lamp"], limits = [22, 26], meter_at = "<i>TP3" }'
    )
    + 'lamp_read_back = "GPIO5"\n'
)
POST = {port.port: port for port in wired_ports(load_board("fixed-post"))}


class Technician(io.StringIO):
    """A pipe of answers. A function among them is something done to the board before the next one."""

    def __init__(self, answers):
        super().__init__()
        self._answers = iter(answers)

    def readline(self, size=-1):
        while callable(answer := next(self._answers, None)):
            answer()
        return "" if answer is None else f"{answer}\r\n"


@pytest.fixture
def walk(cli, monkeypatch):
    monkeypatch.setattr(calibration, "SAMPLE_S", 0.01)

    def run(*answers, patience_s=20):
        monkeypatch.setattr("sys.stdin", Technician(answers))
        ran = cli("selftest", "--guided", "--for", 0.8, "--patience", patience_s, "-o", "r.html", "--json")
        record = json.loads(ran.out)
        assert ran.status == int(not record["passed"])
        return record, [step["status"] for step in record["guided"]["steps"]]

    return run


def test_only_a_walk_in_which_every_step_passes_is_signed_off(run, cli, site, walk):
    board = run(TEXT)
    assert "needs a board in maintenance" in cli("selftest", "--guided").err
    cli("maintenance", "on")
    Path("b").write_bytes(site.bundle("1", TEXT))
    cli("flash", "b")
    board.type("input_v=2")

    record, statuses = walk("fuse <u>F3 is out", "2,05", lambda: board.type("switch=1"), "", "24.1", "y")
    assert (record["passed"], statuses) == (True, ["ok"] * 4)
    measured = {
        (step["port"], each["what"]): each["value"]
        for step in record["guided"]["steps"]
        for each in step["measurements"]
    }
    assert measured == {
        **{("input_v", "meter"): 2.05, ("input_v", "board"): 2, ("input_v", "difference"): -0.05},
        **{("switch", "before"): 0, ("switch", "then"): 1, ("heartbeat", "meter"): 24.1},
        **{("lamp", "read-back"): 1, ("lamp", "read-back at rest"): 0},
    }
    assert "a tester forces lamp=1, heartbeat=1" in board.said()
    assert "is isolated: fuse <u>F3 is out" in cli("log", "--changes").out
    page = Path("r.html").read_text()
    assert ("meter 24.1 (allowed: 22 to 26)" in page, "<u>" in page, "<i>" in page) == (True, False, False)
    assert record["bundled_config"] == TEXT

    record, statuses = walk("it is isolated", "2.2", "", "12", "n", patience_s=0.2)
    assert (record["passed"], statuses) == (False, ["failed"] * 4)

    forces = board.said().count("outputs-forced")
    record, statuses = walk("y", "two volts", "s")
    assert (record["passed"], statuses) == (False, ["skipped"] * 4)
    record, statuses = walk("", "2")
    assert (record["passed"], statuses) == (False, ["ok", *["not-done"] * 3])
    assert board.said().count("outputs-forced") == forces

    command = [*LINESIDE, "selftest", "--guided", "--isolated", "all of it", "--for", "10", "-o", "r.json"]
    with interruptible(command, stdin=subprocess.PIPE, text=True) as tester:
        print("2.01", "s", sep="\n", file=tester.stdin, flush=True)
        eventually(lambda: board.outputs()["heartbeat"] == "1", 60)
        saved = json.loads(Path("r.json").read_text())
        tester.send_signal(signal.SIGINT)
        assert tester.wait() == 130
    eventually(lambda: board.outputs()["heartbeat"] == "0", 5)
    record = json.loads(Path("r.json").read_text())
    assert (saved["passed"], record["passed"], record["guided"]["stopped_by"]) == (
        False,
        False,
        "it was interrupted",
    )
    assert saved["guided"]["steps"] == record["guided"]["steps"]
    assert record["guided"]["steps"][0]["measurements"][0]["value"] == 2.01


def test_a_welded_contact_fails_a_force_although_it_agrees_while_it_is_forced(run, cli, monkeypatch):
    def weld_first(tester, wiring, port):
        """The simulator's read-back follows its output, until it is given another value."""
        eventually(lambda: board.outputs()["lamp"] == "0")
        board.type("lamp_read_back=1")
        eventually(lambda: forcing.read_value(tester, wiring["lamp_read_back"]) == 1)
        return read_back_at_rest(tester, wiring, port)

    board, read_back_at_rest = run(TEXT), forcing.read_back_at_rest
    cli("maintenance", "on")
    assert cli("force", "lamp", "--for", 1).status == 0
    monkeypatch.setattr(forcing, "RETURN_S", 0.3)
    monkeypatch.setattr(forcing, "read_back_at_rest", weld_first)
    ran = cli("force", "lamp", "--for", 1)
    assert (ran.status, "lamp read back 1 once it was released" in ran.out) == (1, True), ran


def test_a_post_is_signed_off_only_when_it_is_alive_and_its_audio_level_can_be_calibrated(run, cli):
    text = shipped_boards()["fixed-post"].read_text() + "[maintenance]\ntrial_s = 0.1\n"
    board = run(text)

    def failed():
        """As the tester of the first release reads it."""
        return {each["name"] for each in board.fetch("selftest")["checks"] if each["status"] == "failed"}

    cli("maintenance", "on")
    assert failed() == {"firmware", "live inputs", "limits", "alarms"}
    assert cli("config", "calibrate", "receiver_db", "-10=-11.5").status == 0
    board.type("receiver_db=-11.5", *(f"{name}={value}" for name, value in HEALTHY_POST.items()))
    eventually(
        lambda: (
            {"port": "receiver_db", "kind": "analogue in", "vital": False, "value": -10}
            in board.fetch("status")["ports"]
        )
    )
    assert failed() == {"firmware"}
    (change,) = json.loads(cli("config", "diff", "--json").out)
    assert (change["new"], calibration.is_calibration(tuple(change["key"].split(".")))) == (1.5, True)
    assert not calibration.is_calibration(("ports", "supply_v", "limits"))


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([Point(0, -1, 2)], "steady tone"),
        ([Point(0, -1), Point(-20, -18)], "clipped"),
        ([Point(0, -9)], "--force"),
    ],
)
def test_a_doubtful_audio_calibration_is_refused(points, cause):
    with pytest.raises(InputError, match=cause):
        calibration.fit_level(points, 0, force=False)


@pytest.mark.parametrize(("state", "status"), [("maintenance", "failed"), ("running", "warning")])
def test_an_older_board_is_not_signed_off_in_maintenance_and_says_why_it_cannot_force(
    home, site, mocker, state, status
):
    Direct(home, site.key).flash(site.stub("1", ECHO))
    board = Direct(home, site.key)
    reads, older = board.service._server._reads, board.tester.fetch("selftest")
    older["checks"] = [each for each in older["checks"] if each["name"] != "alarms"]
    older["about"]["state"] = state
    reads._documents["selftest"] = lambda: older
    del reads._documents["wiring"]
    mocker.patch.object(commissioning, "OLDER_BOARD_S", 0)
    record = commissioning.take(board.tester, "me")
    assert (record["checks"][-1]["status"], record["passed"]) == (status, status != "failed")
    with pytest.raises(RefusedError, match="too old") as refusal:
        forcing.read_wiring(board.tester)
    assert refusal.value.code != Nrc.BUSY


def test_a_posts_steps_move_each_pin_of_a_word_and_bring_a_relays_heartbeat():
    steps = guided_steps.plan(POST)
    assert [step.forced["bar"] for step in steps if step.port == "bar"] == [1 << bit for bit in range(10)]
    assert [step.forced for step in steps if step.port == "seize"] == [{"seize": 1, "relays_enable": 1}]
    assert guided_steps.without_steps(POST, steps) == ["modem_in", "modem_out", "terminal"]


@pytest.mark.parametrize(
    ("port", "meter", "shown", "status"),
    [
        ("temperature_c", 0, 2, "ok"),
        ("temperature_c", 20, 24, "failed"),
        ("supply_v", 12, 12, "failed"),
        ("supply_v", 14, None, "failed"),
    ],
)
def test_a_meter_step_needs_agreement_limits_and_a_valid_reading(port, meter, shown, status):
    measurements = guided_steps.meter_measurements(POST[port], meter, shown)
    (step := guided_steps.Step("meter", port, [], measurements=measurements)).judge()
    assert step.status == status


@given(
    st.lists(st.from_regex(r"(bar|seize|fct|x)? ?(=[-+0-9.,e ]{0,6}|=.{0,4})?", fullmatch=True), max_size=3)
)
def test_any_words_give_values_that_the_outputs_can_take_or_a_clear_error(words):
    try:
        values = forcing.parse_outputs(words, POST)
    except InputError:
        return
    assert len(values) == len(words)
    assert all(value in range(1 << POST[name].bits) for name, value in values.items())


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("--isolated x", "need --guided"),
        ("--guided --patience 0", "from 0.1"),
        ("--guided --for 60", "up to 10"),
    ],
)
def test_bad_options_are_named(refuses, args, cause):
    refuses(["selftest", *args.split()], cause)
