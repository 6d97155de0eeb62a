"""A PWM output through sysfs."""

import os
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from pydantic import Field

from lineside_boards.devices import Device, DeviceError, PinKind
from lineside_boards.devices.base.device import DriverContext
from lineside_hal.image import Output
from lineside_hal.linux.driver import Driver, Report, denied, is_denied
from lineside_hal.ports import SECOND

CHIPS = Path("/sys/class/pwm")
REFRESH_S = 0.25
_UDEV_WAIT_S = 1


class Pwm(Device):
    """A channel of a PWM chip. Its pin is `NAME`."""

    chip: str = Field(default="pwmchip0", min_length=1)
    """The chip's name in `/sys/class/pwm`, or the name of its parent device, which does not change."""
    channel: int = Field(default=0, ge=0, le=255)
    """The number of the channel on that chip."""
    frequency_hz: float = Field(ge=1, le=1_000_000)
    """The frequency of the pulses."""

    def pins(self) -> Mapping[str, PinKind]:
        return {"": PinKind.PWM}

    def place(self) -> str:
        return f"PWM {self.chip} channel {self.channel}"

    def drivers(self, context: DriverContext) -> Iterable[Driver]:
        (wired,) = context.ports
        yield PwmDriver(context.name, self, wired.port, active_low=wired.active_low)


class PwmDriver(Driver):
    """Writes the duty cycle at each change, and checks it at intervals."""

    EVENT = "pwm-error"

    def __init__(self, name: str, device: Pwm, port: Output, *, active_low: bool) -> None:
        super().__init__(name, device.place(), [port.spec.name])
        self._port = port
        self._chip = device.chip
        self._channel = device.channel
        self._period_ns = round(SECOND / device.frequency_hz)
        self._active_low = active_low
        port.drive = lambda _: self.wakeup.wake()

    def probe(self) -> str:
        chip = self._find()
        if not os.access(chip / "export", os.W_OK):
            raise denied(self.EVENT, chip, "gpio")
        return f"{chip.name} has that channel"

    def open(self, closing: ExitStack) -> None:
        chip = self._find()
        self._folder = chip / f"pwm{self._channel}"
        if not self._folder.exists():
            (chip / "export").write_text(str(self._channel))
            # udev gives the new files to the group a moment after they appear.
            deadline = time.monotonic() + _UDEV_WAIT_S
            while not os.access(self._folder / "enable", os.W_OK) and time.monotonic() < deadline:
                time.sleep(0.02)
        # The kernel refuses a duty longer than the period, even for the moment between two writes.
        if int(self._get("duty_cycle")) > self._period_ns:
            self._set("duty_cycle", self._duty_ns())
        self._set("period", self._period_ns)
        self._set("polarity", "normal")
        self._apply()
        # It stays enabled at the safe duty, since a disabled PWM may rest at either level.
        closing.callback(self._apply)

    def serve(self, report: Report) -> None:
        self._apply()

    def wait(self) -> None:
        self.wakeup.wait(REFRESH_S)

    def explain(self, error: Exception) -> DeviceError:
        if is_denied(error):
            return denied(self.EVENT, CHIPS / self._chip, "gpio")
        fix = "Check that the chip can make that frequency, and that no kernel driver uses the channel"
        return DeviceError(self.EVENT, super().explain(error).cause, fix)

    def _find(self) -> Path:
        chips = {chip: (chip / "device").resolve().name for chip in sorted(CHIPS.glob("pwmchip*"))}
        chip = next((chip for chip, parent in chips.items() if self._chip in (chip.name, parent)), None)
        if chip is None:
            known = "; ".join(f"{chip.name} or {parent}" for chip, parent in chips.items())
            fix = "On a Pi, add dtoverlay=pwm to /boot/firmware/config.txt and reboot"
            raise DeviceError(
                self.EVENT, "there is no such PWM chip", f"Give one of: {known}" if known else fix
            )
        if self._channel >= (count := int((chip / "npwm").read_text())):
            raise DeviceError(self.EVENT, f"{chip.name} has only the channels 0 to {count - 1}")
        return chip

    def _duty_ns(self) -> int:
        duty: float = self._port.committed
        return round(self._period_ns * (1 - duty if self._active_low else duty))

    def _apply(self) -> None:
        self._set("duty_cycle", self._duty_ns())
        self._set("enable", 1)

    def _get(self, name: str) -> str:
        return (self._folder / name).read_text().strip()

    def _set(self, name: str, value: object) -> None:
        if self._get(name) != str(value):
            (self._folder / name).write_text(str(value))


DEVICE = Pwm
