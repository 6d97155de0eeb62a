"""Chips on an I2C bus. Each chip has its own thread, so one that fails takes no other down."""

import errno
import importlib
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import ExitStack

from lineside_hal.errors import DeviceError
from lineside_hal.i2c import EREMOTEIO, I2cBus, I2cChip
from lineside_hal.linux.driver import denied, describe, is_denied
from lineside_hal.linux.pins import WiredPort
from lineside_hal.linux.polled import Connection, PinSetup, PolledDriver

# Bus drivers disagree on how to say that nobody acknowledged.
_NO_ANSWER = (EREMOTEIO, errno.ENXIO, errno.ENODEV)


def open_bus(number: int) -> I2cBus:
    from smbus2 import SMBus

    return SMBus(number)


class I2cDriver(PolledDriver):
    """Opens the bus for a chip's own code, and explains the bus's errors."""

    def __init__(
        self,
        name: str,
        place: str,
        ports: Sequence[WiredPort],
        *,
        bus: int,
        address: int,
        failures: Collection[str],
        connect: Callable[[I2cChip, Mapping[str, PinSetup]], Connection],
        probe: Callable[[I2cChip, Mapping[str, PinSetup]], str],
    ) -> None:
        def connect_on_bus(pins: Mapping[str, PinSetup], closing: ExitStack) -> Connection:
            opened = open_bus(bus)
            closing.callback(opened.close)
            return connect(I2cChip(opened, address), pins)

        def probe_on_bus(pins: Mapping[str, PinSetup]) -> str:
            opened = open_bus(bus)
            try:
                return probe(I2cChip(opened, address), pins)
            finally:
                opened.close()

        super().__init__(
            name,
            place,
            ports,
            event="i2c-error",
            failures=failures,
            connect=connect_on_bus,
            probe=probe_on_bus,
        )
        self._bus = bus

    def load(self) -> None:
        importlib.import_module("smbus2")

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
