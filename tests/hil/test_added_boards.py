"""Boards that a scenario adds to its railway. The bring-up board copies each input to an output."""

import json
import pickle
import re
from pathlib import Path

import pytest

from lineside_boards import InputError, load_board
from lineside_hil import Rig, load_scenario


def echo(name="echo", **wires):
    return {"name": name, "board": "bring-up", **wires}


def line(*boards):
    return Rig("regulation", added_board=list(boards), duration_s=200)


def changes_after_start(rig, signal, later_by_s=0):
    return [(round(at_s + later_by_s, 6), value) for at_s, value in rig.history(signal) if at_s > 0.001]


def test_an_input_follows_a_shipped_boards_port_a_millisecond_later():
    rig = line(echo(inputs={"switch": "regulator.s1_occupied"}))
    rig.run()
    expected = changes_after_start(rig, "regulator.s1_occupied", later_by_s=0.001)
    assert len(expected) >= 2
    assert changes_after_start(rig, "echo.lamp") == expected


def test_a_fault_at_the_shipped_boards_input_does_not_reach_the_wire_beside_it():
    sound, faulty = (line(echo(inputs={"switch": "regulator.s1_occupied"})) for _ in range(2))
    faulty.inject("stuck", "regulator.s1_occupied", value=False)
    for rig in (sound, faulty):
        rig.run(60)
    assert faulty.history("regulator.s1_occupied") == [(0, False)]
    assert [value for _, value in faulty.history("echo.lamp")] == [
        value for _, value in sound.history("echo.lamp")
    ]
    assert len(faulty.history("echo.lamp")) > 1


def test_an_input_follows_a_signal_of_the_plant_and_the_railway_is_as_it_was():
    alone, added = load_scenario("metro-overspeed"), load_scenario("metro-overspeed")
    added.add_board("echo", load_board("bring-up"), inputs={"input_v": "train.speed_kmh"})
    for rig in (alone, added):
        rig.run()
    speeds = changes_after_start(added, "train.speed_kmh", later_by_s=0.001)
    assert len(speeds) > 10
    assert changes_after_start(added, "echo.input_v") == [each for each in speeds if each[0] <= added.now_s]
    assert added.result().passed
    assert added.result().metrics == alone.result().metrics
    # The kernel rig brings a result back from its virtual machine in this way.
    assert pickle.loads(pickle.dumps(added.result())).trace.signals["echo.pwm"].changes


def test_an_output_takes_the_place_of_the_plant_and_a_fault_still_acts_on_that_input():
    rig = line(echo(outputs={"lamp": "regulator.s1_occupied"}))
    rig.act("set", "echo.switch", value=True, at_s=50, until_s=60)
    rig.act("set", "echo.switch", value=True, at_s=110, until_s=120)
    rig.inject("stuck", "regulator.s1_occupied", value=False, at_s=100)
    rig.run()
    assert rig.history("regulator.s1_occupied") == [(0, False), (50.001, True), (60.001, False)]


def test_an_output_fails_safe_with_its_board():
    rig = line(echo(outputs={"heartbeat": "regulator.s1_occupied"}))
    rig.act("set", "echo.switch", value=True)
    rig.inject("freeze", "echo", at_s=10)
    rig.run(9)
    assert rig.value("regulator.s1_occupied") is True
    rig.run(15)
    assert rig.value("regulator.s1_occupied") is False
    assert rig.check("event", event="watchdog", source="echo").passed


def test_messages_and_pulses_pass_between_added_boards_in_either_order():
    rig = line(echo("b", inputs={"terminal": "a.terminal", "pulses": "a.pulses"}), echo("a"))
    rig.act("command", "a.terminal", text="hello", at_s=1)
    rig.act("press", "a.pulses", at_s=1)
    rig.run(2)
    assert rig.history("b.terminal") == [(1.001, "hello\r")]
    assert rig.history("b.pulses") == [(1.001, "pulse")]


