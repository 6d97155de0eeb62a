"""MCP23017: sixteen logic pins (Microchip DS20001952). In a word, A0 is bit 0 and B7 is bit 15."""

from lineside_hal.chips.bus import I2cBus
from lineside_hal.errors import DeviceError

IODIR, IPOL, GPINTEN, DEFVAL, IOCON, GPPU, GPIO, OLAT = 0x00, 0x02, 0x04, 0x06, 0x0A, 0x0C, 0x12, 0x14
_IOCON_IN_BANK_1 = 0x05

_MARK = 0xA55A
"""Kept in DEFVAL, which only interrupts use. A reset clears it, along with the outputs and pull-ups."""


def bit_of(pin: str) -> int:
    """For a name such as "B3"."""
    return 8 * "AB".index(pin[0]) + int(pin[1])


class Mcp23017:
    def __init__(self, bus: I2cBus, address: int) -> None:
        self._bus = bus
        self._address = address

    def configure(self, outputs: int, pull_ups: int, levels: int) -> None:
        # Another program may have left the other register map. In this one, the write is harmless.
        self._bus.write_byte_data(self._address, _IOCON_IN_BANK_1, 0)
        self._bus.write_byte_data(self._address, IOCON, 0)
        # The mark goes first, so that it covers the rest. The levels go before the pins drive them.
        settings = {DEFVAL: _MARK, GPINTEN: 0, IPOL: 0, GPPU: pull_ups, OLAT: levels, IODIR: outputs ^ 0xFFFF}
        for register, word in settings.items():
            self._bus.write_word_data(self._address, register, word)

    def write(self, levels: int) -> None:
        self._bus.write_word_data(self._address, OLAT, levels)

    def read(self) -> int:
        levels = self._bus.read_word_data(self._address, GPIO)
        if self._bus.read_word_data(self._address, DEFVAL) != _MARK:
            raise DeviceError(
                "chip-reset", "the expander has lost its configuration", "Check its supply and its RESET pin"
            )
        return levels
