"""The kernel's watchdog. If the loop stops feeding it, the computer resets."""

import errno
import fcntl
import math
import os
import struct
from pathlib import Path

from lineside_hal.errors import DeviceError
from lineside_hal.linux.driver import denied, describe, is_denied
from lineside_hal.ports import SECOND, Nanos

CLASS = Path("/sys/class/watchdog")

_WDIOC_SETTIMEOUT = 0xC0045706
_EVENT = "watchdog-error"
_OR_NONE = 'or do without it: watchdog = "none" under [linux]'
_BUSY = DeviceError(
    _EVENT,
    "another program has the watchdog",
    f"Stop it. If it is systemd, set RuntimeWatchdogSec=0 in /etc/systemd/system.conf.d; {_OR_NONE}",
)


class KernelWatchdog:
    """The kernel's watchdog device. It is armed from the moment that it is opened."""

    def __init__(self, path: str, timeout_ns: Nanos) -> None:
        _require_watchdog(path)
        try:
            self._fd = os.open(path, os.O_WRONLY | os.O_CLOEXEC)
        except OSError as error:
            raise _explain(path, error) from None
        wanted_s = math.ceil(timeout_ns / SECOND)
        try:
            fcntl.ioctl(self._fd, _WDIOC_SETTIMEOUT, struct.pack("i", wanted_s))
        except OSError as error:
            self.disarm()
            cause = f"it refuses a timeout of {wanted_s} s: {describe(error)}"
            raise DeviceError(_EVENT, cause, f"Change watchdog_s, {_OR_NONE}") from None

    def feed(self) -> None:
        os.write(self._fd, b"\0")

    def disarm(self) -> None:
        """Stop the watchdog after an orderly stop. After any other exit it goes on, and resets the board."""
        os.write(self._fd, b"V")
        os.close(self._fd)


def probe(path: str) -> str:
    """Check that the watchdog can be used. Opening it would arm it, so this only looks."""
    name = _require_watchdog(path)
    if not os.access(path, os.W_OK):
        raise denied(_EVENT, path, "watchdog")
    state = CLASS / name / "state"
    if state.exists() and state.read_text().strip() == "active":
        raise _BUSY
    return "is free"


def _require_watchdog(path: str) -> str:
    """Return its name in sysfs. A mistyped path must not get written to."""
    name = Path(path).resolve().name
    name = "watchdog0" if name == "watchdog" else name
    if not (Path(path).is_char_device() and (CLASS / name).is_dir()):
        fix = f"Load its module, or softdog (on a Pi, add dtparam=watchdog=on to config.txt), {_OR_NONE}"
        raise DeviceError(_EVENT, "there is no such watchdog", fix)
    return name


def _explain(path: str, error: OSError) -> DeviceError:
    if is_denied(error):
        return denied(_EVENT, path, "watchdog")
    return _BUSY if error.errno == errno.EBUSY else DeviceError(_EVENT, describe(error))
