import json
from dataclasses import replace
from pathlib import Path

import pytest

from lineside_boards.board_file import load_board
from lineside_boards.catalogue import controllers, shipped_boards
from lineside_boards.recorder.reading import Segment
from lineside_boards.recorder.replay import Replay
from lineside_boards.recorder.tap import Mode
from lineside_firmware.autopilot.dynamic_safety import by_count, by_time
from lineside_firmware.bring_up.echo import Echo
from lineside_firmware.cbtc.supervision.controller import Supervision
from lineside_hal.ports import MS, SECOND, CanFrame
from lineside_hal.spec import LEVEL_INPUTS
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario
from lineside_hil.simulation.world import World
from testkit.gsmr.rigs import ask, network

SCENARIOS = {
    "fixed-post-band": ({"fidelity": "event"}, 225, 3.7),
    "metro-run": ({}, 100, 4.3),
    "metro-cml-25": ({}, 30, 2.1),
    "headway-hold": ({}, 1500, 97),
    "cbtc-radio-loss": ({}, 36, 3.1),
    "gsmr-site": ({}, 270, 9.7),
}


def with_bulk(board):
    return replace(board, maintenance=board.maintenance.model_copy(update={"record_bulk": True}))


def from_each_checkpoint(recording):
    """As if the recorder had wrapped to every one of them in turn."""
    for segment in list(recording.segments):
        recording.segments = [segment]
        yield Replay(recording).run()


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_board_replays_from_any_checkpoint(record, name, mocker):
    overrides, seconds, every_s = SCENARIOS[name]
    boards = record(every_s=every_s)
    load_scenario(name, **overrides).run(seconds)
    # Boards of one kind differ only in their inputs, so two of each are enough.
    kinds = {}
    for each in boards.values():
        kinds.setdefault(each.board.type_name, []).append(each)
    for board in (board for same in kinds.values() for board in same[-2:]):
        # A scenario fits ports that have no pins, so its boards have no file.
        mocker.patch("lineside_boards.recorder.replay.parse_board", return_value=board.board)
        outcomes = list(from_each_checkpoint(board.recording()))
        assert len(outcomes) > 10
        assert [(o.difference, o.notes) for o in outcomes if o.difference or o.notes] == [], board.board.name
        assert sum(outcome.cycles for outcome in outcomes) > 100


@pytest.mark.parametrize("name", shipped_boards())
def test_every_shipped_board_can_be_captured_and_restored(record, name):
    boards, world = record(every_s=0.5), World()
    sim = world.simulate("b", with_bulk(load_board(name)))
    for port, spec in sim.specs.items():
        if spec.vital and spec.kind in LEVEL_INPUTS:
            sim.set(port, False)
    world.run_until(2 * SECOND)
    outcomes = [(each.difference, each.notes) for each in from_each_checkpoint(boards["b"].recording())]
    assert outcomes == [(None, [])] * max(3, len(outcomes))


def test_train_detection_replays_from_any_checkpoint_if_its_samples_are_recorded(record, mocker):
    boards, simulate = record(capacity=64 << 20, every_s=0.9), World.simulate
    mocker.patch.object(World, "simulate", lambda world, name, board: simulate(world, name, with_bulk(board)))
    sections = [{"kind": kind, "length_m": 50} for kind in ("jointless", "coded", "axle-counter")]
    rig = Rig(
        "train-detection", section=sections, train=[{"enters_s": 3, "speed_kmh": 250, "cars": 1, "cab": True}]
    )
    rig.act("maintain", "unit1", text="reset s3", at_s=1)
    rig.act("maintain", "unit1", text="kind s2 impulse", at_s=2)
    rig.run(5)
    for board in (boards[name] for name in ("unit1", "h2", "train1.cab")):
        mocker.patch("lineside_boards.recorder.replay.parse_board", return_value=board.board)
        outcomes = [(each.difference, each.notes) for each in from_each_checkpoint(board.recording())]
        assert outcomes == [(None, [])] * max(5, len(outcomes))


def test_a_cab_radio_replays_from_any_checkpoint_even_in_mid_command(record, mocker):
    boards = record(every_s=0.23)
    rig = network(9)
    for line in ("register 1", "call 1200", "text 1200 OK", "end", "data 1500", "emergency"):
        ask(rig, line, 3)
    mocker.patch("lineside_boards.recorder.replay.parse_board", return_value=boards["t1.radio"].board)
    outcomes = [
        (each.difference, each.notes) for each in from_each_checkpoint(boards["t1.radio"].recording())
    ]
    assert outcomes == [(None, [])] * max(40, len(outcomes))


def test_a_state_that_firmware_has_gained_since_a_recording_is_no_difference(record, mocker):
    """The supervisor as it was before it had `trains`."""
    with pytest.MonkeyPatch.context() as older:
        older.setattr(Supervision, "_show_trains", lambda self, now: None)
        boards = record(only="ats-a")
        load_scenario("cbtc-radio-loss").run(8)
    mocker.patch("lineside_boards.recorder.replay.parse_board", return_value=boards["ats-a"].board)
    recording, head = boards["ats-a"].recording(), Segment.head
    assert Replay(recording).run().difference.port == "trains"

    def without_it(segment):
        (found := head(segment)).levels.pop("trains", None)
        return found

    mocker.patch.object(Segment, "head", without_it)
    outcome = Replay(recording).run()
    assert (outcome.difference, outcome.notes, outcome.cycles > 20) == (None, [], True)


