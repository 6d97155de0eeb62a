"""A simulated I2C bus, on which the real drivers of chips run against register-level models."""

import errno
import os
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from lineside_hal.i2c import EREMOTEIO, I2cChip
from lineside_hal.ports import Nanos, from_s


class ChipModel(ABC):
    """A register-level model of an I2C chip.

    Write it from the datasheet, and share no constant with the driver, so that a slip in one shows.

    The kernel rig has no real chips. There the driver talks to a stub, which is a plain bank of registers,
    and the model makes the stub behave like the chip.
    """

    @abstractmethod
    def read(self, register: int, count: int) -> bytes:
        """Return the bytes that the chip sends when that many are read from a register."""

    @abstractmethod
    def write(self, register: int, data: bytes) -> None:
        """Take the bytes that are written to a register."""

    @abstractmethod
    def set_pin(self, pin: str, value: float) -> None:
        """Put a value on an input, in the unit that the driver reads. A logic level is true or false."""

    @abstractmethod
    def write_stub(self, stub: I2cChip) -> None:
        """Write the chip's present results into the stub.

        It is called at each change of an input, and every 10 ms if the chip has analogue pins.
        """

    def read_stub(self, stub: I2cChip) -> Mapping[str, bool]:
        """Return the level that the driver has set in the stub for each logic output."""
        return {}


class SimI2cBus:
    """An I2C bus with models in place of chips."""

    def __init__(self, chips: dict[int, ChipModel]) -> None:
        self.chips = chips
        """The model at each address. A transfer to any other address fails as it does on a Raspberry Pi."""
        self.jammed = False
        """Whether every transfer fails with EIO, as when SDA is held low."""
        self._lock = threading.Lock()

    def read_word_data(self, address: int, register: int) -> int:
        with self._lock:
            return int.from_bytes(self._chip(address).read(register, 2), "little")

    def write_word_data(self, address: int, register: int, word: int) -> None:
        with self._lock:
            self._chip(address).write(register, word.to_bytes(2, "little"))

    def read_byte_data(self, address: int, register: int) -> int:
        with self._lock:
            return self._chip(address).read(register, 1)[0]

    def write_byte_data(self, address: int, register: int, byte: int) -> None:
        with self._lock:
            self._chip(address).write(register, bytes([byte]))

    def close(self) -> None:
        """The chips keep their state, as real ones do."""

    def _chip(self, address: int) -> ChipModel:
        chip = self.chips.get(address)
        if chip is None or self.jammed:
            number = errno.EIO if self.jammed else EREMOTEIO
            raise OSError(number, os.strerror(number))
        return chip


class SimulatedChip(I2cChip):
    """A model alone on a simulated bus, in virtual time, for testing a driver without hardware."""

    def __init__(self, make_model: Callable[[Callable[[], Nanos]], ChipModel | None]) -> None:
        """`make_model` is a device's `chip_model` method."""
        self._now: Nanos = 0
        if (model := make_model(lambda: self._now)) is None:
            raise ValueError("the device has no model of its chip")
        self.model = model
        super().__init__(SimI2cBus({0: model}), address=0, sleep=self._advance)

    def _advance(self, seconds: float) -> None:
        self._now += from_s(seconds)
