"""The real drivers on the register-level models, in virtual time."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_hal.chips import ads1115
from lineside_hal.chips.ads1115 import Ads1115
from lineside_hal.chips.lm75 import Lm75
from lineside_hal.chips.mcp23017 import Mcp23017, bit_of
from lineside_hal.errors import DeviceError
from lineside_hal.ports import from_s
from lineside_hal.sim.chips import Ads1115Model, Lm75Model, Mcp23017Model, SimI2cBus

WORDS = st.integers(0, 0xFFFF)


class Bus(SimI2cBus):
    def __init__(self):
        self.now = 0
        self.adc, self.thermometer = Ads1115Model(lambda: self.now), Lm75Model(lambda: self.now)
        self.expander = Mcp23017Model()
        super().__init__({0x48: self.adc, 0x4C: self.thermometer, 0x20: self.expander})

    def sleep(self, seconds):
        self.now += from_s(seconds)


def test_the_converter_is_set_up_as_the_datasheet_says():
    bus = Bus()
    assert bus.adc.read(1, 2) == b"\x85\x83"
    bus.adc.volts[0] = 2.048
    Ads1115(bus, 0x48, 4.096, 128).read_volts(0, bus.sleep)
    assert (bus.adc.read(1, 2), bus.adc.read(0, 2)) == (b"\xc3\x83", b"\x40\x00")


@given(
    st.sampled_from(ads1115.RANGES_V),
    st.sampled_from(ads1115.RATES),
    st.lists(st.floats(-0.99, 0.99), min_size=4, max_size=4),
    st.lists(st.integers(0, 3), min_size=1),
)
def test_each_channel_reads_to_within_a_step_in_any_order(range_v, rate, shares, order):
    bus = Bus()
    bus.adc.volts = [share * range_v for share in shares]
    driver = Ads1115(bus, 0x48, range_v, rate)
    for channel in order:
        assert driver.read_volts(channel, bus.sleep) == pytest.approx(
            bus.adc.volts[channel], abs=range_v / 32768
        )


@pytest.mark.parametrize("volts", [2.048, 5, -3])
def test_a_voltage_beyond_the_range_is_no_reading(volts):
    bus = Bus()
    bus.adc.volts[1] = volts
    assert Ads1115(bus, 0x48, 2.048, 32).read_volts(1, bus.sleep) is None


def test_a_conversion_that_was_left_unfinished_is_not_taken_for_the_next_channel():
    bus = Bus()
    bus.adc.volts, bus.adc.stuck = [1, 2, 0, 0], True
    driver = Ads1115(bus, 0x48, 4.096, 32)
    with pytest.raises(DeviceError, match="has not finished"):
        driver.read_volts(0, bus.sleep)
    assert driver.read_volts(1, lambda seconds: setattr(bus.adc, "stuck", False) or bus.sleep(seconds)) == 2


def test_a_converter_that_resets_does_not_read_as_zero():
    bus = Bus()
    bus.adc.volts[0] = 1
    with pytest.raises(DeviceError, match="0x8583"):
        Ads1115(bus, 0x48, 4.096, 32).read_volts(0, lambda _: bus.adc.reset())


@pytest.mark.parametrize(
    ("celsius", "code"),
    [(125, 0x0FA), (25, 0x032), (0.5, 0x001), (0, 0), (-0.5, 0x1FF), (-25, 0x1CE), (-55, 0x192)],
)
def test_the_thermometer_reads_the_datasheets_table_from_power_up(celsius, code):
    bus = Bus()
    bus.thermometer.celsius = celsius
    driver = Lm75(bus, 0x4C)
    driver.start(bus.sleep)
    assert driver.read_celsius() == celsius
    assert int.from_bytes(bus.thermometer.read(0, 2)) >> 7 == code


def test_a_thermometer_left_shut_down_is_woken_and_an_impossible_value_refused():
    bus = Bus()
    bus.sleep(1)
    driver = Lm75(bus, 0x4C)
    assert driver.read_celsius() == 20
    bus.write_byte_data(0x4C, 1, 1)
    bus.thermometer.celsius = 30
    driver.start(bus.sleep)
    assert driver.read_celsius() == 30
    bus.thermometer.celsius = -100
    assert driver.read_celsius() is None


@given(WORDS, WORDS, WORDS, st.dictionaries(st.integers(0, 15), st.booleans()), st.booleans(), WORDS)
def test_the_expander_drives_and_reads_whatever_state_it_was_left_in(
    outputs, pull_ups, levels, driven, banked, inverted
):
    bus = Bus()
    bus.write_word_data(0x20, 0x02, inverted)
    bus.write_byte_data(0x20, 0x0A, 0x80 * banked)
    bus.expander.driven = driven
    driver = Mcp23017(bus, 0x20)
    driver.configure(outputs, pull_ups, 0)
    driver.write(levels)
    expected = [
        bool(levels >> bit & 1) if outputs >> bit & 1 else driven.get(bit, bool(pull_ups >> bit & 1))
        for bit in range(16)
    ]
    assert [bus.expander.level(bit) for bit in range(16)] == expected
    assert driver.read() == sum(level << bit for bit, level in enumerate(expected))


def test_an_expander_output_never_shows_the_wrong_level_while_it_is_set_up(mocker):
    bus, seen, write = Bus(), set(), Mcp23017Model.write
    bus.expander.driven = {bit_of("B2"): True}
    mocker.patch.object(
        Mcp23017Model, "write", lambda chip, *args: seen.add(write(chip, *args) or chip.level(10))
    )
    Mcp23017(bus, 0x20).configure(outputs=1 << 10, pull_ups=0, levels=1 << 10)
    assert seen == {True}


def test_an_expander_that_resets_is_not_believed():
    bus = Bus()
    driver = Mcp23017(bus, 0x20)
    driver.configure(0, 0xFFFF, 0)
    bus.expander.reset()
    with pytest.raises(DeviceError, match="lost its configuration"):
        driver.read()
