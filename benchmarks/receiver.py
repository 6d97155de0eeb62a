"""Measures `lineside decode` beside minimodem, on the same files, and exits 1 if a target is missed.

With a file's name as its argument, it also draws the sensitivity there, as SVG.
"""

import json
import os
import re
import select
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from lineside_firmware.tren_tierra.signals import MODEM
from lineside_firmware.tren_tierra.telegram import Telegram
from lineside_hal.dsp.fsk import modulate
from results import report
from sensitivity_plot import Curves, draw
from testkit.tren_tierra import imperfect_signals
from testkit.tren_tierra.imperfect_signals import Transmitter

RATE = 48_000
TELEGRAMS = 1000
LEVELS_DB = range(2, 25)
TRANSMITTERS = {
    "clock 0.1 % off": (Transmitter(clock=0.001), 10),
    "clock 1 % off": (Transmitter(clock=0.01), 18),
    "6 dB between the tones": (Transmitter(twist_db=6), 18),
    "a random phase in each bit": (Transmitter(phase="random"), 18),
    "bit rate alone 1 % off": (Transmitter(bit_rate=0.01), 18),
    "each bit from zero phase": (Transmitter(phase="restarted"), 18),
    "two switched oscillators": (Transmitter(phase="switched"), 18),
}
"""Each, with the Eb/N0 at which 95 % must be read. The first four are drawn."""
COMMANDS = {
    "Lineside": [str(Path(sys.executable).with_name("lineside")), "decode", "--json"],
    "minimodem": ["minimodem", "--rx", "uic-ground", "--quiet", "--file"],
}


class Run(NamedTuple):
    believed: list[tuple[str, int]]
    """The telegrams with a good CRC. minimodem does not check it, so all that it prints count."""
    doubted: int
    wall_s: float
    processor_s: float
    peak_mb: float


