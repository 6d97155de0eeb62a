"""A board's processes are stopped and killed, and their output fails. What the board then stores is true."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from lineside_boards.board_file import parse_board
from lineside_boards.boot import launcher
from lineside_boards.boot.disk import Disk
from lineside_boards.boot.slots import Trial
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.service_process import SILENT_S
from lineside_boards.maintenance.station import Station
from lineside_boards.recorder.reading import Recording, read_bytes
from lineside_boards.recorder.tap import Mode
from lineside_firmware.runtime import Event
from testkit.maintenance import board_processes
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct
from testkit.processes import LINESIDE, eventually

IMPATIENT = """
from lineside_boards.maintenance import service_process
from lineside_tools.cli import main
service_process.SILENT_S = 1.5
main()
"""


def troubles(board):
    return {each["name"]: each["count"] for each in board.fetch("status")["troubles"]}


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except OSError:
        return False


def test_a_service_that_hangs_is_replaced(run, mocker):
    mocker.patch.object(board_processes, "LINESIDE", [sys.executable, "-c", IMPATIENT])
    board = run(keyed=False)
    eventually(lambda: board.fetch("about")["state"] == "running")
    hung = board.family()[1]
    os.kill(hung, signal.SIGSTOP)
    eventually(lambda: "service-lost: the maintenance service hung" in board.said())
    eventually(lambda: "service-lost" in troubles(board) and board.fetch("about")["state"] == "running")
    assert (is_running(hung), board.said().count("start-up")) == (False, 1)
    assert "stalled" not in troubles(board)


def test_the_next_service_is_sent_the_events_that_a_hung_one_did_not_take(mocker):
    context = mocker.patch("multiprocessing.get_context").return_value
    context.Pipe.return_value = pipe, _ = mocker.Mock(), mocker.Mock()
    mocker.patch("gc.freeze")
    plan = Plan.homeless(board := parse_board(ECHO, "echo"), ECHO, "sim", 1, [])
    station = Station(plan, board, 0)
    station._show = station._clock = mocker.Mock()
    for source, name in (("runtime", "running"), ("c", "overspeed")):
        station.note(Event(0, source, name, ""))
        station._send()
    pipe.poll.side_effect, pipe.recv.return_value = [True, False], (Order.TAKEN, 1)
    station._obey_orders(0)
    station._service.watch(SILENT_S)
    assert not context.Process.return_value.kill.called
    station._service.watch(1)
    assert context.Process.return_value.kill.called
    mocker.patch("time.sleep")
    mocker.patch("os.sched_setscheduler")
    station._replace_service()
    station._send()
    assert [each.name for each in pipe.send.call_args.args[0].events] == [
        "overspeed",
        "running",
        "service-lost",
    ]


def test_a_service_that_was_itself_held_up_does_not_blame_the_loop(home, site, mocker, monkeypatch):
    mocker.patch("lineside_boards.maintenance.service.Listener")
    board, now_s = Direct(home, site.key), time.monotonic()
    board.tester.fetch("about")
    monkeypatch.setattr("time.monotonic", lambda: now_s)
    monkeypatch.setattr("time.monotonic_ns", lambda: round(now_s * 1e9))

    def stalls_after(steps_s):
        nonlocal now_s
        for step_s in steps_s:
            now_s += step_s
            board.service.tend()
        return [each.name for each in board.service.parts.journal.troubles()]

    assert stalls_after([0, 30, 0.1]) == []
    assert stalls_after([0.1] * 16) == ["stalled"]


def test_a_service_finishes_what_the_one_before_it_had_stored(home, site, mocker):
    mocker.patch("lineside_boards.maintenance.service.Listener")
    Direct(home, site.key).flash(site.stub("1"))
    for has_trial, expected in ((False, (Order.MODE, Mode.MAINTENANCE)), (True, (Order.RESTART, None))):
        board = Direct(home, site.key)
        board.tester.fetch("about")
        if has_trial:
            board.service.parts.store.propose(Trial(board.choice.state.current, "a change", "tcp", 1, 1))
        order = mocker.patch.object(board.service.parts, "order")
        board.service.tend()
        order.assert_any_call(*expected)


def test_each_kill_stores_one_code_and_no_stopped_process_is_left_behind(run):
    board = run(backend="linux")

    def loop_and_service():
        eventually(lambda: board.fetch("about")["state"] == "running")
        return board.family()[1:3]

    loop, service = loop_and_service()
    os.kill(service, signal.SIGSTOP)
    os.kill(loop, signal.SIGKILL)
    eventually(lambda: not is_running(service))
    loop, service = loop_and_service()
    assert troubles(board) == {"loop-lost": 1}

    eventually(lambda: len({each.run for each in Recording(read_bytes(board.home.folder)).events}) == 2, 40)
    os.killpg(loop, signal.SIGKILL)
    eventually(lambda: not is_running(service))
    loop, service = loop_and_service()
    assert troubles(board) == {"loop-lost": 2}

    os.kill(loop, signal.SIGSTOP)
    with board.process:
        board.process.kill()
    eventually(lambda: not is_running(loop) and not is_running(service))
    assert "launcher-lost" in [each.name for each in Recording(read_bytes(board.home.folder)).events]


def test_with_no_launcher_the_service_tells_of_a_killed_loop(run):
    board = run(keyed=False)
    eventually(lambda: board.fetch("about")["state"] == "running")
    board.process.kill()
    eventually(lambda: "loop-lost: the control loop's process ended" in board.said())


@pytest.mark.parametrize(
    ("output", "has_home", "codes"),
    [
        ("a broken pipe", True, set()),
        ("a broken pipe", False, {"log-lost"}),
        ("/dev/full", True, {"disk-full"}),
        ("closed", True, set()),
    ],
)
def test_a_board_runs_on_whatever_becomes_of_its_output(run, mocker, output, has_home, codes):
    program = f"""
