"""LM75: a thermometer with steps of 0.5 degrees (Texas Instruments SNIS153). A TMP75 reads alike."""

from collections.abc import Callable

from lineside_hal.chips.bus import I2cBus, signed, swapped

TEMPERATURE, CONFIG = 0, 1
SHUTDOWN = 0x01
CONVERSION_S = 0.3
RANGE_C = (-55, 125)


class Lm75:
    def __init__(self, bus: I2cBus, address: int) -> None:
        self._bus = bus
        self._address = address

    def start(self, sleep: Callable[[float], object]) -> None:
        """Until a conversion ends, the chip gives 0 degrees, or its last reading from before a shutdown."""
        if self._bus.read_byte_data(self._address, CONFIG) & SHUTDOWN:
            self._bus.write_byte_data(self._address, CONFIG, 0)
        elif self.read_celsius() != 0:
            return
        sleep(CONVERSION_S)

    def read_celsius(self) -> float | None:
        """None for a value that the chip cannot measure."""
        celsius = (signed(swapped(self._bus.read_word_data(self._address, TEMPERATURE))) >> 7) / 2
        return celsius if RANGE_C[0] <= celsius <= RANGE_C[1] else None
