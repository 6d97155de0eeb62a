import json
import os
import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr

from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.dsp.fsk import modulate
from lineside_tools.systems.tren_tierra.decoder import meaning
from testkit.paths import ROOT
from testkit.processes import LINESIDE
from testkit.sounds import noise, silence, sine

RECORDING = Path(
    os.environ.get("LINESIDE_RECORDING", ROOT.parent / "shared/recordings/B00F01_55.wav")
).absolute()
FRAME = Telegram("123456", 8).to_frame()


def burst(frame=FRAME):
    return np.concatenate((silence(0.2), modulate(MODEM, frame), silence(0.2)))


def telegrams(found):
    return [(each["train"], each["code"], each["crc_ok"]) for each in found if each["type"] == "telegram"]


@pytest.fixture(params=["recorded", "synthetic"])
def on_air(request):
    """The recording is third-party data and is not in the repository, so a like signal runs everywhere."""
    if request.param == "synthetic":
        return 3.5 * np.pad(modulate(MODEM, Telegram("B00F01", 0x55).to_frame(), 37_500), 2000), 37_500
    if not RECORDING.exists():
        pytest.skip("the off-air recording is absent: set LINESIDE_RECORDING to its path")
    return soundfile.read(RECORDING)


CHANGES = {
    "as it is": lambda x, rate: (x, rate),
    **{
        f"{hz} Hz": lambda x, rate, hz=hz: (0.8 * soxr.resample(x, rate, hz), hz)
        for hz in (8000, 11_025, 44_100, 192_000)
    },
    "60 dB quieter": lambda x, rate: (x / 1000, rate),
    "inverted": lambda x, rate: (-x, rate),
    "clipped": lambda x, rate: (np.clip(5 * x, -1, 1), rate),
    "on a DC offset": lambda x, rate: (x / 20 + 0.5, rate),
    "in both channels": lambda x, rate: (np.column_stack((x, x)), rate),
    "in antiphase": lambda x, rate: (np.column_stack((x, -x)), rate),
    "on the left": lambda x, rate: (np.column_stack((x, 0 * x)), rate),
    "on the right, beside louder noise": lambda x, rate: (np.column_stack((noise(len(x), 0), x / 30)), rate),
    "in 8 bits": lambda x, rate: (x, rate, "in.wav", "PCM_U8"),
    "in 24 bits": lambda x, rate: (x, rate, "in.wav", "PCM_24"),
    "in floats": lambda x, rate: (x, rate, "in.wav", "FLOAT"),
    "in A-law": lambda x, rate: (x, rate, "in.wav", "ALAW"),
    **{
        kind: lambda x, rate, kind=kind: (0.7 * soxr.resample(x, rate, 44_100), 44_100, f"in.{kind}")
        for kind in ("flac", "ogg", "mp3")
    },
}


@pytest.mark.proves("TT-2", "TT-3", "TT-4", "TT-5")
@pytest.mark.parametrize("change", CHANGES)
def test_the_telegram_heard_on_air_is_found(decode, on_air, change):
    found = decode(*CHANGES[change](*on_air))
    assert telegrams(found) == [("B00F01", "55", True)]
    assert [each["meaning"] for each in found] == ["idle"]


@pytest.mark.needs("minimodem")
@pytest.mark.proves("TT-2", "TT-3", "TT-4")
@pytest.mark.parametrize(
    ("train", "code"), [("123456", "08"), ("000000", "00"), ("999999", "09"), ("807001", "0C")]
)
def test_minimodem_reads_what_encode_writes(cli, train, code):
    assert cli("encode", "--train", train, "--code", code, "-o", "t.wav").status == 0
    heard = subprocess.run(
        ["minimodem", "--rx", "uic-ground", "-q", "-f", "t.wav"], capture_output=True, text=True
    )
    assert [line.split(" (")[0] for line in heard.stdout.splitlines()] == [
        f"Train ID: {train} - Message: {code}"
    ]


@pytest.mark.needs("sox")
@pytest.mark.parametrize("kind", ["wav", "flac", "ogg"])
def test_a_file_written_to_a_pipe_with_no_true_length_is_whole(cli, tmp_path, kind):
    command = shlex.split(f"sox -t raw -r 8000 -e signed -b 16 - -r 44100 -t {kind} -")
    raw = (32767 * burst()).astype("<i2").tobytes()
    (tmp_path / f"in.{kind}").write_bytes(
        subprocess.run(command, input=raw, capture_output=True, check=True).stdout
    )
    ran = cli("decode", f"in.{kind}")
    assert (ran.status, ran.out.count("train 123456  code 08  CRC good")) == (0, 1)


@pytest.mark.proves("TT-1")
def test_tones_and_telegrams_are_timed_and_in_order(decode):
    loop = modulate(MODEM, messages.to_frame(messages.ShortMessage(messages.Operation.LOOP)))
    call = np.concatenate((silence(0.5), burst()))
    call += sine(2800, len(call) / 8000)
    found = decode(
        np.concatenate((sine(2280, 1), silence(0.1), loop, sine(1300, 0.4), sine(1960, 0.5), call))
    )
    assert [each.get("name") or each["meaning"][:11] for each in found] == [
        "FCT",
        "supervision",
        "LOOP",
        "LIS",
        "PIL",
        "speech; fro",
    ]
    assert [each["t"] for each in found] == pytest.approx([0, 1.1, 1.193, 1.593, 2.093, 2.793], abs=0.03)
    durations = [each["duration_s"] for each in found if each["type"] == "tone"]
    assert durations == pytest.approx([1, 0.4, 0.5, 0.993], abs=0.04)


