"""GPIO lines beyond a Raspberry Pi's header."""

import re
from collections.abc import Collection, Iterable, Mapping

from pydantic import Field

from lineside_boards.devices import Device, PinKind
from lineside_boards.devices.base.device import DriverContext
from lineside_hal.linux.driver import Driver
from lineside_hal.linux.gpio import GpioDriver

_LINE_NAME = r".*\D.*"
_OFFSET = r"0|[1-9][0-9]{0,3}"
"""It has no leading zero, so that 07 cannot pass for a line other than 7."""


class Gpio(Device):
    """GPIO lines beyond a Pi's header. A pin is an offset, as in `NAME.17`, or a name, as in `NAME.DI1`."""

    chip: str | None = Field(default=None, min_length=1)
    """The chip's label, as `gpiodetect` shows it. Without it, lines are found by name on any chip."""

    def pins(self) -> Mapping[str, PinKind]:
        return {}

    def unlisted_pins(self, wanted: Collection[str]) -> Mapping[str, PinKind]:
        # An offset means nothing without its chip.
        form = f"{_OFFSET}|{_LINE_NAME}" if self.chip else _LINE_NAME
        return {pin: PinKind.GPIO for pin in wanted if re.fullmatch(form, pin)}

    def unlisted_pin_forms(self) -> Iterable[str]:
        return ("LINE_NAME", "OFFSET") if self.chip else ("LINE_NAME",)

    def place(self) -> str:
        return f"GPIO chip {self.chip}" if self.chip else "GPIO lines by name"

    def drivers(self, context: DriverContext) -> Iterable[Driver]:
        logic_pins = [wired.logic_pins() for wired in context.ports]
        yield GpioDriver(context.name, self.place(), context.gpio_lines(self.chip), logic_pins)


DEVICE = Gpio
