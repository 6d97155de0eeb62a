"""Times the simulator through the installed command, and exits 1 if a target is missed."""

import json
import os
import platform
import statistics
import subprocess
import sys
import time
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


def main() -> int:
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores. Medians:")
    results = []
    for scenario, fidelity, target in (
        ("fixed-post-band", "audio", 5),
        ("train-call", "audio", 5),
        ("long-band", "event", 100),
    ):
        speeds = [times_real_time(scenario, fidelity) for _ in range(3)]
        met = statistics.median(speeds) >= target
        results.append(
            report(f"{scenario}, {fidelity} fidelity", speeds, "x real time", f"at least {target}", met)
        )
    starts = [timed("--help")[0] for _ in range(11)]
    results.append(report("lineside --help", starts, "s", "under 0.3", statistics.median(starts) < 0.3))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