def test_a_telegram_that_fills_the_whole_file_is_found(decode):
    assert telegrams(decode(modulate(MODEM, FRAME, 48_000), 48_000)) == [("123456", "08", True)]


def test_a_bad_crc_is_shown_as_such_and_given_no_meaning(decode):
    (found,) = decode(burst(FRAME[:5] + b"\x09" + FRAME[6:]))
    assert (found["code"], found["crc_ok"], found["meaning"]) == ("09", False, "unknown: the CRC is bad")


def test_two_channels_give_the_good_copy_or_both_telegrams(decode):
    spoilt, other = burst(FRAME[:6] + b"\0"), burst(Telegram("654321", 9).to_frame())
    for pair in ((spoilt, burst()), (burst(), spoilt)):
        assert telegrams(decode(np.column_stack(pair))) == [("123456", "08", True)]
    assert len(decode(np.column_stack((burst(), other)))) == 2


@pytest.mark.proves("TT-6")
@pytest.mark.parametrize(
    ("code", "text"),
    [
        (0x00, "test"),
        (0x02, "run slower"),
        (0x03, "telegram extension"),
        (0x04, "run faster"),
        (0x06, "written order; from a train, advice"),
        (0x08, "speech; from a train, wishes to speak"),
        (0x09, "emergency stop; from a train, train staff wish to speak"),
        (0x0A, "order acknowledged"),
        (0x0C, "loudspeaker announcement; from a train, telephone link"),
        (0x55, "idle"),
        (0x77, "unknown code"),
    ],
)
def test_each_code_has_its_meaning(code, text):
    assert meaning(Telegram("123456", code).to_frame()) == text


def test_an_mp3_that_does_not_state_its_length_is_not_called_truncated(cli, tmp_path):
    soundfile.write(
        "in.mp3", soxr.resample(burst(), 8000, 44_100), 44_100, bitrate_mode="CONSTANT", compression_level=0.5
    )
    path = tmp_path / "in.mp3"
    path.write_bytes(re.sub(b"Xing|Info", bytes(4), path.read_bytes(), count=1))
    ran = cli("decode", "in.mp3")
    assert (ran.status, ran.out.count("train 123456")) == (0, 1)


def test_silence_is_no_error(cli):
    soundfile.write("in.wav", silence(1), 8000)
    assert cli("decode", "in.wav") == (0, "", "No telegram or tone in 1.00 s of audio.\n")


def test_raw_samples_are_decoded_while_stdin_is_still_open():
    command = [*LINESIDE, "decode", "-", "--rate", "8000", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write((32767 * np.concatenate((burst(), silence(0.5)))).astype("<i2").tobytes())
        process.stdin.flush()
        assert json.loads(process.stdout.readline())["train"] == "123456"
    assert process.returncode == 0


@pytest.mark.parametrize("kind", ["wav", "flac", "ogg", "mp3"])
def test_a_truncated_file_gives_what_it_holds_and_exits_2(refuses, tmp_path, kind):
    path = tmp_path / f"in.{kind}"
    soundfile.write(path, np.concatenate((burst(), noise(30 * 8000, -20))), 8000)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert "train 123456" in refuses(["decode", path.name], f"in.{kind}: is truncated").out


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"t_ms,signal,value\n" * 20, "is not audio"),
        (b"RIFF\x24\0\0\0WAVEfm", "is truncated"),
    ],
)
def test_a_file_that_is_not_audio_is_refused(refuses, tmp_path, content, cause):
    (tmp_path / "in.wav").write_bytes(content)
    assert refuses(["decode", "in.wav", "--json"], f"in.wav: {cause}").out == ""


@pytest.mark.parametrize(
    ("samples", "rate", "cause"),
    [
        (silence(0), 8000, "no samples"),
        (silence(1), 4000, "4000 Hz; allowed: 8000 to 192000"),
        (silence(1) * np.nan, 8000, "NaN"),
    ],
)
def test_audio_that_cannot_be_used_is_refused(refuses, samples, rate, cause):
    soundfile.write("in.wav", samples, rate, "FLOAT")
    refuses(["decode", "in.wav"], cause)


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("decode gone.wav", "gone.wav: cannot be read: No such file"),
        ("decode -", "need --rate"),
        ("decode x.wav --signal uci", "did you mean 'uic'?"),
        ("encode --train 12345 --code 08 -o t.wav", "six digits"),
        ("encode --train 123456 --code 108 -o t.wav", "two hex digits"),
        ("encode --train 123456 --code 08 -o t.txt", "Allowed: .wav, .flac"),
        ("encode --train 123456 --code 08 -o t.wav --rate 100", "8000 to 192000"),
        ("encode --train 123456 --code 08 -o gone/t.wav", "there is no folder gone"),
    ],
)
def test_wrong_arguments_are_refused(refuses, tmp_path, args, cause):
    refuses(args.split(), cause)
    assert list(tmp_path.iterdir()) == []
