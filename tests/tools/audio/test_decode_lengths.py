"""`decode` reads all the audio in a file, whatever its headers say."""

import errno
import io
import json
import shlex
import struct
import subprocess
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.reading import InputError
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.dsp.fsk import modulate
from lineside_tools.audio import recording
from lineside_tools.audio.formats.file_bytes import FileBytes
from lineside_tools.audio.formats.split import split
from testkit.fuzz_targets import TARGETS
from testkit.paths import ROOT

STARTS_S = [0.3, 1.3, 2.3]
ID3V2 = b"ID3\3\0\0\0\0\1\x48" + bytes(200)
ID3V1 = b"TAG" + b"A title".ljust(125, b"\0")
_APE_ITEM = struct.pack("<II", 1, 0) + b"Title\0x"
_APE_FIELDS = b"APETAGEX" + struct.pack("<III", 2000, 32 + len(_APE_ITEM), 1)
APE = _APE_FIELDS + b"\0\0\0\xa0" + bytes(8) + _APE_ITEM + _APE_FIELDS + b"\0\0\0\x80" + bytes(8)
M4A = b"\0\0\0\x18ftypM4A \0\0\2\0isomiso2" + bytes(100)


def calls(seconds, rate=8000):
    """Each second has one telegram, 0.3 s into it."""
    second = np.random.default_rng(1).normal(0, 0.003, rate)
    telegram = modulate(MODEM, Telegram("123456", 4).to_frame(), rate)
    second[round(0.3 * rate) :][: len(telegram)] += telegram
    return np.tile(second, seconds)


def encoded(samples, kind, subtype=None, rate=8000, **options):
    soundfile.write(file := io.BytesIO(), samples, rate, subtype, format=kind, **options)
    return file.getvalue()


@cache
def made(kind, subtype=None, seconds=1, rate=8000, channels=1, **options):
    """Only the last channel is live."""
    samples = np.pad(calls(seconds, rate)[:, None], ((0, 0), (channels - 1, 0)))
    return encoded(samples, kind, subtype, rate, **options)


def patched(content, marker, offset, field):
    at = content.index(marker) + offset
    return content[:at] + field + content[at + len(field) :]


def wav_stating(size, subtype=None, seconds=3):
    content = patched(made("WAV", subtype, seconds), b"data", 4, struct.pack("<I", size))
    return patched(content, b"RIFF", 4, struct.pack("<I", min(size + 36, 0xFFFF_FFFF)))


def flac_stating(count, seconds=3):
    return patched(made("FLAC", seconds=seconds), b"fLaC", 22, count.to_bytes(4))


def mp3_without_xing(seconds=3, **options):
    """Its first frame is large, so a length guessed from that is too short."""
    content = made("MP3", seconds=seconds, **options)
    return patched(content, b"Xing" if b"Xing" in content else b"Info", 0, bytes(120))


def chunk(name, body):
    return name + struct.pack("<I", len(body)) + body + bytes(len(body) % 2)


class Decoded(NamedTuple):
    status: int
    starts_s: list[float]
    err: str


@pytest.fixture
def decoded(cli):
    def run(content):
        Path("in").write_bytes(content)
        ran = cli("decode", "in", "--json")
        found = [json.loads(line) for line in ran.out.splitlines()]
        assert {(each["train"], each["code"], each["crc_ok"]) for each in found} <= {("123456", "04", True)}
        return Decoded(ran.status, [each["t"] for each in found], ran.err)

    return run


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("appended.mp3", "holds 3 recordings joined"),
        ("length-short.wav", "states a length of 2.00 s, but holds 6.00 s"),
        ("length-zero.wav", "states no length, but holds 6.00 s"),
    ],
)
def test_each_reported_file_gives_three_telegrams(decoded, name, note):
    status, starts_s, err = decoded((ROOT / "tests/tools/audio/cases" / name).read_bytes())
    assert (status, starts_s) == (0, pytest.approx([0.6, 2.6, 4.6], abs=0.01))
    assert f"note: in: {note}" in err


