"""Faults of a wire, a contact or a sensor."""

from typing import Any

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import quoted
from lineside_boards.wiring import Wire
from lineside_hal.ports import MS, SECOND, from_ms
from lineside_hal.sim.board import SimBoard
from lineside_hal.sim.tampering import Onward
from lineside_hal.spec import Kind, PortSpec
from lineside_hil import inputs
from lineside_hil.faults.ports import MESSAGES, PINS_IN, PINS_OUT, OneWay, Site, Taker, Tampering
from lineside_hil.stimuli import AtAPort, Begin
from lineside_hil.world import World

_DRIFT_STEP_NS = 100 * MS


class Stuck(Tampering):
    ports = (*inputs.LEVELS, *PINS_OUT)
    value: Any = None
    """Without one, it stays as it is."""

    def prepare(self, world: World, plant: Any) -> Begin:
        board, spec = self._port(world)
        if "value" not in self.model_fields_set:
            return super().prepare(world, plant)
        value = self._checked(spec)
        # A board on wires can have an input held too.
        if spec.kind.is_input and not isinstance(board, SimBoard):
            return lambda: board.force(spec.name, value)
        return super().prepare(world, plant)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        held = [self._checked(site.spec)] if "value" in self.model_fields_set else []

        def take(level: object) -> None:
            held[:] = held or [level]
            onward(held[0])

        return take

    def _checked(self, spec: PortSpec) -> object:
        if spec.kind.is_input:
            return inputs.checked(spec, self.value)
        is_duty, most = spec.kind is Kind.PWM_OUT, (1 << spec.bits) - 1
        if isinstance(self.value, int | float) and 0 <= self.value <= most:
            value = float(self.value) if is_duty else int(self.value)
            if value == self.value:
                return value if is_duty or spec.kind is Kind.WORD_OUT else bool(value)
        allowed = f"a {'' if is_duty else 'whole '}number from 0 to {most}"
        raise InputError(f"{spec.name} is given {quoted(self.value)}; allowed: {allowed}")


def open_level(spec: PortSpec, wire: Wire | None) -> object:
    """What a port is at when its wire is cut: an input's pin falls unless it is pulled up."""
    if spec.kind is Kind.ANALOG_IN:
        return -120.0 if spec.signal else float(wire.offset if wire else 0)
    is_on = wire is not None and not spec.signal and (wire.bias == "pull-up") != wire.active_low
    if spec.kind in (Kind.WORD_IN, Kind.WORD_OUT):
        return is_on * ((1 << spec.bits) - 1)
    return 0.0 if spec.kind is Kind.PWM_OUT else is_on


class Open(OneWay):
    ports = (*PINS_IN, *PINS_OUT, Kind.PULSE_IN, *MESSAGES)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        if site.spec.kind in (*PINS_IN, *PINS_OUT):
            return lambda _: onward(open_level(site.spec, site.wire))
        return lambda _: None


class Invalid(Tampering):
    def tamper(self, site: Site, onward: Onward) -> Taker:
        return lambda _: onward(None)


class Stale(AtAPort):
    def prepare(self, world: World, plant: Any) -> Begin:
        spec, board = self._port(world)[1], world.simulated(self.target.rpartition(".")[0])
        return lambda: board.stall(spec.name)


class Drifting(Tampering):
    ports = (Kind.ANALOG_IN,)
    per_s: float = Field(ge=-1e6, le=1e6)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        scheduler, began, truth = site.scheduler, site.scheduler.now, None

        def take(level: float | None) -> None:
            nonlocal truth
            truth, error = level, self.per_s * (scheduler.now - began) / SECOND
            if onward(None if level is None else round(level + error, 6)):
                timer.set(scheduler.now + _DRIFT_STEP_NS)

        timer = scheduler.timer(lambda: take(truth))
        return take


class Bouncing(Tampering):
    """A contact is wrong for `wrong_ms` in each `every_ms`. A pulse comes again after `wrong_ms`."""

    ports = (Kind.DIGITAL_IN, Kind.PULSE_IN)
    wrong_ms: float = Field(default=5, ge=0.1, le=10_000)
    every_ms: float = Field(default=250, ge=1, le=3_600_000)

    def prepare(self, world: World, plant: Any) -> Begin:
        if self.wrong_ms >= self.every_ms:
            raise InputError(f"wrong_ms is {self.wrong_ms:g}; allowed: less than every_ms, {self.every_ms:g}")
        return super().prepare(world, plant)

    def tamper(self, site: Site, onward: Onward) -> Taker:
        scheduler, wrong_ns = site.scheduler, from_ms(self.wrong_ms)
        if site.spec.kind is Kind.PULSE_IN:
            return lambda at: (onward(at), site.later(wrong_ns, onward, at))
        truth, is_wrong, right_ns = None, False, from_ms(self.every_ms) - wrong_ns

        def take(level: bool | None) -> bool:
            nonlocal truth
            truth = level
            return onward(None if level is None else level != is_wrong)

        def flip() -> None:
            nonlocal is_wrong
            is_wrong = not is_wrong
            if take(truth):
                scheduler.at(scheduler.now + (wrong_ns if is_wrong else right_ns), flip)

        scheduler.at(scheduler.now, flip)
        return take