def decoded(decoder: str, path: Path) -> Run:
    began = time.perf_counter()
    with subprocess.Popen(
        [*COMMANDS[decoder], path], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as process:
        assert process.stdout is not None
        output = process.stdout.read().decode()
        _, status, usage = os.wait4(process.pid, 0)
    cost = time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024
    if status:
        sys.exit(f"{decoder} failed on {path}")
    if decoder == "minimodem":
        printed = re.findall(r"Train ID: (\w+) - Message: (\w\w)", output)
        return Run([(train, int(code, 16)) for train, code in printed], 0, *cost)
    found = [each for each in map(json.loads, output.splitlines()) if each["type"] == "telegram"]
    good = [(each["train"], int(each["code"], 16)) for each in found if each["crc_ok"]]
    return Run(good, len(found) - len(good), *cost)


def write(path: Path, pieces: Iterable[Any]) -> None:
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        for samples in pieces:
            file.write(samples)


def write_telegrams(path: Path, *args: Any, **keys: Any) -> set[tuple[str, int]]:
    sent = set()

    def pieces() -> Iterable[Any]:
        for telegram, samples in imperfect_signals.slots(*args, rate=RATE, **keys):
            sent.add((telegram.address, telegram.code))
            yield samples

    write(path, pieces())
    return sent


def needs_db(shares: list[float]) -> str:
    """Where the curve last rises through 95 %."""
    short = max((index for index, share in enumerate(shares) if share < 95), default=0)
    if short == len(shares) - 1:
        return f"over {LEVELS_DB[-1]} dB"
    return f"{np.interp(95, shares[short : short + 2], LEVELS_DB[short : short + 2]):.1f} dB"


def sensitivity(path: Path) -> tuple[Curves, list[bool]]:
    curves: Curves = {}
    results = []
    for name, (transmitter, target_db) in TRANSMITTERS.items():
        shares = curves[name] = {decoder: [] for decoder in COMMANDS}
        wrong = dict.fromkeys(COMMANDS, 0)
        for db in LEVELS_DB:
            sent = write_telegrams(path, TELEGRAMS, db, transmitter, seed=100 + db)
            for decoder in COMMANDS:
                believed = decoded(decoder, path).believed
                shares[decoder].append(100 * len(sent.intersection(believed)) / len(sent))
                wrong[decoder] += sum(each not in sent for each in believed)
        print(f"{name}:")
        for decoder, curve in shares.items():
            at_target = f"{curve[LEVELS_DB.index(target_db)]:.1f} % at {target_db} dB"
            print(
                f"  {decoder:10} 95 % at {needs_db(curve)}; {at_target}; {wrong[decoder]} wrong at all levels"
            )
        share = shares["Lineside"][LEVELS_DB.index(target_db)]
        results.append(report(f"  read at {target_db} dB", [share], "%", "at least 95", share >= 95))
    return curves, results


def false_telegrams(path: Path) -> list[bool]:
    rng, text = np.random.default_rng(1), Path(__file__).parent.parent / "LICENSE"
    sounds = {
        "an hour of noise": (rng.normal(0, 0.1, RATE) for _ in range(3600)),
        "an hour of tones": imperfect_signals.tones(3600, RATE, seed=1),
        "an hour of speech": imperfect_signals.talk(3600, text, path.with_name("said.wav"), RATE, seed=1),
    }
    results = []
    for name in ("10,000 at 10 dB", *sounds):
        if name in sounds:
            write(path, sounds[name])
        sent = (
            set() if name in sounds else write_telegrams(path, 10_000, 10, Transmitter(clock=0.001), seed=1)
        )
        ours, theirs = (decoded(decoder, path) for decoder in COMMANDS)
        wrong, their_wrong = (sum(each not in sent for each in run.believed) for run in (ours, theirs))
        results.append(report(f"wrong in {name}", [wrong], "", "none", not wrong))
        print(
            f"  {len(ours.believed) - wrong} right, {ours.doubted} bad CRCs; minimodem: {their_wrong} wrong"
        )
    return results


def speed(path: Path) -> list[bool]:
    results = []
    for name, count, db in (
        ("each second, 10 dB", 3600, 10),
        ("each second, 25 dB", 3600, 25),
        ("each 15 s", 240, 25),
    ):
        write_telegrams(path, count, db, Transmitter(clock=0.001), slot_s=3600 / count)
        ours, theirs = zip(*([decoded(decoder, path) for decoder in COMMANDS] for _ in range(5)), strict=True)
        ratios = [other.wall_s / own.wall_s for own, other in zip(ours, theirs, strict=True)]
        results.append(
            report(f"an hour, {name}", ratios, "x minimodem", "at least 1", statistics.median(ratios) >= 1)
        )
        for decoder, runs in zip(COMMANDS, (ours, theirs), strict=True):
            wall_s, processor_s = (statistics.median(run[field] for run in runs) for field in (2, 3))
            print(f"  {decoder:10} {wall_s:.2f} s, and {processor_s:.2f} s of processor time")
        peaks = [run.peak_mb for run in ours]
        results.append(report("  peak memory", peaks, "MB", "under 150", max(peaks) < 150))
    return results


def wrong_length(path: Path) -> list[bool]:
    """A WAV whose recorder was killed states no length, so all of it is searched for another header."""
    sent = write_telegrams(path, 3600, 25, Transmitter(clock=0.001), slot_s=1)
    whole = [decoded("Lineside", path) for _ in range(3)]
    with path.open("r+b") as file:
        file.seek(file.read(100).index(b"data") + 4)
        file.write(bytes(4))
    killed = [decoded("Lineside", path) for _ in range(3)]
    ratios = [run.wall_s / other.wall_s for run, other in zip(killed, whole, strict=True)]
    shares = [100 * len(sent.intersection(run.believed)) / len(sent) for run in killed]
    peaks = [run.peak_mb for run in killed]
    return [
        report(
            "an hour, with no stated length",
            ratios,
            "x the time",
            "under 1.5",
            statistics.median(ratios) < 1.5,
        ),
        report("  read", shares, "%", "100", min(shares) == 100),
        report("  peak memory", peaks, "MB", "under 150", max(peaks) < 150),
    ]


def squelch() -> list[bool]:
    """Times each telegram from its last sample, after which the pipe pauses, to its line on stdout."""
    delays_s = []
    command = [*COMMANDS["Lineside"], "-", "--rate", str(RATE)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as process:
        assert process.stdin is not None
        assert process.stdout is not None
        for train in range(11):
            samples = modulate(MODEM, Telegram(f"{train:06}", 4).to_frame(), RATE)
            process.stdin.write((32767 * np.pad(samples, (RATE // 10, 0))).astype("<i2").tobytes())
            began = time.perf_counter()
            if select.select([process.stdout], [], [], 5)[0]:
                process.stdout.readline()
            delays_s.append(time.perf_counter() - began)
    # The first also waits for the program to start.
    return [report("a telegram before a pause", delays_s[1:], "s", "under 1", max(delays_s[1:]) < 1)]


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "audio.wav")
        results = speed(path) + wrong_length(path) + squelch() + false_telegrams(path)
        curves, met = sensitivity(path)
    for plot in sys.argv[1:]:
        Path(plot).write_text(draw(LEVELS_DB, dict(list(curves.items())[:4])))
    return 0 if all(results + met) else 1


if __name__ == "__main__":
    sys.exit(main())
