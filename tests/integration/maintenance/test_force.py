"""Forced outputs on a real board process, judged at its simulated pins."""

import math
import os
import signal
import struct
import subprocess
import time
from contextlib import closing

import pytest
from udsoncan.client import Client
from udsoncan.exceptions import NegativeResponseException

from lineside_boards.boot.home import Home
from lineside_firmware.maintenance.io_control import MAX_FORCE_S, SILENCE_S, IoControl
from lineside_firmware.maintenance.protocol import Nrc, RefusedError, Routine, answer
from lineside_tools.bench import connect
from testkit.maintenance.board_processes import WIRED, BoardProcess, Cable
from testkit.processes import LINESIDE, eventually, interruptible

TEXT = (
    WIRED.replace("[ports]", '[devices.dimmer]\ntype = "pwm"\nfrequency_hz = 1000\n[ports]')
    + 'pwm = "dimmer"\n'
)
LAMP, HEARTBEAT, INPUT_V, PWM = 0x1001, 0x1002, 0x1003, 0x1004
ISOLATED = "fuse F3 is out <b>"
MARGIN_S = 2.5
"""For a busy machine. It still ends well before the force's own time would."""


@pytest.fixture(scope="module")
def shared(site, tmp_path_factory):
    """One board for all these tests, on TCP and on a serial cable."""
    (file := tmp_path_factory.mktemp("forced") / "echo.toml").write_text(TEXT)
    with closing(Cable()) as cable:
        own = ("--keys", site.folder, "--home", file.with_name("home"), "--listen", cable.boards[0])
        board = BoardProcess(file.parent, file, "--backend", "sim", *own)
        board.cable, board.home = cable, Home(file.with_name("home"))
        board.fetch("about")
        yield board
        board.stop()


@pytest.fixture
def board(shared, site, cli, monkeypatch):
    for name, value in {"LINK": shared.link, "KEYS": site.folder, "WAIT": 60}.items():
        monkeypatch.setenv(f"LINESIDE_{name}", str(value))
    shared.cable.pull_after = None
    assert cli("maintenance", "on").status == 0
    return shared


@pytest.fixture
def forcing(board):
    """Starts a tester's process, and returns once both pins are live."""
    testers = []

    def start(*options):
        command = [*LINESIDE, "force", "lamp", "heartbeat", "--for", str(MAX_FORCE_S), "--isolated", ISOLATED]
        testers.append(interruptible([*command, *options], stderr=subprocess.PIPE, text=True))
        eventually(lambda: live(board) == ["lamp", "heartbeat"], 60)
        return testers[-1]

    yield start
    for tester in testers:
        tester.kill()
        tester.communicate()


def live(board):
    return [name for name in ("lamp", "heartbeat", "pwm") if float(board.outputs().get(name, 0))]


def becomes_safe(board, within_s):
    began = time.monotonic()
    eventually(lambda: not live(board), within_s + MARGIN_S)
    print(f"safe after {time.monotonic() - began:.2f} s")


def why_it_ended(board):
    return board.said().rpartition("force-ended: ")[2].partition("\n")[0]


def service_of(board):
    _launcher, _loop, *others = board.family()
    return others[-1]


def test_a_force_lasts_its_time_is_logged_and_replays(board, cli):
    ran = cli("force", "lamp", "pwm=0,25", "heartbeat", "--for", 1.5, "--isolated", ISOLATED)
    assert (ran.status, ran.out.splitlines()[-1]) == (0, "Released lamp, pwm, heartbeat"), ran.err
    becomes_safe(board, 0.1)
    rows = [line.split(",") for line in (board._folder / "out").read_text().splitlines()]
    on_ms, off_ms = [float(row[0]) for row in rows if row[1] == "lamp"][-2:]
    assert off_ms - on_ms == pytest.approx(1500)
    assert {("pwm", "0.25"), ("heartbeat", "1")} <= {(name, value) for _, name, value in rows}
    logged = cli("log", "--changes", "--name", "force", "--save", "f.rec").out
    assert "heartbeat=1 for up to 1.5 s, by " in logged
    assert f"who states that the equipment is isolated: {ISOLATED}" in logged
    assert "Identical" in cli("replay", "f.rec").out
    assert cli("log", "--csv", "f.csv").status == 0


def test_a_pulled_cable_releases_the_outputs_though_the_board_sees_no_disconnect(board, forcing):
    forcing("--link", board.cable.tester)
    board.cable.pull_after = 0
    becomes_safe(board, SILENCE_S)


def test_a_killed_tester_releases_the_outputs_with_its_connection(board, forcing):
    forcing().kill()
    becomes_safe(board, 0.2)
    assert eventually(lambda: why_it_ended(board)).endswith("the tester's session ended")


def test_ctrl_c_releases_the_outputs_on_a_serial_line(board, forcing):
    (tester := forcing("--link", board.cable.tester)).send_signal(signal.SIGINT)
    assert tester.wait() == 130
    becomes_safe(board, SILENCE_S)


def test_another_tester_that_reads_on_the_same_serial_line_does_not_keep_a_force_alive(board, forcing, cli):
    forcing("--link", board.cable.tester).kill()
    eventually(lambda: cli("monitor", "--once", "--link", board.cable.tester) and not live(board), 60)
    assert "nothing was heard of the tester" in eventually(lambda: why_it_ended(board))


