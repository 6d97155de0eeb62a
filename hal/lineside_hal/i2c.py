"""An I2C chip as its driver reaches it, on a real bus or on a simulated one."""

import time
from collections.abc import Callable
from typing import Literal, Protocol

EREMOTEIO = 121
"""The errno with which a Raspberry Pi says that no chip acknowledged. Only Linux has a name for it."""


class I2cBus(Protocol):
    """A part of `smbus2.SMBus`. A word travels low byte first, and a failed transfer raises OSError."""

    def read_word_data(self, address: int, register: int, /) -> int: ...

    def write_word_data(self, address: int, register: int, word: int, /) -> None: ...

    def read_byte_data(self, address: int, register: int, /) -> int: ...

    def write_byte_data(self, address: int, register: int, byte: int, /) -> None: ...

    def close(self) -> None: ...


class I2cChip:
    """The registers of one chip on an I2C bus. A failed transfer raises OSError.

    A word travels high byte first, unless `order` says otherwise.
    """

    def __init__(self, bus: I2cBus, address: int, sleep: Callable[[float], object] = time.sleep) -> None:
        self._bus = bus
        self._address = address
        self._sleep = sleep

    def read_byte(self, register: int) -> int:
        return self._bus.read_byte_data(self._address, register)

    def write_byte(self, register: int, byte: int) -> None:
        self._bus.write_byte_data(self._address, register, byte)

    def read_word(
        self, register: int, *, signed: bool = False, order: Literal["big", "little"] = "big"
    ) -> int:
        as_sent = self._bus.read_word_data(self._address, register).to_bytes(2, "little")
        return int.from_bytes(as_sent, order, signed=signed)

    def write_word(self, register: int, word: int, *, order: Literal["big", "little"] = "big") -> None:
        as_sent = word.to_bytes(2, order)
        self._bus.write_word_data(self._address, register, int.from_bytes(as_sent, "little"))

    def sleep(self, seconds: float) -> None:
        """Give the chip time to work. For a simulated chip, only virtual time passes."""
        self._sleep(seconds)
