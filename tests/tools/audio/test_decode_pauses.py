"""A pause in the samples on stdin delays no finding that is complete, and changes none."""

import json
import os
import select
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soxr
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.dsp.fsk import modulate
from lineside_tools.audio import pipe
from lineside_tools.audio.decoding import PausingDecoder
from lineside_tools.systems.autopilot.decoder import CarpetDecoder
from lineside_tools.systems.train_detection.decoder import TrackCodeDecoder
from lineside_tools.systems.tren_tierra.decoder import UicDecoder
from testkit.autopilot.carpet_tones import chord
from testkit.processes import LINESIDE
from testkit.sounds import noise, silence, sine

FRAME = Telegram("123456", 8).to_frame()
NOTHING = np.zeros((0, 1))


def raw(samples):
    return (32767 * samples).astype("<i2").tobytes()


def findings(kind, samples, pauses=()):
    """Return what has been given by each pause, and what has been given by the end."""
    decoder, found, by_pause = PausingDecoder(kind(1, live=True)), [], []
    *pieces, last = np.split(samples[:, None], sorted(pauses))
    for piece in pieces:
        found += decoder.feed(piece) + decoder.pause(NOTHING)
        by_pause.append([each.fields for each in found])
    return by_pause, [each.fields for each in found + decoder.feed(last) + decoder.finish()]


def test_a_telegram_is_printed_while_the_pipe_is_paused():
    first, second = (
        raw(np.pad(modulate(MODEM, Telegram(train, 4).to_frame(), 48_000), (4800, 0)))
        for train in ("111111", "222222")
    )
    command = [*LINESIDE, "decode", "-", "--rate", "48000", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        for samples, train, start_s in ((first, "111111", 0.1), (second, "222222", 0.293)):
            process.stdin.write(samples)
            assert select.select([process.stdout], [], [], 20)[0]
            found = json.loads(process.stdout.readline())
            assert (found["train"], found["t"]) == (train, pytest.approx(start_s, abs=0.002))
        process.stdin.close()
        assert process.stdout.read() == b""
    assert process.returncode == 0


@pytest.mark.parametrize("rate", [8000, 11_025, 48_000])
def test_a_pause_shows_every_sample_so_far_and_disturbs_none(monkeypatch, rate):
    monkeypatch.setattr(pipe, "PAUSE_S", 0)
    samples = np.frombuffer(raw(noise(4 * rate, -6)), "<i2") / 32768
    expected = soxr.resample(samples, rate, 8000)
    reading, writing = os.pipe()
    with open(reading, "rb") as stream, open(writing, "wb", buffering=0) as writer:  # noqa: PTH123
        chunks, given_so_far, written = pipe.chunks(stream, rate), NOTHING, 0
        for piece in np.array_split(samples, 13):
            written += writer.write((32768 * piece).astype("<i2").tobytes()) // 2
            while not isinstance(chunk := next(chunks), pipe.Pause):
                given_so_far = np.concatenate((given_so_far, chunk))
            seen = np.concatenate((given_so_far, chunk.held_back))[:, 0]
            assert len(seen) == pytest.approx(written * 8000 / rate, abs=1)
            # The last few depend on what comes next.
            np.testing.assert_allclose(seen[:-100], expected[: len(seen) - 100], atol=1e-4)


@pytest.mark.parametrize("frame", [FRAME, FRAME[:5] + b"\x09" + FRAME[6:]], ids=["good", "bad CRC"])
def test_a_telegram_is_given_once_wherever_the_pauses_fall(frame):
    telegram = modulate(MODEM, frame)
    samples = np.pad(telegram, (400, 3000))
    # In this much noise, a telegram that lacks its last two bits is read with a wrong guess at them.
    samples += noise(len(samples), -3)
    end = 400 + len(telegram)
    _, whole = findings(UicDecoder, samples)
    assert [each["frame"] for each in whole] == [frame.hex().upper()]
    by_pause, paused = findings(UicDecoder, samples, [600, *range(end - 24, end + 1, 4)])
    assert (by_pause[0], by_pause[1], by_pause[-1], paused) == ([], [], whole, whole)


def test_a_tone_is_given_at_a_pause_only_if_it_has_ended():
    samples = np.concatenate((sine(2280, 1), silence(0.5)))
    by_pause, paused = findings(UicDecoder, samples, [4000, 8800])
    assert by_pause == [[], paused]
    assert paused == [{"name": "FCT", "duration_s": pytest.approx(1, abs=0.04)}]


def test_a_carpets_change_is_given_at_a_pause():
    by_pause, paused = findings(CarpetDecoder, chord(["AM", "VM"], 1), [3600])
    assert by_pause == [paused] == [[{"tones": ["AM", "VM"]}]]


_TIMES = np.arange(20_000) / 8000
SIGNALS = {
    UicDecoder: np.concatenate(
        (sine(2280, 0.3), *[modulate(MODEM, FRAME)] * 2, sine(1960, 0.3), silence(0.2))
    ),
    CarpetDecoder: np.concatenate([chord(zone, 0.5) for zone in (["AM", "VM"], ["AM", "SE"], [])]),
    TrackCodeDecoder: 0.3 * (_TIMES * 270 / 60 % 1 < 0.5) * np.sin(2 * np.pi * 50 * _TIMES),
}


@pytest.mark.parametrize("kind", SIGNALS)
@settings(max_examples=6)
@given(shares=st.lists(st.integers(0, 100), min_size=2, max_size=4))
def test_pauses_change_no_finding(kind, shares):
    samples = SIGNALS[kind]
    _, whole = findings(kind, samples)
    assert whole
    assert findings(kind, samples, [share * len(samples) // 100 for share in shares])[1] == whole


@pytest.mark.parametrize(
    ("name", "rate", "status"), [("a.wav", 8000, 0), ("a.wav", 48000, 2), ("a.flac", 8000, 2)]
)
def test_a_file_on_stdin_is_refused_unless_it_holds_the_samples_that_were_stated(
    cli, monkeypatch, name, rate, status
):
    cli("encode", "--train", "123456", "--code", "04", "--rate", 8000, "-o", name)
    with Path(name).open() as file:
        monkeypatch.setattr("sys.stdin", file)
        ran = cli("decode", "-", "--rate", rate)
    assert (ran.status, "123456" in ran.out, "give the file's name" in ran.err) == (
        status,
        not status,
        bool(status),
    )
