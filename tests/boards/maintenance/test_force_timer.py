"""The control loop's own hold on a force, judged at simulated pins in virtual time."""

import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import parse_board
from lineside_boards.maintenance.orders import Force, Order
from lineside_boards.recorder.replay import Replay
from lineside_firmware.maintenance.io_control import IoControl
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_hal.image import unproved_outputs
from lineside_hal.ports import MS, SECOND, from_s
from testkit.maintenance.board_processes import ECHO, WIRED
from testkit.maintenance.in_process_board import Direct
from testkit.maintenance.virtual_board import VirtualBoard

TEXT = WIRED.replace("period_ms = 20", "period_ms = 500").replace("overrun_ms = 1000", "overrun_ms = 80")
BOARD = parse_board(f'{TEXT}lamp_read_back = "GPIO5"\n', "echo")
BOTH = {"lamp": True, "heartbeat": True}


def held():
    board = VirtualBoard.alone(BOARD, held=True)
    board.run(1)
    return board


def order(board, number=1, values=BOTH, seconds=5, lease_s=2):
    force = Force(number, values, from_s(seconds), time.monotonic_ns() + from_s(lease_s))
    board.station._obey(Order.FORCE, force)
    board.pins.wake()
    board.run(0.001)


def live(board):
    return [name for name in BOTH if board.pins.outputs[name]]


def test_renewals_cannot_prolong_a_force_or_revive_it():
    board, lit = held(), []
    board.pins.watch("lamp", lambda value: lit.append(board.world.scheduler.now))
    for _ in range(30):
        order(board, seconds=5)
        board.run(0.5)
    assert (len(lit), lit[1] - lit[0], live(board)) == (2, 5 * SECOND, [])


def test_the_loop_has_its_own_limits_whatever_it_is_told():
    board = held()
    order(board, seconds=1000, lease_s=1000)
    board.run(1.9)
    assert live(board) == list(BOTH)
    board.run(0.25)
    assert live(board) == []
    for _ in range(11):
        order(board, number=2, seconds=1000)
        board.run(1)
    assert live(board) == []


def test_an_order_that_waited_past_its_lease_or_came_in_service_drives_nothing():
    board = held()
    order(board, lease_s=-0.001)
    assert (live(board), board.events()[-1]) == ([], "maintenance")
    board.hold(False)
    order(board, number=2)
    board.hold()
    board.run(0.6)
    assert (live(board), "outputs-forced" in board.events()) == ([], False)


def test_a_stalled_loop_drops_the_heartbeat_and_does_not_resume_the_force():
    board = held()
    order(board)
    thaw = board.pins.freeze()
    board.run(0.2)
    assert live(board) == ["lamp"]
    thaw()
    order(board)
    assert live(board) == []


def test_a_crashed_loop_is_safe_when_the_watchdog_resets_it():
    board = held()
    order(board)
    board.pins.crash()
    board.run(BOARD.watchdog_ns / SECOND + 0.1)
    assert live(board) == []
    board.run(10)
    assert (live(board), board.events().count("outputs-forced")) == ([], 1)


def test_a_failed_device_ends_the_force():
    board = held()
    order(board)
    board.pins.image.set_working("lamp", False)
    board.run(0.2)
    assert (live(board), board.service.parts.view.force_end.cause) == ([], "the device of lamp has failed")


def test_nothing_calls_a_forced_output_safe():
    board = held()
    order(board, values={"heartbeat": True})
    board.run(0.5)
    assert unproved_outputs(board.pins.image.ports) == ["heartbeat"]
    assert board.failed()["safe state"] == "not safe: heartbeat"
    board.run(3)
    assert board.failed() == {}


@pytest.mark.parametrize("is_stuck", [False, True])
def test_a_read_back_is_judged_against_the_forced_value(is_stuck):
    board = held()
    if is_stuck:
        board.pins.force("lamp_read_back", False)
    order(board, seconds=1)
    board.run(2)
    assert ("read-back-differs" in board.events()) == is_stuck


ACTIONS = st.one_of(
    st.tuples(
        st.just("force"),
        st.integers(1, 4),
        st.sampled_from([BOTH, {"lamp": True}, {"heartbeat": True}, {"heartbeat": False}, {}]),
    ),
    st.tuples(st.just("wait"), st.sampled_from([0.013, 0.3, 1.1])),
    st.tuples(st.sampled_from(["hold", "release", "checkpoint"])),
)


@given(st.lists(ACTIONS, max_size=12))
def test_whatever_is_ordered_the_pins_end_safe_and_every_checkpoint_replays(actions):
    board = held()
    for action, *details in [("force", 1, BOTH), ("checkpoint",), ("wait", 0.1), *actions]:
        if action == "force":
            order(board, *details, seconds=1)
        elif action == "wait":
            board.run(*details)
        elif action == "checkpoint":
            board.station._obey(Order.CHECKPOINT, None)
        else:
            board.hold(action == "hold")
            board.pins.wake()
            board.run(0.001)
            assert action == "hold" or not board.pins.outputs["lamp"]
    board.run(1 + 101 * MS / SECOND)
    assert live(board) == []
    recording = board.recording()
    for segments in [list(recording.segments), *([each] for each in recording.segments)]:
        recording.segments = segments
        outcome = Replay(recording).run()
        assert (outcome.difference, outcome.notes) == (None, [])
        assert len(segments) == 1 or outcome.outputs > 2


def test_a_force_that_cannot_be_logged_is_not_ordered(home, site, mocker):
    Direct(home, site.key).flash(site.stub("1", f'{ECHO}[ports]\nlamp = "GPIO4"'))
    board = Direct(home, site.key)
    parts = board.service.parts
    mocker.patch.object(parts.journal, "change", side_effect=OSError(28, "No space left on device"))
    ordered = mocker.patch.object(parts, "order")
    with pytest.raises(RefusedError, match="No space left"):
        board.unlocked(board.tester.control, IoControl(port_number=0, value=1))
    assert not ordered.called
