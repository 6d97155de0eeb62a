"""The steps of a guided self-test, and how each measurement is judged."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from lineside_boards.maintenance.wired_ports import WiredPort
from lineside_hal.spec import Kind
from lineside_tools.bench.forcing import Wiring

DEFAULT_SHARE = 0.05
"""With no `meter_tolerance`, a reading may differ from the meter's by this share of it."""
DEFAULT_BY_UNIT = {"db": 1.0, "dbm": 1.0, "c": 3.0}
"""A share means nothing where the unit's zero is arbitrary. A port's name ends with its unit."""
TEST_DUTY = 0.5

_CHANGING_INPUTS = (Kind.DIGITAL_IN.value, Kind.WORD_IN.value, Kind.PULSE_IN.value)


class Measurement(NamedTuple):
    """One value that a step took, with the limits that it had to keep to, if any."""

    what: str
    value: float | None
    """None if the port was invalid."""
    low: float | None = None
    high: float | None = None

    @property
    def passed(self) -> bool:
        if self.value is None:
            return False
        return self.low is None or self.high is None or self.low <= self.value <= self.high

    def __str__(self) -> str:
        text = f"{self.what} {'invalid' if self.value is None else format(self.value, '.6g')}"
        if self.low is None or self.high is None:
            return text
        allowed = f"{self.low:.6g}" if self.low == self.high else f"{self.low:.6g} to {self.high:.6g}"
        return f"{text} (allowed: {allowed})"


@dataclass
class Step:
    """One thing to try. It counts as a pass only once its status is `ok`."""

    test: Literal["output", "input", "meter"]
    port: str
    pins: list[str]
    forced: dict[str, float] = field(default_factory=dict)
    """The output's value, and the heartbeats that it needs."""
    status: Literal["ok", "failed", "skipped", "not-done"] = "not-done"
    detail: str = ""
    measurements: list[Measurement] = field(default_factory=list)

    def judge(self, problem: str = "", otherwise: str = "") -> None:
        """Pass the step, unless there is a problem or a measurement is out of its limits."""
        outside = [each.what for each in self.measurements if not each.passed]
        problem = problem or (f"out of limits: {', '.join(outside)}" if outside else "")
        self.status, self.detail = ("failed", problem) if problem else ("ok", otherwise)

    def as_json(self) -> dict[str, Any]:
        measurements = [each._asdict() | {"passed": each.passed} for each in self.measurements]
        return vars(self) | {"measurements": measurements}


def plan(wiring: Wiring) -> list[Step]:
    """Return the steps for a board: its meter readings, then its inputs, then its outputs."""
    read_backs = {port.read_back for port in wiring.values()}
    ports = [port for port in wiring.values() if port.port not in read_backs]
    # Heartbeats come first, since the outputs behind a dead one would all seem dead too.
    outputs = sorted(ports, key=lambda port: port.kind != Kind.HEARTBEAT.value)
    return [
        *(Step("meter", port.port, port.pins) for port in ports if port.kind == Kind.ANALOG_IN.value),
        *(Step("input", port.port, port.pins) for port in ports if port.kind in _CHANGING_INPUTS),
        *(step for port in outputs for step in _output_steps(port)),
    ]


def without_steps(wiring: Wiring, steps: list[Step]) -> list[str]:
    """Return the wired ports that no step tries, which are those that carry messages or samples."""
    tried = {step.port for step in steps} | {port.read_back for port in wiring.values()}
    return [name for name, port in wiring.items() if name not in tried and port.kind != Kind.KEY_IN.value]


def meter_measurements(port: WiredPort, meter: float, shown: float | None) -> list[Measurement]:
    """Return what a meter and the board read at an analogue input, and how far apart the two are."""
    low, high = port.limits or (None, None)
    unit = "db" if port.is_audio else port.port.rpartition("_")[2]
    tolerance = port.meter_tolerance or DEFAULT_BY_UNIT.get(unit, DEFAULT_SHARE * abs(meter))
    return [
        Measurement("meter", meter, low, high),
        Measurement("board", shown, low, high),
        Measurement("difference", None if shown is None else round(shown - meter, 9), -tolerance, tolerance),
    ]


def _output_steps(port: WiredPort) -> Iterator[Step]:
    """A word's pins are moved one at a time, so that two which are crossed show."""
    permissions = dict.fromkeys(port.permissions, 1.0)
    if port.kind == Kind.WORD_OUT.value:
        for bit in range(port.bits):
            pins = port.pins[bit : bit + 1] if len(port.pins) == port.bits else port.pins
            yield Step("output", port.port, pins, {port.port: float(port.safe ^ 1 << bit), **permissions})
    elif port.kind == Kind.PWM_OUT.value:
        duty = TEST_DUTY if port.safe != TEST_DUTY else TEST_DUTY / 2
        yield Step("output", port.port, port.pins, {port.port: duty, **permissions})
    elif port.kind in (Kind.DIGITAL_OUT.value, Kind.HEARTBEAT.value):
        yield Step("output", port.port, port.pins, {port.port: float(not port.safe), **permissions})
