"""Analogue inputs through the kernel's Industrial I/O drivers."""

from collections.abc import Mapping
from pathlib import Path

from pydantic import Field

from lineside_boards.devices import Connection, DeviceError, PinKind, PinSetup, PolledDevice

DEVICES = Path("/sys/bus/iio/devices")
_CHANNELS = 32
_EVENT = "iio-error"


class Iio(PolledDevice):
    """A converter that a kernel driver reads. Its pins are `NAME.0` and onwards, in volts."""

    EVENT = _EVENT

    device: str = Field(min_length=1)
    """The IIO device's name, its label, or its address on a bus, such as `1-0049`."""

    def pins(self) -> Mapping[str, PinKind]:
        return {str(channel): PinKind.ANALOG for channel in range(_CHANNELS)}

    def place(self) -> str:
        return f"IIO {self.device}"

    def open(self, pins: Mapping[str, PinSetup]) -> "_Converter":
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
        found = [folder for folder, names in folders.items() if self.device in names]
        if len(found) != 1:
            known = "; ".join(" or ".join(names[1:]) for names in folders.values())
            fix = f"Give one of: {known}" if known else "Load the converter's overlay or module"
            raise DeviceError(_EVENT, f"{len(found) or 'no'} IIO devices have that name", fix)
        return _Converter(found[0])

    def probe(self, pins: Mapping[str, PinSetup]) -> str:
        converter = self.open(pins)
        return ", ".join(f"{converter.measure(pin):.3f} V on {pin}" for pin in pins)


class _Converter(Connection):
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def measure(self, pin: str) -> float:
        """Return the volts. The scale is read each time, since another program can change the gain."""

        def attribute(name: str) -> float | None:
            texts = _text(self._folder, f"in_voltage{pin}_{name}") or _text(
                self._folder, f"in_voltage_{name}"
            )
            return float(texts[0]) if texts else None

        if (millivolts := attribute("input")) is not None:
            return millivolts / 1000
        raw, scale = attribute("raw"), attribute("scale")
        if raw is None or scale is None:
            cause = f"{self._folder.name} has no in_voltage{pin}_{'raw' if raw is None else 'scale'}"
            raise DeviceError(_EVENT, cause, "Check the channel's number, and the overlay's parameters")
        return (raw + (attribute("offset") or 0)) * scale / 1000


def _text(folder: Path, name: str) -> tuple[str, ...]:
    """Return an attribute's text, or nothing if there is no such attribute."""
    try:
        return ((folder / name).read_text().strip(),)
    except FileNotFoundError:
        return ()


DEVICE = Iio
