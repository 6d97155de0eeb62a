import json
import subprocess
from functools import partial

import numpy as np
import pytest
import soxr

from testkit.autopilot.carpet_tones import chord
from testkit.processes import LINESIDE
from testkit.sounds import noise, silence

pytestmark = pytest.mark.proves("PA-1")

ZONES = [[], ["AM", "VM"], ["AM", "SE"], ["AM", "OD", "SE", "ZR"], ["SE"], ["OG", "SL"], []]
RIDE = np.concatenate([chord(zone, 1) for zone in ZONES]) + noise(7 * 8000, -35)


@pytest.fixture
def decode(decode):
    return partial(decode, options=["--signal", "carpet"])


def check(found):
    assert [(each["type"], each["tones"]) for each in found] == [("tones", zone) for zone in ZONES[1:]]
    assert [each["t"] for each in found] == pytest.approx(range(1, 7), abs=0.06)


@pytest.mark.parametrize(
    ("rate", "name"), [(8000, "a.wav"), (44_100, "a.mp3"), (48_000, "a.ogg"), (192_000, "a.flac")]
)
def test_each_change_is_reported_once_with_its_time(decode, rate, name):
    check(decode(soxr.resample(RIDE, 8000, rate), rate, name))


@pytest.mark.parametrize("gains", [[0.05], [1.8], [0, 1], [1, -1]])
def test_level_and_channel_do_not_matter(decode, gains):
    check(decode(np.outer(RIDE, gains)))


def test_raw_samples_come_from_stdin():
    command = [*LINESIDE, "decode", "-", "--rate", "8000", "--signal", "carpet", "--json"]
    ran = subprocess.run(
        command, input=(RIDE * 32767).astype("<i2").tobytes(), capture_output=True, check=True
    )
    check([json.loads(line) for line in ran.stdout.splitlines()])


@pytest.mark.parametrize("gain", [1, 0.1])
@pytest.mark.parametrize(("down_db", "tones"), [(6, ["AM", "ZR"]), (12, ["ZR"])])
def test_a_tone_below_the_safety_threshold_is_left_out(decode, gain, down_db, tones):
    found = decode(gain * (chord(["ZR"], 2) + chord(["AM"], 2, db=-6 - down_db)))
    assert [each["tones"] for each in found] == [tones]


def test_it_reads_well_and_says_when_there_is_nothing(cli, decode):
    decode(RIDE)
    assert cli("decode", "in.wav", "--signal", "carpet").out.splitlines()[-2].split()[2:] == [
        "tones",
        "OG",
        "SL",
    ]
    assert decode(np.concatenate((noise(80_000, 0), silence(1), noise(80_000, -40)))) == []
    assert "No tone in 21.00 s" in cli("decode", "in.wav", "--signal", "carpet").err
