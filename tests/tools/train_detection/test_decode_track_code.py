"""The recordings here are made from the specification's figures, and not by the heads' code."""

from functools import partial

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

from lineside_tools.systems.train_detection.decoder import TrackCodeDecoder

pytestmark = pytest.mark.proves("TD-10", "TD-11")

CODES = ["75", "120", "180", "270", "120*", "180*", "270*", "120**", "270**"]


def current(code, seconds, rate=8000, error=0.0, duty=0.5, start=0.0, overlay=0.5):
    times = np.arange(round(seconds * rate)) / rate

    def keyed(hz, per_minute):
        return ((times * per_minute * (1 + error) / 60 + start) % 1 < duty) * np.sin(2 * np.pi * hz * times)

    if code == "none":
        return 0 * times
    second = {0: 0, 1: keyed(178, 75), 2: keyed(178, 120)}[code.count("*")]
    return 0.3 * (keyed(50, int(code.rstrip("*"))) + overlay * second)


def dirt(count, rate=8000):
    times = np.arange(count) / rate
    harmonics = sum(
        peak * np.sin(2 * np.pi * 50.03 * n * times) for n, peak in {1: 0.02, 3: 0.1, 6: 0.2}.items()
    )
    return harmonics + np.random.default_rng(1).normal(0, 0.03, count)


def read(samples):
    return [(found.at_s, found.fields["code"]) for found in TrackCodeDecoder(1).feed(samples[:, None])]


@pytest.fixture
def decode(decode):
    return partial(decode, options=["--signal", "track-code"])


@pytest.mark.parametrize(("rate", "name"), [(8000, "a.wav"), (44_100, "a.flac")])
def test_each_change_is_reported_once_and_within_three_seconds(decode, rate, name):
    ride = np.concatenate([current(code, 4, rate) for code in ["none", *CODES, "none"]])
    found = decode(ride + dirt(len(ride), rate), rate, name)
    assert [{**each, "t": 0} for each in found] == [
        {"t": 0, "type": "track-code", "code": c} for c in [*CODES, "none"]
    ]
    assert all(0 < each["t"] - 4 * number <= 3 for number, each in enumerate(found, 1))


SHAPES = st.fixed_dictionaries(
    {
        "error": st.sampled_from([-0.03, 0, 0.03]),
        "duty": st.sampled_from([0.4, 0.5, 0.6]),
        "start": st.floats(0, 1),
        "overlay": st.sampled_from([0.3, 1]),
    }
)


@given(st.permutations(CODES), SHAPES, SHAPES, st.sampled_from([1, 0.01]))
def test_any_code_follows_any_other_at_the_edges_of_its_tolerance(codes, first, second, level):
    ride = np.append(current(codes[0], 3.5, **first), current(codes[1], 3.5, **second))
    assert [code for _, code in read(level * (ride + dirt(len(ride))))] == codes[:2]


def test_nothing_else_is_a_code():
    times = np.arange(8 * 8000) / 8000
    carrier = 0.3 * np.sin(2 * np.pi * 50 * times)
    fixed = [carrier * (times % s < s - 0.09) * (-1) ** (times // s) for s in (0.28, 0.36, 0.44, 0.52)]
    off_rate = [current(code, 8, error=error) for code in CODES[:4] for error in (-0.1, 0.1)]
    off_duty = [current(code, 8, duty=duty) for code in CODES[:4] for duty in (0.2, 0.8)]
    overlay = current("120*", 8) - current("120", 8)
    for samples in (carrier, *fixed, *off_rate, *off_duty, overlay, dirt(120 * 8000)):
        assert read(samples) == []


def test_a_second_carrier_that_is_no_code_leaves_the_plain_one():
    times = np.arange(8 * 8000) / 8000
    for wrong in (times * 100 / 60 % 1 < 0.5, 1):
        assert [
            code for _, code in read(current("270", 8) + 0.15 * wrong * np.sin(2 * np.pi * 178 * times))
        ] == ["270"]
    assert [code for _, code in read(current("180**", 8))] == ["180"]


def test_two_coils_give_the_more_restrictive_of_their_codes(decode):
    assert decode(np.column_stack([current("none", 4), current("180*", 4)]))[-1]["code"] == "180*"
    assert decode(np.column_stack([current("270", 4), current("120", 4)]))[-1]["code"] == "120"


def test_in_words(cli):
    soundfile.write("a.wav", current("270*", 4), 8000)
    soundfile.write("b.wav", current("none", 1), 8000)
    assert cli("decode", "a.wav", "--signal", "track-code").out.split()[1:] == ["s", "code", "270*"]
    assert cli("decode", "b.wav", "--signal", "track-code") == (0, "", "No track code in 1.00 s of audio.\n")