UNDERSTATED = {
    "WAV, all ones": lambda: wav_stating(0xFFFF_FFFF),
    "WAV, 2 GiB": lambda: wav_stating(0x8000_0000),
    "WAV, in the middle of a sample": lambda: wav_stating(1001, "PCM_24"),
    "WAV, only the data chunk": lambda: patched(made("WAV", seconds=3), b"data", 4, bytes(4)),
    **{
        f"WAV of {subtype}": lambda subtype=subtype: wav_stating(0, subtype)
        for subtype in ("ULAW", "FLOAT", "IMA_ADPCM", "MS_ADPCM", "GSM610")
    },
    "RIFX": lambda: patched(made("WAV", seconds=3, endian="BIG"), b"data", 4, (16_000).to_bytes(4)),
    "RF64": lambda: patched(made("RF64", seconds=3), b"ds64", 8, bytes(24)),
    "Wave64": lambda: patched(made("W64", seconds=3), b"data", 16, struct.pack("<Q", 16_024)),
    "AIFF": lambda: patched(made("AIFF", seconds=3), b"SSND", 4, (16_008).to_bytes(4)),
    "AU": lambda: patched(made("AU", seconds=3), b".snd", 8, bytes(4)),
    "CAF": lambda: patched(made("CAF", seconds=3), b"data", 4, b"\xff" * 8),
    "FLAC, no count": lambda: flac_stating(0),
    "FLAC, a small count": lambda: flac_stating(8000),
    "MP3, no Xing header": mp3_without_xing,
    "MP3, no Xing header, MPEG-1 stereo": lambda: mp3_without_xing(rate=44_100, channels=2),
    "MP3, a Xing count of 0": lambda: patched(made("MP3", seconds=3), b"Xing", 8, bytes(4)),
    "MP3, a small Xing count": lambda: patched(made("MP3", seconds=3), b"Xing", 8, (9).to_bytes(4)),
    "MP3, a small VBRI count": lambda: patched(
        mp3_without_xing(), b"\xff", 36, b"VBRI\0\1" + bytes(8) + (9).to_bytes(4)
    ),
}


@pytest.mark.parametrize("case", UNDERSTATED)
def test_a_length_that_understates_the_audio_is_only_noted(decoded, case):
    status, starts_s, err = decoded(UNDERSTATED[case]())
    # Without its Xing header, an MP3 starts late by its encoder's delay.
    assert (status, starts_s) == (0, pytest.approx(STARTS_S, abs=0.25 if "MP3" in case else 0.01))
    assert err.startswith("note: in: states ")
    assert "but holds 3." in err


def test_a_length_that_wrapped_at_4_gib_is_unwrapped(tmp_path):
    samples = made("WAV", "PCM_16", seconds=3)[44:]
    with (path := tmp_path / "long.wav").open("wb") as file:
        file.write(wav_stating(len(samples))[:44])
        file.seek(1 << 32, io.SEEK_CUR)
        file.write(samples + chunk(b"LIST", b"INFO"))
    assert recording.open_file(path).duration_s == (1 << 32) / 16_000 + 3


METADATA = {
    "LIST, cue and id3": chunk(b"LIST", b"INFO" + chunk(b"INAM", b"abc"))
    + chunk(b"cue ", bytes(4))
    + chunk(b"id3 ", ID3V2),
    "a chunk that holds a telegram": chunk(b"LIST", b"junk" + made("RAW", "PCM_16")),
    "an odd chunk with no padding": chunk(b"iXML", b"<a>")[:-1] + chunk(b"abcd", b"x")[:-1],
    "ID3v1": ID3V1,
    "APE and ID3v1": APE + ID3V1,
}