def test_a_hung_service_cannot_keep_the_outputs(board, forcing):
    forcing()
    os.kill(service := service_of(board), signal.SIGSTOP)
    try:
        becomes_safe(board, SILENCE_S)
    finally:
        os.kill(service, signal.SIGCONT)


def test_a_killed_service_releases_the_outputs_and_the_tester_does_not_force_them_again(board, forcing):
    tester = forcing()
    os.kill(service_of(board), signal.SIGKILL)
    becomes_safe(board, 0.2)
    assert (tester.wait(), live(board)) == (1, [])
    assert "the link broke during the force" in tester.stderr.read()
    assert why_it_ended(board).endswith("the maintenance service ended")


def test_a_second_tester_can_end_a_force_but_change_nothing_during_it(board, forcing, cli, site):
    tester = forcing()
    for args in (["force", "pwm=1"], ["config", "set", "period_ms=30"], ["maintenance", "restart"]):
        ran = cli(*args)
        assert (ran.status, "is forcing lamp=1, heartbeat=1" in ran.err) == (1, True), ran
    with (
        board.tester() as other,
        pytest.raises(RefusedError, match="is forcing"),
    ):
        other.persist(lambda: (other.unlock(site.key), other.control(IoControl(PWM - 0x1000, 1))))
    assert "FORCED: lamp, heartbeat" in cli("monitor", "--once").out
    assert "FAIL  safe state: not safe: lamp, heartbeat" in cli("selftest").out
    assert live(board) == ["lamp", "heartbeat"]
    assert cli("maintenance", "on").status == 0
    becomes_safe(board, 0)
    assert (tester.wait(), "asked for safe outputs" in tester.stderr.read()) == (1, True)


def test_the_end_of_maintenance_ends_a_force_and_bars_the_next(board, forcing, cli):
    tester = forcing()
    assert cli("maintenance", "off").status == 0
    becomes_safe(board, 0.1)
    assert tester.wait() == 1
    ran = cli("force", "lamp")
    assert (ran.status, "the board is in service" in ran.err, live(board)) == (1, True, [])


def test_udsoncans_own_io_control_works_and_meets_each_guard(board, site):
    def refusal(*args):
        with pytest.raises(NegativeResponseException) as refused:
            client.io_control(*args)
        return refused.value.response.code

    def unlock():
        client.change_session(3)
        client.send_key(2, answer(site.key, client.request_seed(1).service_data.seed))

    config = {"input_output": {"default": ">d"}, "data_identifiers": {LAMP: ">d"}, "use_server_timing": False}
    with Client(connect(board.link), config=config | {"request_timeout": 30, "p2_timeout": 30}) as client:
        assert refusal(LAMP, 3, [1]) == Nrc.LOCKED
        unlock()
        assert refusal(HEARTBEAT, 3, [1]) == Nrc.CONDITIONS
        wrong = [(LAMP, 3, [2]), (PWM, 3, [math.nan]), (INPUT_V, 3, [1]), (0x1FFF, 3, [1]), (LAMP, 2)]
        assert [refusal(*args) for args in wrong] == [Nrc.OUT_OF_RANGE] * len(wrong)
        for terms in (b'{"seconds": 11}', b'{"seconds": NaN}', b'{"isolated": " "}', b'{"outputs": [[]]}'):
            with pytest.raises(NegativeResponseException, match="RequestOutOfRange"):
                client.start_routine(Routine.PREPARE_FORCE, terms)
        client.start_routine(Routine.PREPARE_FORCE, b'{"isolated": "it is", "outputs": ["pwm"]}')
        assert refusal(HEARTBEAT, 3, [1]) == Nrc.CONDITIONS
        client.start_routine(Routine.PREPARE_FORCE, b'{"isolated": "it is", "outputs": ["heartbeat"]}')
        unlock()
        assert (refusal(HEARTBEAT, 3, [1]), live(board)) == (Nrc.CONDITIONS, [])
        response = client.io_control(LAMP, 3, [1])
        assert response.get_payload() == b"\x6f\x10\x01\x03" + struct.pack(">d", 1)
        assert eventually(lambda: live(board)) == ["lamp"]
        assert client.io_control(LAMP, 0).service_data.decoded_data == (0,)
        becomes_safe(board, 0)
        assert eventually(lambda: why_it_ended(board).endswith("returned control"))


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("lam", "did you mean 'lamp'"),
        ("switch", "unknown output"),
        ("lamp=2", "0 or 1"),
        ("lamp=on", "a finite number"),
        ("pwm", "needs a value"),
        ("lamp lamp=0", "given twice"),
        ("lamp --for 11", "up to 10"),
        ("lamp --for nan", "up to 10"),
        ("lamp --isolated=", "says what is isolated"),
    ],
)
def test_bad_input_is_named(board, refuses, args, cause):
    refuses(["force", *args.split()], cause)


def test_a_vital_output_is_refused_before_any_other_is_driven(board, cli):
    forces = board.said().count("outputs-forced")
    ran = cli("force", "lamp", "heartbeat")
    assert (ran.status, "--isolated" in ran.err, board.said().count("outputs-forced")) == (1, True, forces)
