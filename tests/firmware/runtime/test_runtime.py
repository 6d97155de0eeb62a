from dataclasses import dataclass
from typing import Annotated

import pytest

from lineside_boards.board import Board
from lineside_boards.declared import Configured
from lineside_firmware.runtime import Controller, Event, Params
from lineside_hal.ports import MS, SECOND, DigitalIn, DigitalOut, Heartbeat, Safe, Vital
from lineside_hil.simulation.world import World


@dataclass(frozen=True)
class Ports:
    sensor: Annotated[DigitalIn, Vital()]
    crash: DigitalIn
    slow: DigitalIn
    relay: Annotated[DigitalOut, Safe(False)]
    permit: Heartbeat


class Bed:
    """A board whose controller grants everything, unless told to misbehave."""

    def __init__(self, wake_after_ms=None, error=ZeroDivisionError):
        self.world = world = World()
        self.starts, self.steps = starts, steps = [], []

        class Permissive(Controller):
            ports: Ports

            def start(self, now):
                starts.append(now / MS)

            def step(self, now):
                steps.append(now / MS)
                self.ports.relay.set(True)
                if wake_after_ms is None:
                    self.ports.permit.renew()
                else:
                    self.wake_at(wake_after_ms * MS)
                if self.ports.slow.value:
                    world.scheduler.now += 90 * MS
                if self.ports.crash.value:
                    raise error("boom")

        controllers = {"logic": Configured(Permissive, Params())}
        self.board = world.add_board("b", Board("b", "", 100 * MS, 80 * MS, 3 * SECOND, controllers, ()))
        self.board.set("sensor", True)

    def until(self, ms):
        self.world.scheduler.run_until(ms * MS)
        return self.board.outputs["relay"], self.board.outputs["permit"]

    def log(self):
        return [(event.name, event.text) for event in self.world.trace.events[2:]]


def test_it_wakes_for_the_period_an_input_or_a_deadline():
    bed = Bed(wake_after_ms=170)
    bed.until(130)
    bed.board.set("sensor", False)
    bed.until(400)
    assert bed.steps == [0, 100, 130, 170, 270, 370]


def test_outputs_are_safe_before_the_first_cycle_and_after_shutdown():
    bed = Bed()
    assert bed.board.outputs == {"relay": False, "permit": False}
    assert bed.until(500) == (True, True)
    bed.board.shut_down()
    assert bed.until(600) == (False, False)
    assert [event.name for event in bed.world.trace.events] == ["start-up", "running", "shutdown"]


def test_an_invalid_vital_input_is_safe_until_it_returns_and_then_state_is_fresh():
    bed = Bed()
    bed.until(500)
    bed.board.set("sensor", None)
    assert bed.until(500)[0] is False
    assert bed.until(10_000) == (False, False)
    bed.board.set("sensor", True)
    assert bed.until(10_000) == (True, True)
    assert bed.starts == [0, 10_000]
    assert bed.log() == [
        ("invalid-input", "no valid reading from sensor"),
        ("running", "controllers are running"),
    ]


@pytest.mark.parametrize("error", [ZeroDivisionError, SystemExit])
def test_an_exception_stays_safe_until_the_watchdog_resets_the_board(error):
    bed = Bed(error=error)
    bed.until(500)
    bed.board.set("crash", True)
    assert bed.until(500)[0] is False
    bed.board.set("crash", False)
    assert bed.until(3400) == (False, False)
    assert bed.log() == [("exception", f"logic raised {error.__name__}: boom")]
    assert bed.until(9000) == (True, True)
    assert [name for name, _ in bed.log()] == ["exception", "watchdog", "start-up", "running"]


def test_a_cycle_that_takes_too_long_is_never_committed():
    bed = Bed(wake_after_ms=0)
    bed.board.set("slow", True)
    bed.until(1000)
    assert bed.world.trace.signals["b.relay"].changes == [(0, False)]
    assert [event.text for event in bed.world.trace.events] == ["outputs are safe", "the cycle took 90 ms"]


def test_a_frozen_board_keeps_its_pins_loses_its_permission_and_trips_on_waking():
    bed = Bed()
    bed.until(500)
    thaw = bed.board.freeze()
    assert bed.until(599) == (True, True)
    assert bed.until(600) == (True, False)
    bed.until(1000)
    thaw()
    assert bed.until(1000) == (False, False)
    assert bed.log() == [("overrun", "the cycle began 480 ms late")]
    assert bed.until(1080) == (True, True)


def test_an_output_with_no_safe_value_is_refused():
    @dataclass
    class Careless:
        relay: DigitalOut

    class Logic(Controller):
        ports: Careless

        def step(self, now):
            self.ports.relay.set(True)

    with pytest.raises(TypeError, match="relay declares no Safe value"):
        list(Configured(Logic, Params()).specs())


def test_a_controller_that_declares_nothing_excuses_no_alarm_in_a_self_test():
    class Plain(Controller):
        def step(self, now):
            pass

    controller = Plain.__new__(Plain)
    assert controller.is_due_to_held_outputs(Event(0, "plain", "alarm", "the supply is low")) is False
