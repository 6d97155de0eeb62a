"""Register-level models of the I2C chips, so that their real drivers run without hardware.

They are written from the datasheets and share no constant with the drivers.
"""

import errno
import os
import threading
from collections.abc import Callable
from typing import Protocol

from lineside_hal.ports import MS, SECOND, Nanos

_EREMOTEIO = 121


class Chip(Protocol):
    def write(self, register: int, data: bytes) -> None: ...

    def read(self, register: int, count: int) -> bytes: ...


class SimI2cBus:
    def __init__(self, chips: dict[int, Chip]) -> None:
        self.chips = chips
        """By address. A transfer to any other fails as it does on a Raspberry Pi."""
        self.jammed = False
        """Every transfer fails with EIO, as when SDA is held low."""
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

    def _chip(self, address: int) -> Chip:
        chip = self.chips.get(address)
        if chip is None or self.jammed:
            number = errno.EIO if self.jammed else _EREMOTEIO
            raise OSError(number, os.strerror(number))
        return chip


class Ads1115Model:
    """In single-shot mode, which is how it powers up."""

    _FULL_SCALE_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
    _SAMPLES_PER_S = (8, 16, 32, 64, 128, 250, 475, 860)
    _DIFFERENTIAL = ((0, 1), (0, 3), (1, 3), (2, 3))

    def __init__(self, clock: Callable[[], Nanos]) -> None:
        self.volts = [0.0] * 4
        self.stuck = False
        """No conversion ends."""
        self._clock = clock
        self.reset()

    def reset(self) -> None:
        self._registers = [0x0000, 0x0583, 0x8000, 0x7FFF]
        self._converting: tuple[int, Nanos] | None = None

    def code(self, config: int) -> int:
        """What a conversion with that configuration gives."""
        mux, volts = config >> 12 & 7, self.volts
        plus, minus = (volts[mux - 4], 0) if mux >= 4 else (volts[pin] for pin in self._DIFFERENTIAL[mux])
        code = round((plus - minus) / self._FULL_SCALE_V[config >> 9 & 7] * 32768)
        return max(-32768, min(32767, code)) & 0xFFFF

    def write(self, register: int, data: bytes) -> None:
        self._catch_up()
        word = int.from_bytes(data)
        if register == 1:
            self._registers[1] = word & 0x7FFF
            if word & 0x8000 and self._converting is None:
                self._converting = word, self._clock() + SECOND // self._SAMPLES_PER_S[word >> 5 & 7]
        elif register:
            self._registers[register] = word

    def read(self, register: int, count: int) -> bytes:
        self._catch_up()
        idle = 0x8000 if register == 1 and self._converting is None else 0
        return (self._registers[register] | idle).to_bytes(2)[:count]

    def _catch_up(self) -> None:
        if self._converting and self._clock() >= self._converting[1] and not self.stuck:
            self._registers[0], self._converting = self.code(self._converting[0]), None


class Mcp23017Model:
    """Interrupts are not modelled. An input that nothing drives or pulls up reads low."""

    _ORDER = (
        "IODIR",
        "IPOL",
        "GPINTEN",
        "DEFVAL",
        "INTCON",
        "IOCON",
        "GPPU",
        "INTF",
        "INTCAP",
        "GPIO",
        "OLAT",
    )

    def __init__(self) -> None:
        self.driven: dict[int, bool] = {}
        """What the circuit puts on each pin, by bit."""
        self.reset()

    def reset(self) -> None:
        self._words = dict.fromkeys(self._ORDER, 0) | {"IODIR": 0xFFFF}

    def level(self, bit: int) -> bool:
        if not self._words["IODIR"] >> bit & 1:
            return bool(self._words["OLAT"] >> bit & 1)
        return self.driven.get(bit, bool(self._words["GPPU"] >> bit & 1))

    def write(self, register: int, data: bytes) -> None:
        for address, byte in enumerate(data, register):
            name, shift = self._decode(address)
            name = "OLAT" if name == "GPIO" else name
            if name == "IOCON":
                self._words[name] = byte << 8 | byte
            elif name:
                self._words[name] = self._words[name] & ~(0xFF << shift) | byte << shift

    def read(self, register: int, count: int) -> bytes:
        levels = sum(self.level(bit) << bit for bit in range(16))
        words = self._words | {"GPIO": levels ^ (self._words["IPOL"] & self._words["IODIR"]), "": 0}
        places = map(self._decode, range(register, register + count))
        return bytes(words[name] >> shift & 0xFF for name, shift in places)

    def _decode(self, address: int) -> tuple[str, int]:
        """IOCON.BANK chooses between interleaved and separate registers for the two ports."""
        banked = self._words["IOCON"] & 0x80
        index, port = (address & 0x0F, address >> 4) if banked else divmod(address, 2)
        return self._ORDER[index] if index < len(self._ORDER) else "", 8 * port


class Lm75Model:
    def __init__(self, clock: Callable[[], Nanos]) -> None:
        self.celsius = 20.0
        self._clock = clock
        self.reset()

    def reset(self) -> None:
        self._registers = [b"\0\0", b"\0", b"\x4b\0", b"\x50\0"]
        self._first_result_at = self._clock() + 100 * MS

    def code(self) -> int:
        """Nine bits. The datasheet leaves the other seven undefined."""
        return (round(2 * max(-128, min(127.5, self.celsius))) << 7 | 0x55) & 0xFFFF

    def write(self, register: int, data: bytes) -> None:
        if register:
            self._registers[register] = data
        if register == 1:
            self._first_result_at = self._clock() + 100 * MS

    def read(self, register: int, count: int) -> bytes:
        if not self._registers[1][0] & 1 and self._clock() >= self._first_result_at:
            self._registers[0] = self.code().to_bytes(2)
        return (2 * self._registers[register])[:count]
