"""ADS1115: a four-channel, 16-bit analogue-to-digital converter (Texas Instruments SBAS444)."""

from collections.abc import Callable, Mapping
from typing import Annotated, Self

from lineside_boards.devices import ChipModel, Connection, DeviceError, I2cChip, I2cDevice, PinKind, PinSetup
from lineside_boards.devices.base.device import one_of
from lineside_hal.ports import SECOND, Nanos

CONVERSION, CONFIG = 0, 1
RANGES_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256)
RATES = (8, 16, 32, 64, 128, 250, 475, 860)
"""The samples per second that it offers. Each rate is good to 10 %."""

_START = _IDLE = 0x8000
_SINGLE_ENDED = 0x4000
_SINGLE_SHOT = 0x0100
_NO_COMPARATOR = 0x0003
_CHANNEL_SHIFT, _RANGE_SHIFT, _RATE_SHIFT = 12, 9, 5
_FULL_SCALE = 0x8000
_POLLS = 3
_FASTEST_ON_A_STUB = 32
"""A stub converts nothing. The rig must see which channel is selected, and answer, within a conversion."""


class Ads1115(I2cDevice):
    """An analogue-to-digital converter. Its pins are `NAME.0` to `NAME.3`, in volts."""

    ADDRESSES = range(0x48, 0x4C)

    address: int = 0x48
    """The chip's address, from 0x48 to 0x4B."""
    range_v: Annotated[float, one_of(RANGES_V)] = 4.096
    """Full scale, in volts: 6.144, 4.096, 2.048, 1.024, 0.512 or 0.256. A reading at its end is invalid."""
    samples_per_s: Annotated[int, one_of(RATES)] = 32
    """The rate of conversion: 8, 16, 32, 64, 128, 250, 475 or 860."""

    def pins(self) -> Mapping[str, PinKind]:
        return dict.fromkeys("0123", PinKind.ANALOG)

    def open(self, chip: I2cChip, pins: Mapping[str, PinSetup]) -> Connection:
        return _Converter(chip, self.range_v, self.samples_per_s)

    def chip_model(self, clock: Callable[[], Nanos]) -> ChipModel:
        return Ads1115Model(clock)

    def on_stub_bus(self, bus: int) -> Self:
        return self.model_copy(
            update={"bus": bus, "samples_per_s": min(self.samples_per_s, _FASTEST_ON_A_STUB)}
        )


class _Converter(Connection):
    def __init__(self, chip: I2cChip, range_v: float, rate: int) -> None:
        self._chip = chip
        self._range_v = range_v
        self._conversion_s = 1.1 / rate + 0.0002
        self._config = (
            _SINGLE_ENDED
            | RANGES_V.index(range_v) << _RANGE_SHIFT
            | _SINGLE_SHOT
            | RATES.index(rate) << _RATE_SHIFT
            | _NO_COMPARATOR
        )
        self._known_idle = False

    def measure(self, pin: str) -> float | None:
        """Make one conversion against ground. A voltage beyond the range is unknown."""
        # The chip ignores a start while it converts, and would then give the previous channel's result.
        if not self._known_idle and not self._chip.read_word(CONFIG) & _IDLE:
            self._convert(self._config)
        self._known_idle = False
        config = self._config | int(pin) << _CHANNEL_SHIFT
        self._convert(config)
        code = self._chip.read_word(CONVERSION, signed=True)
        # This check comes last, since a reset at any earlier moment leaves a believable 0 V.
        if (found := self._chip.read_word(CONFIG)) != config | _IDLE:
            raise DeviceError(
                "chip-reset",
                f"the converter's configuration is {found:#06x}, not {config | _IDLE:#06x}",
                "Check its supply, that it is an ADS1115, and that no other program uses it",
            )
        self._known_idle = True
        return None if code in (-_FULL_SCALE, _FULL_SCALE - 1) else code * self._range_v / _FULL_SCALE

    def _convert(self, config: int) -> None:
        self._chip.write_word(CONFIG, config | _START)
        for _ in range(_POLLS):
            self._chip.sleep(self._conversion_s)
            if self._chip.read_word(CONFIG) & _IDLE:
                return
        raise DeviceError(
            "conversion-timeout",
            f"a conversion has not finished in {1000 * _POLLS * self._conversion_s:.0f} ms",
            "Check the converter's supply, and that it is an ADS1115",
        )


class Ads1115Model(ChipModel):
    """The chip in single-shot mode, which is how it powers up.

    It is written from the datasheet, and uses none of the driver's constants.
    """

    _FULL_SCALE_V = (6.144, 4.096, 2.048, 1.024, 0.512, 0.256, 0.256, 0.256)
    _SAMPLES_PER_S = (8, 16, 32, 64, 128, 250, 475, 860)
    _DIFFERENTIAL = ((0, 1), (0, 3), (1, 3), (2, 3))

    def __init__(self, clock: Callable[[], Nanos]) -> None:
        self.volts = [0.0] * 4
        self.stuck = False
        """Whether conversions never end."""
        self._clock = clock
        self.reset()

    def reset(self) -> None:
        self._registers = [0x0000, 0x0583, 0x8000, 0x7FFF]
        self._converting: tuple[int, Nanos] | None = None

    def code(self, config: int) -> int:
        """Return the result of a conversion with that configuration."""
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

    def set_pin(self, pin: str, value: float) -> None:
        self.volts[int(pin)] = value

    def write_stub(self, stub: I2cChip) -> None:
        stub.write_word(0, self.code(stub.read_word(1)))

    def _catch_up(self) -> None:
        if self._converting and self._clock() >= self._converting[1] and not self.stuck:
            self._registers[0], self._converting = self.code(self._converting[0]), None


DEVICE = Ads1115
