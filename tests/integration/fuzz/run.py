"""`make fuzz`: atheris on each of tests/testkit/fuzz_targets.py. docs/explanation/safety.md gives the method.

What it finds goes in the folder `found`, where `make test` runs it again. Mend the parser, and commit both.
"""

import argparse
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

FOUND = Path(__file__).parent / "found"
WORK = Path(__file__).parents[3] / "build/fuzz"
PACKAGES = ["lineside_boards", "lineside_firmware", "lineside_hil", "lineside_tools"]
# A fuzzer that knows no grammar would be slow to find these.
TOKENS = (
    "\xfe\xfe",
    "nan",
    "inf",
    "1e999",
    "-1",
    "0",
    "9" * 30,
    "true",
    "[]",
    "{}",
    '""',
    "\\u0000",
    "\xc2\xb2",
)


def fuzz(name, seconds):
    import atheris

    with atheris.instrument_imports(include=PACKAGES, enable_loader_override=False):
        from testkit.fuzz_targets import TARGETS

        # Controllers and plants are imported on their first use.
        for seed in (seeds := TARGETS[name].seeds()):
            TARGETS[name](seed)
    (corpus := WORK / name).mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    words = {word for seed in seeds for word in re.findall(rb"[\w+-]{3,24}", seed)}
    words |= {token.encode("latin-1") for token in TOKENS}
    lines = ('"' + "".join(f"\\x{byte:02x}" for byte in word) + '"\n' for word in sorted(words))
    (dictionary := WORK / f"{name}.dict").write_text("".join(lines))
    flags = {"max_total_time": seconds, "timeout": 60, "dict": dictionary, "print_final_stats": 1}
    flags["artifact_prefix"] = f"{FOUND / name}."
    atheris.Setup([name, str(corpus), *(f"-{key}={value}" for key, value in flags.items())], TARGETS[name])
    atheris.Fuzz()


def watch(name, seconds):
    """libFuzzer ends its process, so each target has its own."""
    with (WORK / f"{name}.log").open("w+", errors="replace") as log:
        command = [sys.executable, __file__, name, "--seconds", str(seconds), "--here"]
        status = subprocess.run(command, stdout=log, stderr=log).returncode
        log.seek(0)
        text = log.read()
    runs, edges = (["0", *re.findall(each, text)][-1] for each in (r"executed_units: (\d+)", r"cov: (\d+)"))
    outcome = f"FOUND SOMETHING: see {log.name}" if status else "nothing found"
    print(f"{name:18} {int(runs):9,} inputs {edges:>6} edges  {outcome}", flush=True)
    return status


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="all by default")
    parser.add_argument("--seconds", type=int, default=60, help="for each target")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--here", action="store_true", help="fuzz one target in this process")
    options = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    WORK.mkdir(parents=True, exist_ok=True)
    if options.here:
        return fuzz(options.targets[0], options.seconds)
    from testkit.fuzz_targets import TARGETS

    if unknown := set(options.targets) - TARGETS.keys():
        parser.error(f"no target is named {', '.join(unknown)}; there are {', '.join(TARGETS)}")
    with ThreadPoolExecutor(options.jobs) as pool:
        return int(any(list(pool.map(lambda name: watch(name, options.seconds), options.targets or TARGETS))))


if __name__ == "__main__":
    sys.exit(main())
