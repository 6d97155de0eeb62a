"""What the drivers need of an I2C bus."""

from typing import Protocol


class I2cBus(Protocol):
    """A part of `smbus2.SMBus`. A word travels low byte first, and a failed transfer raises OSError."""

    def read_word_data(self, address: int, register: int, /) -> int: ...

    def write_word_data(self, address: int, register: int, word: int, /) -> None: ...

    def read_byte_data(self, address: int, register: int, /) -> int: ...

    def write_byte_data(self, address: int, register: int, byte: int, /) -> None: ...


def swapped(word: int) -> int:
    """For a chip that sends its high byte first."""
    return (word & 0xFF) << 8 | word >> 8


def signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word