import os, sys
if {output!r} == "closed":
    os.closerange(0, 3)
else:
    fd = os.open("/dev/full", os.O_WRONLY) if {output!r} == "/dev/full" else os.pipe()[1]
    os.dup2(fd, 1), os.dup2(fd, 2)
os.execv(sys.argv[1], sys.argv[1:])
"""
    mocker.patch.object(board_processes, "LINESIDE", [sys.executable, "-c", program, *LINESIDE])
    board = run(ECHO, keyed=has_home)
    eventually(lambda: board.fetch("about")["state"] == "running" and set(troubles(board)) == codes)
    if not codes:
        streams = {Path(f"/proc/{pid}/fd/{fd}").readlink() for pid in board.family()[1:3] for fd in (1, 2)}
        assert streams == {Path(os.devnull)}
    assert (board.stop(), board.home.count("failures")) == (0, 0)


def test_a_change_that_was_made_exits_with_0_though_nothing_can_be_printed(monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    program = "from lineside_tools.terminal import note, say_done; note('a'); say_done('b')"
    with Path("/dev/full").open("w") as full:
        assert subprocess.run([sys.executable, "-c", program], stdout=full, stderr=full).returncode == 0
        assert (
            subprocess.run([sys.executable, "-c", program], stdout=full, stderr=subprocess.PIPE).stderr
            == b"a\nb\n"
        )


def test_firmware_that_keeps_failing_reaches_rescue_on_a_read_only_home(home, site, mocker):
    Direct(home, site.key).flash(site.stub("1"))
    mocker.patch.object(Disk, "write", side_effect=OSError(30, "Read-only file system"))
    mocker.patch.object(launcher, "RETRY_S", 0)
    script = 'echo "$1" >> "$0/../roles"; exit 1'
    restarts = []

    def tell(text):
        restarts.append(text)
        if len(restarts) > launcher.RESCUE_AFTER:
            running.stop()

    (running := launcher.Launcher(home, ["sh", "-c", script], tell, lambda status: None)).run()
    assert (home.folder.parent / "roles").read_text().split() == ["current"] * 5 + ["rescue"]
