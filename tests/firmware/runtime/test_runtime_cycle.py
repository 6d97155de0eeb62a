"""The loop alone, one cycle at a time: its limits to the nanosecond, maintenance, and its log."""

from unittest.mock import Mock

import pytest

from lineside_firmware.runtime import Controller, Event, Params, Runtime
from lineside_firmware.runtime.state import restore_state
from lineside_hal.image import Image
from lineside_hal.ports import MS, SECOND
from lineside_hal.spec import Kind, PortSpec

PERIOD_NS, OVERRUN_NS = 100 * MS, 80 * MS
SPECS = (
    PortSpec("contact", Kind.DIGITAL_IN, vital=True),
    PortSpec("volts", Kind.ANALOG_IN, vital=True, max_age_ns=60 * SECOND),
    PortSpec("relay", Kind.DIGITAL_OUT, safe=False),
)


class Loop:
    """Its one controller raises the relay, logs each start, and takes `takes_ns` over each step."""

    def __init__(self):
        self.now, self.takes_ns, self.steps, self.events, self.driven = 5, 0, [], [], []
        self.watchdog, image, loop = Mock(), Image(SPECS, Mock()), self
        self.ports = image.ports
        self.ports["relay"].drive = self.driven.append
        self.ports["contact"].post(True, 0)
        self.ports["volts"].post(24.0, 0)

        class Logic(Controller):
            def start(self, now):
                self.log("started", "afresh")

            def step(self, now):
                loop.steps.append(now)
                loop.now += loop.takes_ns
                self.ports["relay"].set(True)

        self.runtime = Runtime(
            image,
            {"logic": lambda context: Logic(image.ports, Params(), context)},
            period_ns=PERIOD_NS,
            overrun_ns=OVERRUN_NS,
            clock=lambda: self.now,
            watchdog=self.watchdog,
            log=self.events.append,
        )

    def at(self, now):
        """Move the clock, and forget what has been logged and fed so far."""
        self.now = now
        self.events.clear()
        self.watchdog.reset_mock()
        return self.runtime

    def cycle(self, now):
        return self.at(now).cycle(now)

    @property
    def names(self):
        return [event.name for event in self.events]


@pytest.fixture
def loop():
    loop = Loop()
    loop.cycle(10)
    assert loop.driven == [True]
    return loop


def test_each_event_has_its_time_and_its_source():
    loop = Loop()
    assert loop.events == [Event(5, "runtime", "start-up", "outputs are safe")]
    loop.cycle(10)
    assert loop.events == [
        Event(10, "logic", "started", "afresh"),
        Event(10, "runtime", "running", "controllers are running"),
    ]


def test_the_first_cycle_is_never_late():
    loop = Loop()
    assert loop.cycle(9 * SECOND) == 9 * SECOND + PERIOD_NS
    assert loop.driven == [True]


@pytest.mark.parametrize(("excess_ns", "logged"), [(0, []), (1, ["overrun"])])
def test_a_cycle_may_begin_late_by_the_overrun_and_no_more(loop, excess_ns, logged):
    loop.cycle(10 + PERIOD_NS + OVERRUN_NS + excess_ns)
    assert loop.names == logged
    assert loop.driven[-1] == loop.watchdog.feed.called == (not logged)


@pytest.mark.parametrize(("excess_ns", "logged"), [(0, []), (1, ["overrun"])])
def test_a_cycle_may_take_the_overrun_and_no_more(loop, excess_ns, logged):
    loop.takes_ns = OVERRUN_NS + excess_ns
    loop.cycle(20)
    assert loop.names == logged
    assert loop.driven[-1] == loop.watchdog.feed.called == (not logged)


def test_every_vital_input_that_has_failed_or_grown_old_is_named(loop):
    loop.ports["contact"].post(None, 20)
    loop.cycle(20)
    loop.cycle(61 * SECOND)
    assert loop.events == [
        Event(61 * SECOND, "runtime", "invalid-input", "no valid reading from contact, volts")
    ]


def test_nothing_runs_after_a_shutdown(loop):
    loop.at(20).stop()
    assert loop.events == [Event(20, "runtime", "shutdown", "outputs are safe")]
    loop.cycle(30)
    assert (loop.steps, loop.driven) == ([10], [True, False])


def test_maintenance_is_safe_at_once_and_stops_the_controllers_but_feeds_the_watchdog(loop):
    loop.at(20).hold()
    assert loop.driven == [True, False]
    assert loop.events == [Event(20, "runtime", "maintenance", "outputs are held safe")]
    loop.cycle(30)
    assert (loop.steps, loop.driven, loop.events) == ([10], [True, False], [])
    loop.watchdog.feed.assert_called_once()


def test_in_a_rehearsal_the_controllers_run_to_no_effect(loop):
    loop.at(20).hold(rehearse=True)
    loop.cycle(30)
    assert loop.events == [
        Event(30, "logic", "started", "afresh"),
        Event(30, "runtime", "rehearsing", "controllers are running, with the outputs held safe"),
    ]
    loop.cycle(40)
    assert (loop.steps, loop.driven, loop.events) == ([10, 30, 40], [True, False], [])
    loop.watchdog.feed.assert_called_once()


@pytest.mark.parametrize("rehearse", [False, True])
def test_the_controllers_start_afresh_after_maintenance(loop, rehearse):
    loop.at(20).hold(rehearse)
    loop.cycle(30)
    loop.at(40).release()
    assert loop.events == [Event(40, "runtime", "in-service", "maintenance has ended")]
    loop.cycle(50)
    assert (loop.names, loop.driven) == (["started", "running"], [True, False, True])


def test_it_lists_the_controllers_that_are_running():
    loop = Loop()
    assert loop.runtime.controllers == {}
    loop.runtime.cycle(5)
    assert list(loop.runtime.controllers) == ["logic"]
    restore_state(loop.runtime, {"started": False})
    assert loop.runtime.controllers == {}
