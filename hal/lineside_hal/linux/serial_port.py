"""A serial port, or any URL that pyserial knows."""

import errno
import io
from contextlib import ExitStack

import serial

from lineside_hal.errors import DeviceError
from lineside_hal.image import Link
from lineside_hal.linux.driver import LinkDriver, Report, denied, is_denied

POLL_S = 0.01
"""For a URL that has no descriptor to wait on."""


class SerialDriver(LinkDriver):
    EVENT = "serial-lost"

    def __init__(self, name: str, url: str, baud: int, port: Link) -> None:
        super().__init__(name, url, port)
        self._baud = baud

    def open(self, closing: ExitStack) -> None:
        self.outbox.clear()
        self._serial = serial.serial_for_url(self.place, baudrate=self._baud, timeout=0, exclusive=True)
        closing.callback(self._serial.close)
        self._fds: list[int] = []
        try:
            self._fds = [self._serial.fileno()]
            self._serial.write_timeout = 0
        except io.UnsupportedOperation:
            pass

    def serve(self, report: Report) -> None:
        if data := self._serial.read(4096):
            self.port.post(data)
        if self.outbox and (not self._fds or self.bell.wait(0, writers=self._fds)):
            data = self.outbox.popleft()
            if rest := data[self._serial.write(data) :]:
                self.outbox.appendleft(rest)

    def wait(self) -> None:
        self.bell.wait(1 if self._fds else POLL_S, self._fds, self._fds if self.outbox else ())

    def explain(self, error: Exception) -> DeviceError:
        number = getattr(error, "errno", None)
        if is_denied(error):
            return denied(self.EVENT, self.place, "dialout")
        if number in (errno.EAGAIN, errno.EBUSY):
            return DeviceError(self.EVENT, "another program has the port", "Stop it, or choose another port")
        fix = "Plug the adapter in. Name it under /dev/serial/by-id, as its ttyUSB number changes"
        if self.place == "/dev/serial0":
            fix = "On a Pi, turn the serial port on and its login shell off, in raspi-config"
        cause = "there is no such port" if number == errno.ENOENT else str(error)
        return DeviceError(self.EVENT, cause, "" if "://" in self.place else fix)