def test_a_loop_of_wires_does_not_stop_the_clock():
    rig = line(echo(inputs={"terminal": "echo.terminal"}))
    rig.act("command", "echo.terminal", text="again", at_s=1)
    rig.run(1.0105)
    assert len(rig.history("echo.terminal")) == 11


def test_an_added_board_takes_an_operators_command():
    rig = line({"name": "unit", "board": "track-unit"})
    rig.act("command", "unit.commands", text="no-such-verb", at_s=1)
    rig.run(2)
    assert rig.check("signal", signal="unit.commands", when="ever", contains="no-such-verb: refused").passed


def test_a_value_that_is_invalid_at_the_source_is_invalid_at_the_input():
    rig = line(echo("a"), echo("b", inputs={"input_v": "a.input_v"}))
    rig.act("set", "a.input_v", value=None, at_s=1)
    rig.run(2)
    assert rig.history("b.input_v") == [(0, 0), (1.001, None)]


@pytest.mark.parametrize(
    ("boards", "cause"),
    [
        ([echo("regulator")], "added_board[1]: the name regulator is already in use"),
        ([echo(), echo()], "added_board[2]: the name echo is already in use"),
        ([echo("rig")], "already in use"),
        ([echo("a.b")], "added_board[1].name: found 'a.b'"),
        ([{"name": "a", "board": "gone.toml"}], "added_board[1]: gone.toml: cannot be read"),
        ([echo(input={})], "did you mean 'inputs'"),
        ([echo(inputs={"swich": "regulator.s1_dbo"})], "inputs.swich: unknown input 'swich'; did you mean"),
        ([echo(inputs={"switch": "regulator.s1_db"})], "did you mean 'regulator.s1_dbo'"),
        ([echo(inputs={"lamp": "regulator.s1_dbo"})], "lamp is a digital out"),
        ([echo(inputs={"switch": "echo.pwm"})], "echo.pwm is a measurement, but switch takes a bit"),
        ([echo(inputs={"bus": "echo.terminal"})], "echo.terminal is a serial port; allowed: a CAN port"),
        ([echo(outputs={"lamp": "regulator"})], "allowed: a board and its port"),
        ([echo(outputs={"lamp": "regulator.s1_dbo"})], "s1_dbo is a digital out"),
        ([echo(outputs=dict.fromkeys(("lamp", "heartbeat"), "regulator.s1_occupied"))], "already has a wire"),
    ],
)
def test_a_mistake_is_refused_with_its_cause(boards, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        line(*boards)


def test_a_set_action_and_an_output_cannot_both_hold_one_input():
    wired, held = line(echo(outputs={"lamp": "regulator.s1_occupied"})), line()
    with pytest.raises(InputError, match="use a stuck fault"):
        wired.act("set", "regulator.s1_occupied", value=True)
    held.act("set", "regulator.s1_occupied", value=True)
    with pytest.raises(InputError, match="use a stuck fault"):
        held.add_board("echo", "bring-up", outputs={"lamp": "regulator.s1_occupied"})


def test_no_board_can_be_added_once_the_run_has_begun():
    rig = line()
    rig.run(1)
    with pytest.raises(InputError, match="the run has begun"):
        rig.add_board("echo", "bring-up")


MINE = """
format = 1
based_on = "metro-overspeed"

[[added_board]]
name = "echo"
board = "bring-up"
inputs = { switch = "train.emergency_brake" }

[[check]]
type = "signal"
signal = "echo.lamp"
when = "ever"
equals = true
"""


def test_a_file_adds_a_board_to_a_shipped_scenario(cli):
    Path("mine.toml").write_text(MINE)
    assert "a valid scenario" in cli("check", "mine.toml").out
    ran = cli("sim", "mine.toml", "--json", "--vcd", "mine.vcd")
    assert ran.status == 0
    names = [check["name"] for check in json.loads(ran.out)["checks"]]
    shipped = [check["name"] for check in json.loads(cli("sim", "metro-overspeed", "--json").out)["checks"]]
    names.remove("echo.lamp is at some time true")
    assert names == shipped
    assert "module echo" in Path("mine.vcd").read_text()
