"""Times a full scan of the whole Spanish network's size, and exits 1 if a target is missed."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from results import report

LINESIDE = str(Path(sys.executable).with_name("lineside"))
POSTS_PER_BAND = 30
DURATION_S = 560


def scenario(bands: int) -> str:
    """Each band has a fault. Each also has a call, at a time of its own, so that no two keep in step."""
    text = f'format = 1\nsystem = "tren-tierra"\nduration_s = {DURATION_S}\n'
    for band in range(bands):
        name, post, at_s = f"band{band}", 1 + band % POSTS_PER_BAND, 1 + 14 * band / bands
        text += f"""
[[band]]
name = "{name}"
posts = {POSTS_PER_BAND}
train = [{{ name = "train{band}", km = 100 }}]
[[fault]]
type = "door-open"
target = "{name}.post{post}"
[[action]]
type = "call"
target = "train{band}"
at_s = {at_s}
until_s = {at_s + 1}
[[check]]
type = "alarm-table"
band = "{name}"
expect = [{{ post = {post}, alarm = "door" }}]
"""
    return text + f'[[check]]\ntype = "metric"\nmetric = "scans"\nmin = {bands}\n'


def cost(bands: int, folder: Path) -> tuple[float, float]:
    """The wall time of the whole process, and its peak memory in MB."""
    path = folder / "network.toml"
    path.write_text(scenario(bands))
    began = time.perf_counter()
    with subprocess.Popen([LINESIDE, "sim", path, "--json"], stdout=subprocess.PIPE) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        usage = os.wait4(process.pid, 0)[2]
    wall_s = time.perf_counter() - began
    if not json.loads(output)["passed"]:
        sys.exit(f"the scan of {bands} bands failed its checks")
    return wall_s, usage.ru_maxrss / 1024


def main() -> int:
    each_ms = {}
    with tempfile.TemporaryDirectory() as folder:
        for bands in (8, 20, 40, 80):
            wall_s, peak_mb = cost(bands, Path(folder))
            posts = bands * POSTS_PER_BAND
            each_ms[posts] = 1000 * wall_s / posts
            print(f"{posts:5} posts: {wall_s:6.1f} s, {each_ms[posts]:5.1f} ms each, {peak_mb:.0f} MB")
    speed, growth = DURATION_S / wall_s, each_ms[2400] / each_ms[240]
    fast = report("a full scan of 2,400 posts", [speed], "x real time", "at least 1", speed >= 1)
    linear = report("a post's cost, over that at 240", [growth], "x", "at most 1.25", growth <= 1.25)
    return 0 if fast and linear else 1


if __name__ == "__main__":
    sys.exit(main())
