"""Times the simulator and the decoder through the installed command, and exits 1 if a target is missed."""

import json
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
import wave
from pathlib import Path

from results import report

LINESIDE = str(Path(sys.executable).with_name("lineside"))


def timed(*args: str) -> tuple[float, str]:
    """The wall time of the whole process, and what it printed."""
    began = time.perf_counter()
    output = subprocess.run([LINESIDE, *args], capture_output=True, text=True, check=True).stdout
    return time.perf_counter() - began, output


def times_real_time(scenario: str, fidelity: str) -> float:
    wall_s, output = timed("sim", scenario, "--fidelity", fidelity, "--json")
    return float(json.loads(output)["simulated_s"]) / wall_s


def decode_cost(minutes: int, folder: Path) -> tuple[float, float]:
    """Decode that much 48 kHz audio, and return the speed over real time and the peak memory in MB."""
    one, long = folder / "one.wav", folder / "long.wav"
    timed("encode", "--train", "123456", "--code", "08", "-o", str(one))
    with wave.open(str(one)) as source, wave.open(str(long), "wb") as sink:
        sink.setparams(source.getparams())
        second = source.readframes(source.getnframes()).ljust(2 * source.getframerate(), b"\0")
        for _ in range(60 * minutes):
            sink.writeframesraw(second)
    began = time.perf_counter()
    with subprocess.Popen([LINESIDE, "decode", long], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        found = process.stdout.read().count(b"CRC good")
        usage = os.wait4(process.pid, 0)[2]
    if found != 60 * minutes:
        sys.exit(f"decode found {found} of {60 * minutes} telegrams")
    return 60 * minutes / (time.perf_counter() - began), usage.ru_maxrss / 1024


def main() -> int:
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores. Medians:")
    results = []
    for scenario, fidelity, target in (("fixed-post-band", "audio", 5), ("long-band", "event", 100)):
        speeds = [times_real_time(scenario, fidelity) for _ in range(3)]
        met = statistics.median(speeds) >= target
        results.append(
            report(f"{scenario}, {fidelity} fidelity", speeds, "x real time", f"at least {target}", met)
        )
    starts = [timed("--help")[0] for _ in range(11)]
    results.append(report("lineside --help", starts, "s", "under 0.3", statistics.median(starts) < 0.3))
    with tempfile.TemporaryDirectory() as folder:
        for minutes in (1, 60):
            speed, peak_mb = decode_cost(minutes, Path(folder))
            name = f"decode {minutes} min at 48 kHz"
            print(f"{name:34} {speed:6.0f} x real time  {peak_mb:.0f} MB at the peak")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
