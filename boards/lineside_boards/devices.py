"""The chips, cards and serial ports that a board file can name, and the pins that each offers."""

from abc import abstractmethod
from enum import Enum
from typing import ClassVar

from pydantic import Field, field_validator

from lineside_firmware.runtime import Params


class PinKind(Enum):
    GPIO = "a GPIO line"
    EXPANDER = "an expander pin"
    ANALOG = "an analogue input"
    AUDIO_IN = "an audio input"
    AUDIO_OUT = "an audio output"
    SERIAL = "a serial port"


HEADER = {f"GPIO{number}": PinKind.GPIO for number in range(28)}
"""The lines on a Raspberry Pi's header."""


class Device(Params):
    @abstractmethod
    def pins(self, name: str) -> dict[str, PinKind]: ...

    @abstractmethod
    def place(self) -> str:
        """Where it is. No two devices may be in one place."""

    def header_pins(self) -> tuple[str, ...]:
        """The header lines that it takes up."""
        return ()


class _I2c(Device):
    ADDRESSES: ClassVar[range]

    bus: int = Field(default=1, ge=0, le=255)
    address: int

    @field_validator("address")
    @classmethod
    def _can_be_strapped(cls, address: int) -> int:
        if address not in cls.ADDRESSES:
            raise ValueError(f"found {address:#x}; allowed: {cls.ADDRESSES[0]:#x} to {cls.ADDRESSES[-1]:#x}")
        return address

    def place(self) -> str:
        return f"I2C bus {self.bus} address {self.address:#04x}"

    def header_pins(self) -> tuple[str, ...]:
        return {0: ("GPIO0", "GPIO1"), 1: ("GPIO2", "GPIO3")}.get(self.bus, ())


class Ads1115(_I2c):
    ADDRESSES = range(0x48, 0x4C)
    address: int = 0x48

    def pins(self, name: str) -> dict[str, PinKind]:
        return {f"{name}.{channel}": PinKind.ANALOG for channel in range(4)}


class Mcp23017(_I2c):
    ADDRESSES = range(0x20, 0x28)
    address: int = 0x20

    def pins(self, name: str) -> dict[str, PinKind]:
        return {f"{name}.{bank}{bit}": PinKind.EXPANDER for bank in "AB" for bit in range(8)}


class Lm75(_I2c):
    ADDRESSES = range(0x48, 0x50)
    address: int = 0x48

    def pins(self, name: str) -> dict[str, PinKind]:
        return {name: PinKind.ANALOG}


class Alsa(Device):
    card: str = Field(min_length=1)
    inputs: int = Field(default=2, ge=0, le=32)
    outputs: int = Field(default=2, ge=0, le=32)

    def pins(self, name: str) -> dict[str, PinKind]:
        inputs = {f"{name}.in{channel}": PinKind.AUDIO_IN for channel in range(self.inputs)}
        return inputs | {f"{name}.out{channel}": PinKind.AUDIO_OUT for channel in range(self.outputs)}

    def place(self) -> str:
        return f"ALSA {self.card}"


class SerialPort(Device):
    url: str = Field(min_length=1)
    baud: int = Field(default=9600, ge=300, le=4_000_000)

    def pins(self, name: str) -> dict[str, PinKind]:
        return {name: PinKind.SERIAL}

    def place(self) -> str:
        return self.url

    def header_pins(self) -> tuple[str, ...]:
        return ("GPIO14", "GPIO15") if self.url == "/dev/serial0" else ()


DEVICES: dict[str, type[Device]] = {
    "ads1115": Ads1115,
    "alsa": Alsa,
    "lm75": Lm75,
    "mcp23017": Mcp23017,
    "serial": SerialPort,
}
