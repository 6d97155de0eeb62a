"""A Pi's header through RPi.GPIO, for systems whose kernel is too old for gpiod.

It cannot tell that a line is in use or that an edge was lost, and a pulse's time is that of its callback.
"""

import time
from collections import deque
from typing import Any

from lineside_hal.errors import DeviceError
from lineside_hal.image import QUEUE_LIMIT
from lineside_hal.linux.driver import extra
from lineside_hal.linux.gpio import Edges, LineRequest
from lineside_hal.ports import Nanos

_USE_GPIOD = 'Set gpio = "gpiod" under [linux]'


class RpiLine:
    """A line that is set up through RPi.GPIO."""

    def __init__(self, gpio: Any, number: int, request: LineRequest) -> None:
        self._gpio = gpio
        self._number = number
        self._times: deque[Nanos] = deque()
        if request.mode == "output":
            gpio.setup(number, gpio.OUT, initial=request.level)
            return
        pulls = {"none": gpio.PUD_OFF, "pull-up": gpio.PUD_UP, "pull-down": gpio.PUD_DOWN}
        gpio.setup(number, gpio.IN, pull_up_down=pulls[request.bias])
        # Levels are polled, so that only a board with a pulse input depends on edge detection.
        if request.mode != "level":
            try:
                gpio.add_event_detect(
                    number, gpio.RISING if request.mode == "rising" else gpio.FALLING, self._edge
                )
            except RuntimeError:
                self.close()
                cause = f"RPi.GPIO cannot detect edges on GPIO{number}, as happens from kernel 6.6"
                raise DeviceError("gpio-error", cause, _USE_GPIOD) from None

    def fileno(self) -> None:
        return None

    def edges(self) -> Edges:
        times = [self._times.popleft() for _ in range(len(self._times))]
        return Edges(times)

    def read(self) -> bool:
        return bool(self._gpio.input(self._number))

    def write(self, level: bool) -> None:
        self._gpio.output(self._number, level)

    def close(self) -> None:
        self._gpio.cleanup(self._number)

    def _edge(self, _: int) -> None:
        # One more than a port holds, so that the port sees the loss.
        if len(self._times) <= QUEUE_LIMIT:
            self._times.append(time.monotonic_ns())


class RpiLines:
    """The lines of a Pi's header, through RPi.GPIO."""

    def load(self) -> None:
        try:
            self._gpio = extra("RPi.GPIO", "pi")
        except RuntimeError as error:
            raise _refusal(error) from None
        self._gpio.setwarnings(False)
        self._gpio.setmode(self._gpio.BCM)

    def inspect(self, pin: str) -> str:
        try:
            self._gpio.gpio_function(int(pin.removeprefix("GPIO")))
        except RuntimeError as error:
            raise _refusal(error) from None
        return "RPi.GPIO, which cannot see other users"

    def claim(self, pin: str, request: LineRequest) -> RpiLine:
        self.inspect(pin)
        return RpiLine(self._gpio, int(pin.removeprefix("GPIO")), request)


def _refusal(error: RuntimeError) -> DeviceError:
    fix = f"It works on a Pi 1 to 4, for the group gpio. {_USE_GPIOD}"
    return DeviceError("gpio-error", f"RPi.GPIO says: {str(error).rstrip('.!')}", fix)