def test_a_replay_says_when_samples_were_left_out(record):
    boards, world = record(), World()
    world.simulate("b", load_board("track-head"))
    world.run_until(SECOND)
    assert "set maintenance.record_bulk" in Replay(boards["b"].recording()).run().notes[0]


def test_those_boards_hold_every_controller():
    used = {each.controller for name in shipped_boards() for each in load_board(name).controllers.values()}
    assert len(used) == len(controllers())


def test_an_overspeed_replays_after_the_recorder_has_wrapped(record):
    boards = record(capacity=26_000, only="safety")
    rig = Rig("autopilot", line="six-stations", duration_s=230)
    rig.inject("stuck-traction", "train", at_s=210)
    rig.run()
    assert rig.events("emergency-brake")
    board, tripped_at = boards["safety"], rig.events("overspeed")[0].at
    recording = board.recording()
    assert recording.segments[0].head().at > 0
    outcome = Replay(recording).run()
    assert (outcome.difference, outcome.notes) == (None, [])
    assert [event.at for _, event in outcome.events if event.name == "overspeed"] == [tripped_at] * 2


def test_other_code_is_caught_at_the_first_output_that_it_changes(record, mocker, cli):
    boards = record(only="safety")
    (rig := load_scenario("metro-overspeed")).run()
    board, tripped_at = boards["safety"], rig.events("overspeed")[0].at
    Path("trip.rec").write_bytes(board.data())
    assert cli("replay", "trip.rec").out.splitlines()[-1].startswith("Identical: ")
    mocker.patch.object(by_time, "EXPIRY_NS", by_time.EXPIRY_NS + 200 * MS)
    mocker.patch.object(by_count, "SD2_TICKS", by_count.SD2_TICKS * 11 // 9)
    ran = cli("replay", "trip.rec", "--json")
    assert ran.status == 1
    assert json.loads(ran.out)["difference"] == {
        "run": 1,
        "t_s": tripped_at / SECOND,
        "port": "sd3_pa",
        "recorded": False,
        "replayed": "(nothing)",
    }


def test_another_board_file_takes_effect_even_from_a_checkpoint(record, cli):
    boards, world = record(every_s=1), World()
    world.simulate("b", load_board("pa-cmc-safety"))
    world.run_until(4 * SECOND)
    recording = boards["b"].recording()
    Path("late.rec").write_bytes(recording.without({segment.name for segment in recording.segments[:2]}))
    text = shipped_boards()["pa-cmc-safety"].read_text()
    Path("same.toml").write_text(text)
    Path("faster.toml").write_text(text.replace("every_ms = 500.0", "every_ms = 100.0"))
    assert cli("replay", "late.rec", "--board", "same.toml").status == 0
    ran = cli("replay", "late.rec", "--board", "faster.toml")
    assert ran.status == 1
    assert "First difference: run 1 at 2.100000 s, bus was (nothing) on the board and is 300#" in ran.out


def test_messages_failures_modes_overruns_and_a_crash_all_replay(record, mocker):
    boards, world = record(every_s=0.9), World()
    sim = world.simulate("b", load_board("bring-up"))
    step = Echo.step

    def troubled(echo, now):
        step(echo, now)
        if echo.ports.terminal.read() == b"slow" and not replaying:
            world.scheduler.now += 90 * MS
        if echo.ports.terminal.read() == b"crash":
            raise ZeroDivisionError

    mocker.patch.object(Echo, "step", troubled)
    replaying = False
    for action in (
        lambda: (sim.set("switch", True), sim.set("input_v", 1 / 3)),
        lambda: (sim.put("bus", CanFrame(0x101, b"\1\2", extended=True)), sim.put("network", b"\0\xff")),
        lambda: (sim.put("terminal", b"=\xfe\r"), sim.put("pulses", world.scheduler.now - 7)),
        lambda: (sim.set("input_v", None), sim.image.ports["pulses"].lose()),
        lambda: sim.put("terminal", b"slow"),
        lambda: boards["b"].tap.switch(Mode.TRIAL),
        lambda: boards["b"].tap.switch(Mode.MAINTENANCE),
        lambda: boards["b"].tap.switch(Mode.IN_SERVICE),
        lambda: sim.put("terminal", b"crash"),
    ):
        world.run_until(world.scheduler.now + 330 * MS)
        action()
    world.run_until(13 * SECOND)
    replaying = True
    expected = ["overrun", "rehearsing", "in-service", "exception"]
    assert {*expected, "watchdog"} <= {event.name for event in world.trace.events}
    outcome = Replay(boards["b"].recording()).run()
    assert (outcome.difference, outcome.notes) == (None, [])
    assert [event.name for _, event in outcome.events if event.name in expected] == expected
    assert not any(each.difference or each.notes for each in from_each_checkpoint(boards["b"].recording()))


def test_the_cycle_that_hung_is_reported_and_not_run_again(record):
    boards, world = record(), World()
    world.simulate("b", load_board("bring-up"))
    world.run_until(SECOND)
    boards["b"].tap.latch(SECOND + 5 * MS)
    outcome = Replay(boards["b"].recording()).run()
    assert outcome.notes == ["run 1 at 1.005 s: the record ends inside this cycle"]
    assert outcome.replayed_ns == SECOND
