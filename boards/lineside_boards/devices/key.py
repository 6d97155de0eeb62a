"""A key from a file, and a number that no other start of the board will have."""

import secrets
import time
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path

from pydantic import Field

from lineside_boards.devices import Device, DeviceError, PinKind
from lineside_boards.devices.base.device import DriverContext
from lineside_boards.reading.key import read_key
from lineside_hal.image import Keyring
from lineside_hal.linux.driver import Driver, Report, describe
from lineside_hal.ports import SECOND

_START_BITS = 53
"""This is as many bits as JSON and the maintenance protocol carry exactly."""


class KeyFile(Device):
    """The key of a vital link. Its pin is `NAME`.

    The key is not in the board file, since anyone on a maintenance link may read that.
    """

    file: str = Field(default="/etc/lineside/link.key", min_length=1)
    """The file that holds the key."""

    def pins(self) -> Mapping[str, PinKind]:
        return {"": PinKind.KEY}

    def place(self) -> str:
        return self.file

    def drivers(self, context: DriverContext) -> Iterable[Driver]:
        (wired,) = context.ports
        yield KeyDriver(context.name, self.file, wired.port)


class KeyDriver(Driver):
    """Reads the key, and keeps posting the number of this start."""

    EVENT = "key-error"

    def __init__(self, name: str, file: str, port: Keyring) -> None:
        super().__init__(name, file, [port.spec.name])
        self._port = port
        self._file = Path(file)
        self._start = secrets.randbits(_START_BITS)

    def open(self, closing: ExitStack) -> None:
        self._port.secret = read_key(self._file)

    def serve(self, report: Report) -> None:
        self._port.post(self._start, time.monotonic_ns())

    def wait(self) -> None:
        self.wakeup.wait(self._port.spec.max_age_ns / 10 / SECOND)

    def probe(self) -> str:
        super().probe()
        return "holds a key"

    def explain(self, error: Exception) -> DeviceError:
        fix = "Copy link.key there, from the folder of `lineside bundle keygen`, and let this user read it"
        return DeviceError(self.EVENT, describe(error), fix)


DEVICE = KeyFile
