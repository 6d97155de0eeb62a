"""INA219: measures a supply's voltage, and its current through a shunt (Texas Instruments)."""

from collections.abc import Callable, Mapping

from pydantic import Field

from lineside_boards.devices import ChipModel, Connection, DeviceError, I2cChip, I2cDevice, PinKind, PinSetup
from lineside_hal.ports import Nanos

CONFIG, SHUNT_VOLTAGE, BUS_VOLTAGE = 0, 1, 2
ONE_CONVERSION = 0x399B
"""Convert both voltages once, to 12 bits, with full scales of 32 V and 320 mV."""
CONVERSION_S = 0.002
READY = 0x0002
BUS_STEP_V, SHUNT_STEP_V = 0.004, 0.00001
SHUNT_FULL_SCALE = 32_000


class Ina219(I2cDevice):
    """A supply monitor. Its pins are `NAME.volts` and `NAME.amps`."""

    ADDRESSES = range(0x40, 0x50)

    address: int = 0x40
    shunt_ohm: float = Field(default=0.1, gt=0, le=100)

    def pins(self) -> Mapping[str, PinKind]:
        return {"volts": PinKind.ANALOG, "amps": PinKind.ANALOG}

    def open(self, chip: I2cChip, pins: Mapping[str, PinSetup]) -> Connection:
        return Monitor(chip, self.shunt_ohm)

    def chip_model(self, clock: Callable[[], Nanos]) -> ChipModel:
        return Ina219Model(clock, self.shunt_ohm)


class Monitor(Connection):
    """The driver. It runs in its own thread, so it may wait for the chip."""

    def __init__(self, chip: I2cChip, shunt_ohm: float) -> None:
        self._chip = chip
        self._shunt_ohm = shunt_ohm

    def measure(self, pin: str) -> float | None:
        self._chip.write_word(CONFIG, ONE_CONVERSION)
        self._chip.sleep(CONVERSION_S)
        bus = self._chip.read_word(BUS_VOLTAGE)
        shunt = self._chip.read_word(SHUNT_VOLTAGE, signed=True)
        # After a reset the results are 0, which would pass for a reading.
        if self._chip.read_word(CONFIG) != ONE_CONVERSION:
            raise DeviceError("chip-reset", "the monitor has lost its configuration", "Check its supply")
        if not bus & READY:
            raise DeviceError("conversion-timeout", "a conversion has not finished", "Is it an INA219?")
        if pin == "volts":
            return (bus >> 3) * BUS_STEP_V
        return None if abs(shunt) >= SHUNT_FULL_SCALE else shunt * SHUNT_STEP_V / self._shunt_ohm


class Ina219Model(ChipModel):
    """The chip in its triggered mode, at its widest ranges. It uses none of the driver's constants."""

    def __init__(self, clock: Callable[[], Nanos], shunt_ohm: float) -> None:
        self._clock = clock
        self._shunt_ohm = shunt_ohm
        self._inputs = {"volts": 0.0, "amps": 0.0}
        self.reset()

    def reset(self) -> None:
        self._registers = {0: 0x399F, 1: 0, 2: 0}
        self._done_at: Nanos | None = None

    def set_pin(self, pin: str, value: float) -> None:
        self._inputs[pin] = value

    def write(self, register: int, data: bytes) -> None:
        if register == 0:
            self._registers[0] = int.from_bytes(data)
            self._registers[2] &= ~0b10
            self._done_at = self._clock() + 2 * 532_000

    def read(self, register: int, count: int) -> bytes:
        if self._done_at is not None and self._clock() >= self._done_at:
            self._registers, self._done_at = self._registers | self._results(), None
        return self._registers[register].to_bytes(2)[:count]

    def write_stub(self, stub: I2cChip) -> None:
        for register, word in self._results().items():
            stub.write_word(register, word)

    def _results(self) -> dict[int, int]:
        tens_of_microvolts = round(self._inputs["amps"] * self._shunt_ohm * 100_000)
        fours_of_millivolts = round(self._inputs["volts"] * 250)
        return {
            1: max(-32_000, min(32_000, tens_of_microvolts)) & 0xFFFF,
            2: max(0, min(8000, fours_of_millivolts)) << 3 | 0b10,
        }