@pytest.mark.parametrize("case", METADATA)
@pytest.mark.parametrize("stated", [48_000, 0])
def test_metadata_after_the_samples_is_not_audio(decoded, case, stated):
    note = "" if stated else "note: in: states no length, but holds 3.00 s; all of it was decoded\n"
    assert decoded(wav_stating(stated) + METADATA[case]) == (0, pytest.approx(STARTS_S, abs=0.01), note)


SOUND = {
    "an unknown chunk": lambda: made("WAV", seconds=3) + chunk(b"abcd", made("RAW", "PCM_16")),
    "metadata that is cut short": lambda: made("WAV", seconds=3) + chunk(b"LIST", bytes(99))[:30],
    "a pad byte": lambda: encoded(calls(3)[:-1], "WAV", "PCM_U8") + chunk(b"abcd", b""),
    "no pad byte": lambda: encoded(calls(3)[:-1], "WAV", "PCM_U8")[:-1] + chunk(b"abcd", b""),
    "Wave64 with a chunk after": lambda: (
        made("W64", seconds=3) + b"junk" * 4 + struct.pack("<Q", 16_024) + made("RAW", "PCM_16")
    ),
    "MP3 with tags and padding": lambda: ID3V2 + bytes(50) + made("MP3", seconds=3) + APE + ID3V1,
    "FLAC with tags": lambda: ID3V2 + made("FLAC", seconds=3) + ID3V1,
    "Opus": lambda: made("OGG", "OPUS", seconds=3),
    "NIST, which only libsndfile knows": lambda: made("NIST", seconds=3),
}


@pytest.mark.parametrize("case", SOUND)
def test_a_sound_file_gets_no_note(decoded, case):
    assert decoded(SOUND[case]()) == (0, pytest.approx(STARTS_S, abs=0.01), "")


KINDS = [(kind, None) for kind in ("WAV", "RF64", "W64", "AIFF", "AU", "CAF", "FLAC", "MP3")]
KINDS += [("OGG", "VORBIS"), ("OGG", "OPUS"), ("WAV", "ULAW")]
JOINED = {
    # Copies of one Ogg stream have the same serial number.
    **{f"{kind} {subtype}": lambda each=(kind, subtype): made(*each) * 3 for kind, subtype in KINDS},
    "rates and channels": lambda: (
        made("WAV") + made("WAV", rate=44_100, channels=2) + made("WAV", rate=11_025)
    ),
    "WAVs of killed recorders": lambda: wav_stating(0, seconds=1) * 2 + wav_stating(0xFFFF_FFFF, seconds=1),
    "data chunks": lambda: made("WAV") + chunk(b"data", made("RAW", "PCM_16")) * 2,
    "MP3s with tags": lambda: (ID3V2 + made("MP3") + APE + ID3V1) * 3,
    "MP3s of different rates": lambda: made("MP3") + made("MP3", rate=48_000, channels=2) + made("MP3"),
    "FLACs with tags": lambda: (ID3V2 + made("FLAC") + ID3V1) * 3,
    "Vorbis and Opus": lambda: made("OGG") + made("OGG", "OPUS", rate=48_000) + made("OGG"),
    "different formats": lambda: made("FLAC") + made("MP3") + made("WAV"),
}


@pytest.mark.parametrize("case", JOINED)
def test_joined_recordings_are_decoded_on_one_clock(decoded, case):
    status, starts_s, err = decoded(JOINED[case]())
    assert (status, starts_s) == (0, pytest.approx(STARTS_S, abs=0.01))
    assert "holds 3 recordings joined" in err


def test_a_telegram_may_span_a_join(decoded):
    halves = np.split(calls(1, 44_100), [15_000])
    assert decoded(b"".join(encoded(half, "WAV", rate=44_100) for half in halves)).starts_s == [0.3]


