"""The self-test's verdict on dead and healthy boards, with the real loop and service in virtual time."""

import time

import pytest

from lineside_boards.board_file import load_board, parse_board
from lineside_boards.catalogue import shipped_boards
from lineside_boards.maintenance import examiner
from lineside_boards.maintenance.orders import Order
from lineside_boards.recorder.replay import Replay
from lineside_firmware.maintenance.protocol import Nrc, RefusedError
from lineside_firmware.tren_tierra.supervision.unit import SupervisionUnit
from lineside_hal.ports import SECOND
from lineside_hil.scenario import load_scenario
from lineside_hil.simulation.world import World
from testkit.maintenance.board_processes import HEALTHY_POST
from testkit.maintenance.virtual_board import VirtualBoard

MODES = pytest.mark.parametrize("held", [True, False], ids=["maintenance", "service"])
HAVE_ALARMS_AT_ZERO = {
    *("fixed-post", "supervision-unit", "supervision-unit-modbus", "power-unit"),
    *("pa-cmc-safety", "platform-doors", "radio-site", "radio-site-modbus"),
}
HEALTHY = {
    "mains-failure": (3, ["post1.supervision", "post1.power"]),
    "one-post": (8, ["centre", "post1.control"]),
    "train-call": (1, ["talgo.mobile"]),
    "metro-run": (12, ["safety", "chronometry", "cml", "rl-a", "ald1"]),
    "headway-hold": (100, ["regulator"]),
    "cbtc-failover": (3, ["ats-a", "il-z1-a", "zc-z1-a", "wcc-z1-a", "doors-s1", "train1-a"]),
    "gsmr-site": (5, ["BTS01"]),
    "gsmr-bench": (5, ["train1.radio"]),
    "track-sections": (0.5, ["train1.cab", "h1", "unit1"]),
}


def post(held=True, debounce_s=1, **levels):
    board = load_board("fixed-post").with_settings("supervision", {"debounce_s": debounce_s})
    return VirtualBoard.alone(board, held, **HEALTHY_POST | levels)


@MODES
@pytest.mark.parametrize("name", sorted(shipped_boards().keys() - {"bring-up"}))
def test_no_shipped_board_passes_with_every_input_at_0(name, held):
    board = VirtualBoard.alone(load_board(name), held)
    failed = board.failed()
    assert "live inputs" in failed
    assert not failed.keys() & {"safe state", "control loop", "ports"}
    if name in HAVE_ALARMS_AT_ZERO:
        assert ("alarms" if held else "trouble codes") in failed
    assert "maintenance.watch_s" not in board.checks()["alarms"]["detail"]


@pytest.mark.parametrize(("scenario", "name"), [(s, name) for s in HEALTHY for name in HEALTHY[s][1]])
def test_a_board_on_a_working_railway_passes_in_service_and_in_maintenance(scenario, name, mocker):
    simulate, boards = World.simulate, {}

    def with_service(world, board_name, board, assemble=None):
        if board_name == name:
            assemble = boards.setdefault(name, VirtualBoard(board, world)).assemble
        return simulate(world, board_name, board, assemble)

    mocker.patch.object(World, "simulate", with_service)
    load_scenario(scenario).run(HEALTHY[scenario][0])
    board = boards[name]
    board.run(0)
    assert board.failed() == {}
    board.hold()
    board.run(1)
    assert board.failed() == {}
    assert "rehearsal" in board.checks()["alarms"]["detail"]


@MODES
@pytest.mark.parametrize(
    ("fault", "cause"),
    [({}, None), ({"mains_ok": 0}, "mains failure"), ({"post_units": 0}, "no post number")],
)
@pytest.mark.parametrize("debounce_s", [1, 10])
def test_a_post_that_has_just_started_is_watched_for_its_own_delay(held, fault, cause, debounce_s):
    failed = post(held, debounce_s, **fault).failed()
    assert cause in " ".join(failed.values()) if cause else failed == {}


def test_a_post_that_was_just_released_is_watched_afresh():
    board = post(debounce_s=5, mains_ok=0)
    board.run(30)
    board.hold(False)
    board.run(0.5)
    assert "mains failure" in board.failed()["trouble codes"]


@MODES
def test_a_fault_that_has_been_mended_no_longer_fails(held):
    board = post(held, post_units=0)
    assert list(board.failed()) == ["alarms"]
    board.set(post_units=1)
    board.run(0.1)
    assert board.failed() == {}


def test_a_reading_outside_the_board_files_limits_fails_where_no_controller_watches_it():
    board = VirtualBoard.alone(load_board("track-head"), True, supply_v=24, reference_v=2.5)
    assert board.failed() == {}
    board.set(reference_v=2.2)
    assert board.failed() == {"limits": "reference_v is 2.2, but its limits are 2.45 to 2.55"}


