"""The far side of the virtual devices: what would be wires and silicon on a bench."""

import os
import time
from collections.abc import Mapping
from pathlib import Path

from lineside_hal.i2c import I2cBus, I2cChip
from lineside_hal.linux.gpio import Edges, LineRequest
from lineside_hal.ports import MS, Nanos
from lineside_hal.sim.chips import ChipModel

_OUTPUT_POLL_NS = 10 * MS


class _Polled:
    """Lines that must be polled, since neither gpio-sim nor i2c-stub tells the outside of a change."""

    def fileno(self) -> None:
        return None

    def edges(self) -> Edges:
        return Edges(())

    def load(self) -> None:
        """They need no library."""

    def inspect(self, pin: str) -> str:
        return "the virtual machine"


class SimLine(_Polled):
    """The outside of one gpio-sim line."""

    def __init__(self, chip: Path, offset: int | str) -> None:
        self._pull = chip / f"sim_gpio{offset}/pull"
        self._value = os.open(self._pull.with_name("value"), os.O_RDONLY)

    def read(self) -> bool:
        return os.pread(self._value, 1, 0) == b"1"

    def write(self, level: bool) -> None:
        self._pull.write_bytes(b"pull-up" if level else b"pull-down")

    def close(self) -> None:
        os.close(self._value)


class SimChip(_Polled):
    """The outside of a gpio-sim chip."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def claim(self, pin: str, request: LineRequest) -> SimLine:
        return SimLine(self._folder, pin)


class StubChip(_Polled):
    """An address on i2c-stub, which a model makes behave like its chip. Its logic pins act as lines."""

    def __init__(self, bus: I2cBus, address: int, model: ChipModel) -> None:
        self._stub = I2cChip(bus, address)
        self._model = model
        self._outputs: Mapping[str, bool] = {}
        self._read_at: Nanos = 0

    def claim(self, pin: str, request: LineRequest) -> "_StubPin":
        return _StubPin(self, pin.removeprefix(line_name("")))

    def set(self, pin: str, value: float) -> None:
        """Put a value on one of the chip's inputs."""
        self._model.set_pin(pin, value)
        self.refresh()

    def refresh(self) -> None:
        """Put the chip's results where the board will look for them."""
        self._model.write_stub(self._stub)

    def output(self, pin: str) -> bool:
        if (now := time.monotonic_ns()) - self._read_at >= _OUTPUT_POLL_NS:
            self._outputs, self._read_at = self._model.read_stub(self._stub), now
        return self._outputs.get(pin, False)


class _StubPin(_Polled):
    def __init__(self, chip: StubChip, pin: str) -> None:
        self._chip = chip
        self._pin = pin

    def read(self) -> bool:
        return self._chip.output(self._pin)

    def write(self, level: bool) -> None:
        self._chip.set(self._pin, level)

    def close(self) -> None:
        """The rig closes the bus."""


def line_name(pin: str) -> str:
    """Return a stub chip's pin as the name of a GPIO line. A pin may be called "" or "07", but no line."""
    return f"pin {pin}"


def duty_cycle(chip: str) -> float:
    """Return the duty cycle of a PWM chip's first channel. It is 0 until a board has enabled the channel."""
    for folder in Path("/sys/bus/i2c/devices", chip).glob("pwm/*/pwm0"):
        enabled, duty_ns, period_ns = (
            int((folder / name).read_text()) for name in ("enable", "duty_cycle", "period")
        )
        return duty_ns / period_ns if enabled else 0.0
    return 0.0
