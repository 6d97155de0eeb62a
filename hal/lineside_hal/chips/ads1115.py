"""ADS1115: a four-channel, 16-bit converter (Texas Instruments SBAS444)."""

from collections.abc import Callable

from lineside_hal.chips.bus import I2cBus, signed, swapped
from lineside_hal.errors import DeviceError

CONVERSION, CONFIG = 0, 1
RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)
RATES = (8, 16, 32, 64, 128, 250, 475, 860)
"""Samples per second. Each is good to 10 %."""

_START = _IDLE = 0x8000
_SINGLE_ENDED = 0x4000
_SINGLE_SHOT = 0x0100
_NO_COMPARATOR = 0x0003
_POLLS = 3


class Ads1115:
    def __init__(self, bus: I2cBus, address: int, range_v: float, rate: int) -> None:
        self._bus = bus
        self._address = address
        self._range_v = range_v
        self._conversion_s = 1.1 / rate + 0.0002
        self._config = (
            _SINGLE_ENDED
            | RANGES_V.index(range_v) << 9
            | _SINGLE_SHOT
            | RATES.index(rate) << 5
            | _NO_COMPARATOR
        )
        self._known_idle = False

    def read_volts(self, channel: int, sleep: Callable[[float], object]) -> float | None:
        """Make one conversion against ground. None means beyond the range, so unknown."""
        # The chip ignores a start while it converts, and would then give the previous channel's result.
        if not self._known_idle and not self._read(CONFIG) & _IDLE:
            self._bus.write_word_data(self._address, CONFIG, swapped(self._config | _START))
            self._await_idle(sleep)
        self._known_idle = False
        config = self._config | channel << 12
        self._bus.write_word_data(self._address, CONFIG, swapped(config | _START))
        self._await_idle(sleep)
        code = signed(self._read(CONVERSION))
        # Last, since a reset at any earlier moment leaves a believable 0 V.
        if (found := self._read(CONFIG)) != config | _IDLE:
            raise DeviceError(
                "chip-reset",
                f"the converter's configuration is {found:#06x}, not {config | _IDLE:#06x}",
                "Check its supply, that it is an ADS1115, and that no other program uses it",
            )
        self._known_idle = True
        return None if code in (-0x8000, 0x7FFF) else code * self._range_v / 0x8000

    def _await_idle(self, sleep: Callable[[float], object]) -> None:
        for _ in range(_POLLS):
            sleep(self._conversion_s)
            if self._read(CONFIG) & _IDLE:
                return
        raise DeviceError(
            "conversion-timeout",
            f"a conversion has not finished in {1000 * _POLLS * self._conversion_s:.0f} ms",
            "Check the converter's supply, and that it is an ADS1115",
        )

    def _read(self, register: int) -> int:
        return swapped(self._bus.read_word_data(self._address, register))
