"""Runs every shipped campaign, and one for each vital system with a protection removed. Exits 1 on a miss.

Their tables are left in build/campaigns, and it goes on from there after an interruption.
"""

import json
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from lineside_hil.scenario import shipped_scenarios
from testkit.removed_protections import REMOVALS

LINESIDE = [str(Path(sys.executable).with_name("lineside"))]
OUT = Path("build/campaigns")
LEAST_RUNS = 2000
_UNPROTECTED = (
    "import sys; from lineside_tools.cli import main; from testkit.removed_protections import REMOVALS;"
    " REMOVALS[sys.argv[2]][1](setattr); main()"
)


def campaign(program: list[str], name: str, folder: str, *options: str) -> Any:
    command = [*program, "campaign", name, "--json", "--out", str(OUT / folder), *options]
    result = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=False).stdout)
    counts = ", ".join(f"{count} {outcome}" for outcome, count in result["counts"].items())
    print(
        f"{folder}: {len(result['runs'])} runs: {counts}: {'passed' if result['passed'] else 'failed'}",
        flush=True,
    )
    return result


def main() -> int:
    results = [campaign(LINESIDE, name, name) for name in shipped_scenarios() if name.startswith("fmea-")]
    runs = [run for result in results for run in result["runs"]]
    print("In all:", len(runs), dict(Counter(run["outcome"] for run in runs)))
    print(
        "By condition of use:",
        dict(sorted(Counter(run["condition"] for run in runs if run["condition"]).items())),
    )
    met = len(runs) >= LEAST_RUNS and all(result["passed"] for result in results)
    for name, (fault, _) in REMOVALS.items():
        # The protection is removed in one process, so the runs stay in it.
        options = ("--jobs", "1", "--only", f"{fault.partition(':')[0]}:")
        result = campaign([sys.executable, "-c", _UNPROTECTED], name, f"{name}-unprotected", *options)
        met &= any(run["outcome"] == "hazardous" and not run["condition"] for run in result["runs"])
    print("met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
