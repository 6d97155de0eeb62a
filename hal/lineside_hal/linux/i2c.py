"""Ports on I2C chips. Each chip has its own thread, so one that fails takes no other down."""

import errno
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from contextlib import closing as closed

from smbus2 import SMBus

from lineside_hal.chips import ads1115, mcp23017
from lineside_hal.chips.bus import I2cBus
from lineside_hal.chips.lm75 import Lm75
from lineside_hal.errors import DeviceError
from lineside_hal.linux.driver import Driver, Report, denied, describe, is_denied
from lineside_hal.linux.pins import AnalogPin, Share

EXPANDER_POLL_S = 0.05

# Bus drivers disagree on how to say that nobody acknowledged. A Pi's says EREMOTEIO, 121.
_NO_ANSWER = (errno.EREMOTEIO, errno.ENXIO, errno.ENODEV)


class _ChipDriver(Driver):
    EVENT = "i2c-error"

    def __init__(self, name: str, place: str, bus: int, address: int, ports: Sequence[str]) -> None:
        super().__init__(name, place, ports)
        self._bus = bus
        self._address = address

    def _connect(self, closing: ExitStack) -> I2cBus:
        return closing.enter_context(closed(SMBus(self._bus)))

    def probe(self) -> str:
        with ExitStack() as closing:
            self._connect(closing).read_word_data(self._address, 0)
        return "answers"

    def explain(self, error: Exception) -> DeviceError:
        number, path = getattr(error, "errno", None), f"/dev/i2c-{self._bus}"
        if is_denied(error):
            return denied(self.EVENT, path, "i2c")
        if number == errno.ENOENT:
            overlay = "dtparam=i2c_arm=on" if self._bus == 1 else f"dtoverlay=i2c{self._bus}"
            fix = (
                f"On a Pi, add {overlay} to /boot/firmware/config.txt and reboot. Then: sudo modprobe i2c-dev"
            )
            return DeviceError(self.EVENT, f"there is no {path}", fix)
        if number == errno.EBUSY:
            fix = "Remove the overlay that binds it, or read the chip through that driver as an iio device"
            return DeviceError(self.EVENT, "a kernel driver has that address", fix)
        if number in _NO_ANSWER:
            fix = f"Check its supply and address pins. To list what answers: i2cdetect -y {self._bus}"
            return DeviceError("i2c-no-answer", f"nothing answers at that address (errno {number})", fix)
        fix = "Check SDA and SCL for a short, missing pull-ups or too long a cable"
        return DeviceError(self.EVENT, f"a transfer failed: {describe(error)}", fix)


class Ads1115Driver(_ChipDriver):
    def __init__(
        self,
        name: str,
        place: str,
        bus: int,
        address: int,
        channels: Mapping[int, AnalogPin],
        *,
        range_v: float,
        rate: int,
    ) -> None:
        super().__init__(name, place, bus, address, [pin.port.spec.name for pin in channels.values()])
        self._channels = channels
        self._settings = range_v, rate
        self._due_s = 0.0

    def open(self, closing: ExitStack) -> None:
        self._chip = ads1115.Ads1115(self._connect(closing), self._address, *self._settings)

    def serve(self, report: Report) -> None:
        self._due_s = time.monotonic() + min(pin.interval_s for pin in self._channels.values())
        for channel, pin in self._channels.items():
            pin.post(self._chip.read_volts(channel, time.sleep), time.monotonic_ns())

    def wait(self) -> None:
        self.bell.wait(self._due_s - time.monotonic())


class Lm75Driver(_ChipDriver):
    def __init__(self, name: str, place: str, bus: int, address: int, pin: AnalogPin) -> None:
        super().__init__(name, place, bus, address, [pin.port.spec.name])
        self._pin = pin

    def open(self, closing: ExitStack) -> None:
        self._chip = Lm75(self._connect(closing), self._address)
        self._chip.start(time.sleep)

    def serve(self, report: Report) -> None:
        self._pin.post(self._chip.read_celsius(), time.monotonic_ns())

    def wait(self) -> None:
        self.bell.wait(self._pin.interval_s)


class Mcp23017Driver(_ChipDriver):
    def __init__(self, name: str, place: str, bus: int, address: int, shares: Sequence[Share]) -> None:
        super().__init__(name, place, bus, address, [share.logic.name for share in shares])
        self._inputs = [share for share in shares if share.logic.is_input]
        pins = [(mcp23017.bit_of(pin), logic, bit) for logic, own in shares for bit, pin in own.items()]
        self._outputs = [pin for pin in pins if not pin[1].is_input]
        self._pull_ups = sum(1 << pin for pin, logic, _ in pins if logic.bias == "pull-up")
        self._written = 0
        for share in shares:
            share.logic.on_change(self.bell.ring)

    def probe(self) -> str:
        self._refuse_pull_downs()
        return super().probe()

    def open(self, closing: ExitStack) -> None:
        self._refuse_pull_downs()
        for share in self._inputs:
            closing.callback(share.forget)
        self._chip = mcp23017.Mcp23017(self._connect(closing), self._address)
        self._written = self._wanted()
        self._chip.configure(sum(1 << pin for pin, _, _ in self._outputs), self._pull_ups, self._written)
        # The chip keeps its levels after this process ends, so the safe ones must reach it.
        closing.callback(self._write)

    def serve(self, report: Report) -> None:
        self._write()
        word, at = self._chip.read(), time.monotonic_ns()
        for logic, pins in self._inputs:
            logic.sense({bit: bool(word >> mcp23017.bit_of(pin) & 1) for bit, pin in pins.items()}, at)

    def wait(self) -> None:
        self.bell.wait(EXPANDER_POLL_S)

    def _wanted(self) -> int:
        return sum(logic.level(bit) << pin for pin, logic, bit in self._outputs)

    def _write(self) -> None:
        if (levels := self._wanted()) != self._written:
            self._chip.write(levels)
            self._written = levels

    def _refuse_pull_downs(self) -> None:
        for logic, _ in self._inputs:
            if logic.bias == "pull-down":
                cause = f"{logic.name} asks for a pull-down, which an MCP23017 lacks"
                raise DeviceError(self.EVENT, cause, "Fit a resistor, and remove that bias")
