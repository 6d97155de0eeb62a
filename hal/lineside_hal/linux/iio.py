"""Analogue inputs through the kernel's Industrial I/O drivers."""

import time
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path

from lineside_hal.errors import DeviceError
from lineside_hal.linux.driver import Driver, Report
from lineside_hal.linux.pins import AnalogPin

DEVICES = Path("/sys/bus/iio/devices")


class IioDriver(Driver):
    EVENT = "iio-error"

    def __init__(self, name: str, place: str, device: str, channels: Mapping[int, AnalogPin]) -> None:
        super().__init__(name, place, (pin.port.spec.name for pin in channels.values()))
        self._device = device
        self._channels = channels

    def open(self, closing: ExitStack) -> None:
        # The numbers depend on the order of probing, so a name or the parent's bus address is steadier.
        folders = {
            folder: (
                folder.name,
                folder.resolve().parent.name,
                *_text(folder, "name"),
                *_text(folder, "label"),
            )
            for folder in sorted(DEVICES.glob("iio:device*"))
        }
        found = [folder for folder, names in folders.items() if self._device in names]
        if len(found) != 1:
            known = "; ".join(" or ".join(names[1:]) for names in folders.values())
            fix = f"Give one of: {known}" if known else "Load the converter's overlay or module"
            raise DeviceError(self.EVENT, f"{len(found) or 'no'} IIO devices have that name", fix)
        self._folder = found[0]

    def serve(self, report: Report) -> None:
        for channel, pin in self._channels.items():
            pin.post(self._volts(channel), time.monotonic_ns())

    def wait(self) -> None:
        self.bell.wait(min(pin.interval_s for pin in self._channels.values()))

    def probe(self) -> str:
        super().probe()
        return ", ".join(f"{self._volts(channel):.3f} V on {channel}" for channel in self._channels)

    def _volts(self, channel: int) -> float:
        """The scale is read each time, since another program can change the gain."""

        def attribute(name: str) -> float | None:
            texts = _text(self._folder, f"in_voltage{channel}_{name}") or _text(
                self._folder, f"in_voltage_{name}"
            )
            return float(texts[0]) if texts else None

        if (millivolts := attribute("input")) is not None:
            return millivolts / 1000
        raw, scale = attribute("raw"), attribute("scale")
        if raw is None or scale is None:
            cause = f"{self._folder.name} has no in_voltage{channel}_{'raw' if raw is None else 'scale'}"
            raise DeviceError(self.EVENT, cause, "Check the channel's number, and the overlay's parameters")
        return (raw + (attribute("offset") or 0)) * scale / 1000


def _text(folder: Path, name: str) -> tuple[str, ...]:
    """An attribute's text, or nothing if there is no such attribute."""
    try:
        return ((folder / name).read_text().strip(),)
    except FileNotFoundError:
        return ()