def test_mp3_in_a_wav_is_read_to_its_end(decoded):
    form = struct.pack("<HHIIHHHHIHHH", 0x55, 1, 8000, 1000, 1, 0, 12, 1, 2, 288, 1, 0)
    body = b"WAVE" + chunk(b"fmt ", form) + chunk(b"data", mp3_without_xing())
    status, starts_s, _ = decoded(chunk(b"RIFF", body))
    assert (status, np.diff(starts_s)) == (0, pytest.approx([1, 1], abs=0.01))


@pytest.mark.parametrize(("kind", "subtype"), KINDS)
def test_a_part_that_is_cut_short_costs_no_other_and_exits_2(decoded, kind, subtype):
    whole, long = made(kind, subtype), made(kind, subtype, seconds=6)
    status, starts_s, err = decoded(whole + long[: len(long) * 3 // 4] + whole)
    assert (status, starts_s[:3]) == (2, pytest.approx(STARTS_S, abs=0.01))
    assert "error: in: is truncated" in err
    assert len(starts_s) == len(decoded(long[: len(long) * 3 // 4]).starts_s) + 2


def test_a_short_flac_gives_what_comes_before_its_cut(decoded):
    content = made("FLAC", seconds=3)
    assert decoded(content[:-100])[:2] == (2, pytest.approx(STARTS_S, abs=0.01))


def test_samples_that_are_not_numbers_cost_no_others(decoded):
    samples = calls(3)
    samples[8000] = np.nan
    status, starts_s, err = decoded(encoded(samples, "WAV", "FLOAT"))
    assert (status, starts_s) == (2, pytest.approx(STARTS_S, abs=0.01))
    assert "after 1.00 s: it holds NaN" in err


def test_stray_bytes_between_recordings_are_noted(decoded):
    status, starts_s, err = decoded(made("MP3") + b"<html>" * 500 + made("MP3", seconds=2))
    assert (status, starts_s) == (0, pytest.approx(STARTS_S, abs=0.01))
    assert f"has 3000 bytes that are not audio, from byte {len(made('MP3'))}" in err


def test_many_faults_make_few_lines(decoded):
    err = decoded(wav_stating(0)[:100] * 20).err
    assert (err.count("states no length"), err.count("and 15 more")) == (5, 1)


def test_a_disk_that_fails_is_named(tmp_path, monkeypatch):
    class Failing(io.BufferedReader):
        def readinto(self, buffer):
            if self.tell() > 50_000:
                raise OSError(errno.EIO, "Input/output error")
            return super().readinto(buffer)

    (path := tmp_path / "in.wav").write_bytes(wav_stating(0, "FLOAT"))
    monkeypatch.setattr(Path, "open", lambda path, mode: Failing(io.FileIO(path)))
    with pytest.raises(InputError, match="cannot be read: Input/output error"):
        list(recording.open_file(path).chunks)


def ogg_page(flags, serial, body):
    return b"OggS\0" + struct.pack("<BQIIIBB", flags, 0, serial, 0, 0, 1, len(body)) + body


def wav_of(tag):
    return patched(made("WAV"), b"fmt ", 8, struct.pack("<H", tag))


UNSUPPORTED = {
    "MP4 or M4A": lambda: M4A,
    "AAC,": lambda: ID3V2 + b"\xff\xf1\x50\x40\x21\x3f\xfc" + bytes(300),
    "WMA": lambda: bytes.fromhex("3026b2758e66cf11a6d900aa0062ce6c") + bytes(100),
    "AMR": lambda: b"#!AMR\n" + bytes(100),
    "WebM": lambda: b"\x1a\x45\xdf\xa3" + bytes(100),
    "AVI": lambda: b"RIFF\0\1\0\0AVI LIST" + bytes(100),
    "Speex in Ogg": lambda: ogg_page(2, 1, b"Speex   ") + ogg_page(4, 1, b"x"),
    "Theora video in Ogg": lambda: ogg_page(2, 1, b"\x80theora") + ogg_page(4, 1, b"x"),
    "G.726 in WAV": lambda: wav_of(0x45),
    "AAC in WAV": lambda: wav_of(0xFF),
    "an unknown coding in WAV (format tag 0x1234)": lambda: wav_of(0x1234),
    "G.722 in AU": lambda: patched(made("AU"), b".snd", 12, (24).to_bytes(4)),
    "the coding 'MAC3' in AIFF": lambda: patched(made("AIFF", "ULAW"), b"ulaw", 0, b"MAC3"),
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_an_unsupported_coding_is_named(decoded, name):
    status, starts_s, err = decoded(UNSUPPORTED[name]())
    assert (status, starts_s) == (2, [])
    assert err.startswith(f"error: in: holds {name}")
    assert "not supported; convert it" in err
    assert "damaged" not in err


@pytest.mark.parametrize(
    ("middle", "cause"),
    [
        (lambda: M4A, "holds MP4"),
        (lambda: encoded(np.zeros(99), "WAV", rate=4000), "the sample rate is 4000"),
    ],
)
def test_a_part_that_cannot_be_used_costs_no_other(decoded, middle, cause):
    status, starts_s, err = decoded(made("WAV") + middle() + made("WAV", seconds=2))
    assert (status, starts_s) == (2, pytest.approx(STARTS_S, abs=0.01))
    assert f"error: in: the part from 1.00 s: {cause}" in err


def test_a_second_track_is_not_passed_over_in_silence(decoded):
    first_page, others = made("OGG")[:58], made("OGG")[58:]
    status, starts_s, err = decoded(first_page + ogg_page(2, 1, b"OpusHead") + others)
    assert (status, starts_s) == (2, [0.3])
    assert "error: in: holds 2 tracks, and only the first is decoded" in err


@pytest.mark.needs("sox")
@pytest.mark.parametrize("kind", ["wav", "w64", "aiff", "au", "flac", "ogg"])
def test_what_sox_writes_to_a_pipe_can_be_joined(decoded, kind):
    command = shlex.split(f"sox -t raw -r 8000 -e signed -b 16 - -r 16000 -t {kind} -")
    content = subprocess.run(command, input=made("RAW", "PCM_16"), capture_output=True, check=True).stdout
    status, starts_s, err = decoded(content * 3)
    assert (status, starts_s) == (0, pytest.approx(STARTS_S, abs=0.01))
    assert "holds 3 recordings joined" in err


@given(
    st.lists(
        st.tuples(
            st.binary(min_size=3, max_size=300),
            st.sampled_from([None, 0, 1, 0xFFFF_FFFF]),
            st.sampled_from([b"", *METADATA.values()]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_exactly_the_samples_of_joined_wavs_are_found(wavs):
    content = b""
    for samples, stated, metadata in wavs:
        content += wav_stating(len(samples) if stated is None else stated, "PCM_U8")[:44] + samples + metadata
    found = [content[part.start : part.end] for part in split(FileBytes(io.BytesIO(content)))]
    assert found == [samples for samples, _, _ in wavs]


@settings(max_examples=20)
@given(st.integers(0, 9), st.lists(st.integers(-9, 9), max_size=3))
def test_a_marker_is_found_at_any_place(start, offsets):
    places = sorted({(number + 1 << 17) + offset for number, offset in enumerate(offsets)})
    content = bytearray(1 << 19)
    for at in places:
        content[at : at + 4] = b"RIFF"
    assert list(FileBytes(io.BytesIO(content)).find_markers([b"OggS", b"RIFF"], start)) == places


@settings(max_examples=30)
@given(st.data())
def test_no_damage_breaks_the_reader(data):
    """The target allows only InputError, and requires that the parts are in order."""
    seeds = st.sampled_from(TARGETS["audio"].seeds())
    content = bytearray(data.draw(seeds)[: data.draw(st.integers(0, 3000))] + data.draw(seeds))
    for at, value in data.draw(st.lists(st.tuples(st.integers(0, 99), st.integers(0, 255)), max_size=4)):
        content[at % len(content)] = value
    TARGETS["audio"](bytes(content))
