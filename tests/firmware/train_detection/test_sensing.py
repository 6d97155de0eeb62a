"""The wheel sensors, the converter's proof and the adjustment table, each on its own."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.train_detection.circuits import CIRCUITS, spread
from lineside_firmware.train_detection.noise import measure_noise
from lineside_firmware.train_detection.signals import BLOCK, BLOCK_NS, CODE_NAMES, SETS, Input, Signal, sine
from lineside_firmware.train_detection.unit import adjustment
from lineside_firmware.train_detection.unit.proof import ConverterProof
from lineside_firmware.train_detection.unit.wheels import STEPS_PER_AXLE, WheelSensors
from lineside_hil.plants.rails import Break, Rails

SPEEDS_KMH = st.floats(-300, 300) | st.sampled_from([-300, 300, 0]) | st.floats(-3, 3)


@pytest.mark.proves("TD-16")
@given(st.lists(st.tuples(SPEEDS_KMH, st.integers(1, 500)), min_size=1, max_size=12))
def test_a_bogie_is_counted_exactly_however_it_moves(legs):
    steps_m = np.concatenate([np.full(count, kmh / 3.6 / 8000) for kmh, count in legs])
    front_m = -0.4 + np.cumsum(np.append(np.zeros(10), steps_m))
    # Then on at 100 km/h, until both wheels are well to the east.
    front_m = np.append(front_m, np.arange(front_m[-1], max(front_m[-1], 4) + 2, 100 / 3.6 / 8000))
    count = len(front_m) // BLOCK * BLOCK
    tests = 2 * sine(3200, 0, count) + 3 * sine(3103, 0, count)
    west, east = (
        2
        + tests
        + 6 * sum(np.exp(-0.5 * ((front_m[:count] - behind - at) / 0.08) ** 2) for behind in (0, 2.5))
        for at in (-0.06, 0.06)
    )
    sensors = WheelSensors()
    steps = [
        step for at in range(0, count, BLOCK) for step in sensors.steps(west[at:][:BLOCK], east[at:][:BLOCK])
    ]
    assert sum(steps) == 2 * STEPS_PER_AXLE


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(
    ("gain", "ppm", "obeys", "problem"),
    [
        (1.04, 200, True, ""),
        (0.96, -200, True, ""),
        (1.06, 0, True, "2 V test signal reads 2.12 V"),
        (0.94, 0, True, "2 V test signal reads 1.88 V"),
        (1, 600, True, "wrong frequency"),
        (1, 0, False, "ordered at 3 V reads 1.00 V"),
    ],
)
def test_a_converter_is_proved_by_amplitude_and_frequency(gain, ppm, obeys, problem):
    proof, problems = ConverterProof(0), []
    for block in range(200):
        turns = 2 * np.pi * (1 + ppm / 1e6) * (block * BLOCK + np.arange(BLOCK)) / 8000
        volts = gain * (2 * np.sin(3200 * turns) + (proof.ordered_v if obeys else 1) * np.sin(3103 * turns))
        proved = proof.prove(volts[:, None], (Input.EAST,), block > 0, block * BLOCK_NS)
        assert proved == [Input.EAST] * (block > 0 and proof.fault is None)
        problems += [] if proof.fault is None else [proof.fault.reason]
    assert problem in problems[0] if problem else not problems


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize("kind", CIRCUITS)
def test_noise_is_measured_apart_from_the_signal(kind):
    signal, (sender, _) = Signal(1, kind, 1, True), CIRCUITS[kind]
    wave = 0.2 * sender().next(signal, 16_000)[8000:]
    lines = np.zeros(4001, complex)
    low, high = map(round, sender.band_hz(1))
    lines[low:high] = np.exp(2j * np.pi * np.random.default_rng(1).random(high - low))
    inside = np.fft.irfft(lines) * 0.3 / np.fft.irfft(lines).std()
    assert max(measure_noise(wave, signal)) < 0.05
    assert measure_noise(wave + inside, signal)[0] == pytest.approx(0.3, abs=0.22)
    assert measure_noise(wave + 2**0.5 * sine(2900, 0, 8000), signal) == pytest.approx((0, 1), abs=0.05)


@pytest.mark.proves("TD-15")
def test_the_spreading_codes_are_nearly_orthogonal():
    (first, _, size), (second, _, other) = spread._template(1), spread._template(3)
    assert np.abs(np.fft.ifft(first * second.conj(), 1024)).max() * 1024 / size / other < 0.24


def transfer(chain):
    return np.abs(1.6 / (chain.a * 1.6 + chain.b + 1.6 * (chain.c * 1.6 + chain.d)))


@pytest.mark.proves("TD-20", "TD-30")
@pytest.mark.parametrize("length_m", [50, 78, 130, 420, 760, 1240, 1730, 2000, 2500, 4000])
def test_the_adjustment_table_is_above_every_shunt_and_break_and_below_wet_ballast(length_m):
    hz = np.array(list(adjustment.SHUNTED), float)
    table = np.array(
        [np.interp(length_m, adjustment.LENGTHS_M, column) for column in adjustment.SHUNTED.values()]
    )
    for ballast_ohm_km in (1.6, 10, 100):
        rails, places_m = Rails(hz, length_m, ballast_ohm_km, True), np.linspace(0, length_m, 61)
        assert np.all([transfer(rails.chain([(at_m, 0.25)], [])) < table for at_m in places_m])
        assert np.all([transfer(rails.chain([], [Break(at_m)])) < table for at_m in places_m])
        assert length_m > 2000 or np.all(transfer(rails.chain([], [])) > 1.15 * adjustment.MARGIN * table)


@pytest.mark.proves("TD-20")
def test_the_line_is_a_ladder_of_rails_and_ballast_and_needs_its_capacitors():
    hz, metre = np.array([50.0, 2300.0]), np.zeros((2, 2, 2), complex)
    series = (0.05 + 0.033 * np.sqrt(hz) + 2j * np.pi * hz * 1.3e-3) / 1000
    metre[:, 0, 0], metre[:, 0, 1], metre[:, 1, 0], metre[:, 1, 1] = 1 + series / 1600, series, 1 / 1600, 1
    ladder = np.linalg.matrix_power(metre, 700) @ [[1, 0], [4, 1]] @ np.linalg.matrix_power(metre, 1300)
    assert (
        pytest.approx(ladder.reshape(2, 4), rel=0.01)
        == np.array(Rails(hz, 2000, 1.6, False).chain([(700, 0.25)], [])).T
    )
    bare, compensated = (transfer(Rails(hz, 2000, 1.6, each).chain([], []))[1] for each in (False, True))
    assert compensated > 10 * bare


@pytest.mark.proves("TD-12", "TD-15", "TD-30")
@given(
    st.sampled_from(list(CIRCUITS)),
    st.tuples(*[st.sampled_from(SETS)] * 2),
    st.sampled_from(CODE_NAMES),
    st.sampled_from([0.9, 1.15, 4]),
    st.integers(0, 8000),
)
def test_a_receiver_proves_only_its_own_signal_above_its_level_and_lets_go_in_time(
    kind, sets, code, level, lost_at
):
    own, sent = (Signal(each, kind, each, True, code if kind == "coded" else "none") for each in sets)
    sender, receiver = CIRCUITS[kind].sender(), CIRCUITS[kind].receiver(own, 1.0)
    sender.next(sent, lost_at)
    wave = sender.next(sent, 130 * BLOCK) * level / sender.PEAK_V
    wave[(lost_at := 75 * BLOCK + lost_at) :] *= 0.75 / level
    proved_until = 0
    for end in range(BLOCK, len(wave), BLOCK):
        receiver.feed(wave[end - BLOCK : end])
        if receiver.remaining and receiver.unbroken >= 8000:
            proved_until = end + receiver.remaining
    assert bool(proved_until) == (own == sent and level > 1)
    assert proved_until <= lost_at + (270 if own.code == "none" else 970) * 8