def test_a_converters_noise_is_no_sign_of_life():
    board = VirtualBoard.alone(load_board("ald"), True, line_vpp=0.3)
    assert list(board.failed()) == ["live inputs"]
    board.set(line_vpp=5)
    assert board.failed() == {}


@pytest.mark.parametrize(("is_connected", "status"), [(1, "ok"), (0, "warning")])
def test_feedback_that_cannot_come_is_a_warning(is_connected, status):
    levels = {"mains_ok": 1, "converter_v": 14.1, "battery_v": 13.5, "load_connected": is_connected}
    alarms = VirtualBoard.alone(load_board("power-unit"), True, **levels).checks()["alarms"]
    assert (alarms["status"], "load is off" in alarms["detail"]) == (status, not is_connected)


def test_feedback_that_comes_with_no_order_is_a_fault():
    assert "stays on" in VirtualBoard.alone(load_board("ald"), True, valve_sense=1).failed()["alarms"]


def test_a_rehearsal_drives_nothing_logs_nothing_and_replays():
    board = post(mains_ok=0, radio_pilot=1)
    board.run(1)
    before, driven, told = board.events(), [], []
    for name, spec in board.pins.specs.items():
        if not spec.kind.is_input:
            board.pins.watch(name, driven.append)
    board.service.parts.journal.listeners.append(lambda event, change: told.append(event))
    board.pins.put("terminal", b"status\r")
    assert list(board.failed()) == ["alarms"]
    assert (driven, told, board.events(), board.service.parts.journal.troubles()) == ([], [], before, [])
    board.hold(False)
    board.run(2)
    outcome = Replay(board.recording()).run()
    assert (outcome.difference, outcome.notes, outcome.outputs > 0, bool(driven)) == (None, [], True, True)


def crashes(unit, now):
    raise ZeroDivisionError("oops")


def floods(unit, now):
    for number in range(1000):
        unit.log("no-number", f"{now} {number} " + "x" * 1000)


@pytest.mark.parametrize(
    ("member", "stand_in", "cause"),
    [("step", crashes, "ZeroDivisionError"), ("step", floods, "xxx"), ("alarm_delays", None, "TypeError")],
)
def test_a_bad_controller_fails_the_test_and_leaves_the_board_in_maintenance(member, stand_in, cause, mocker):
    board = post()
    mocker.patch.object(SupervisionUnit, member, stand_in)
    detail = board.failed()["alarms"]
    assert cause in detail
    assert len(detail) < 5000
    board.run(10)
    assert (board.service.parts.state, board.events()) == ("maintenance", ["start-up", "maintenance"])


def test_a_controller_that_declares_no_delay_is_watched_for_the_board_files_time(mocker):
    mocker.patch.object(SupervisionUnit, "alarm_delays", return_value=None)
    assert "mains failure" in post(debounce_s=9, mains_ok=0).failed()["alarms"]
    assert post().checks()["alarms"]["status"] == "warning"


def test_a_rehearsal_that_nobody_collects_ends_by_itself(mocker):
    board, step = post(), mocker.spy(SupervisionUnit, "step")
    board.station._obey(Order.EXAMINE, 1)
    board.run(2 + examiner.UNCOLLECTED_NS / SECOND + 1)
    steps = step.call_count
    board.run(10)
    assert step.call_count == steps > 0


def test_a_verdict_that_is_not_in_yet_is_busy_and_a_loop_that_ignores_the_order_fails(mocker):
    board = post()
    board.run(3)
    mocker.patch("lineside_boards.maintenance.examining.ANSWER_S", -1)
    with pytest.raises(RefusedError, match="not finished") as refusal:
        board._reads.file("selftest")
    assert refusal.value.code == Nrc.BUSY
    mocker.patch.object(examiner.Examiner, "after_cycle", lambda self, tap, clock, now, due: due)
    mocker.patch.object(time, "monotonic_ns", return_value=time.monotonic_ns() + 5 * SECOND)
    assert "did not begin" in board.failed()["alarms"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('input_v = { pin = "adc.0", limits = [2, 1] }', "lowest value first"),
        ('input_v = { pin = "adc.0", enables = ["lamp"] }', "enables has no effect"),
        ('switch = { pin = "GPIO4", limits = [0, 1] }', "limits has no effect"),
        ('lamp = { pin = "GPIO4", meter_tolerance = 1 }', "meter_tolerance has no effect"),
        ('heartbeat = { pin = "GPIO4", enables = ["lam"] }', "did you mean 'lamp'"),
    ],
)
def test_a_key_for_the_self_test_that_cannot_work_is_refused(line, cause):
    text = f'format = 1\n[controllers.echo]\ntype = "echo"\n[devices.adc]\ntype = "ads1115"\n[ports]\n{line}'
    with pytest.raises(ValueError, match=cause):
        parse_board(text, "b")
