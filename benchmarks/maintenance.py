"""Times a flash, floods a running board, weighs the recorder and kills a board 200 times.

It exits with 1 if a target is missed. docs/reference/performance.md has the method.
"""

import itertools
import multiprocessing
import random
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Slots
from lineside_boards.catalogue import shipped_boards
from lineside_boards.options.link import parse_link
from lineside_firmware.maintenance.protocol import RefusedError, Routine
from lineside_tools.bench import changing
from results import report
from testkit.maintenance.board_processes import ECHO, BoardProcess, Cable, Site, flood
from testkit.processes import LINESIDE

BAUD = 115_200
KILLS = 200
FLOOD_S, RECORD_S = 20, 120
TIGHT = ECHO.replace("period_ms = 20", "period_ms = 5").replace("overrun_ms = 1000", "overrun_ms = 40")


def start(site: Site, text: str, *options: str, held: bool = True) -> Any:
    folder = Path(tempfile.mkdtemp(dir=site.folder.parent))
    (folder / "echo.toml").write_text(text)
    board = BoardProcess(
        folder, folder / "echo.toml", "--keys", site.folder, "--home", folder / "home", *options
    )
    board.home = Home(folder / "home")
    with board.tester() as tester:
        tester.persist(lambda: held and (tester.unlock(site.key), tester.run(Routine.ENTER)))
    return board


def flash_share(site: Site, error_rate: float) -> tuple[float, float]:
    """Of the line's rate: from the command's launch to its last byte, and to its end after the trial."""
    (path := site.folder.parent / "b.bundle").write_bytes(data := site.bundle("1"))
    with closing(Cable(baud=BAUD)) as cable:
        board = start(site, ECHO.replace("trial_s = 0.1", ""), "--listen", cable.boards[0])
        cable.error_rate = error_rate
        command = [*LINESIDE, "flash", path, "--link", cable.tester, "--keys", site.folder]
        began, sent_s = time.monotonic(), 0.0
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as flash:
            for line in flash.stderr or ():
                sent_s = time.monotonic() - began if line.startswith("Sent") else sent_s
        whole_s = time.monotonic() - began
        board.stop()
    if flash.returncode:
        sys.exit("the flash failed")
    return 100 * len(data) * 10 / BAUD / sent_s, 100 * len(data) * 10 / BAUD / whole_s


def flashing(site: Site) -> bool:
    print(f"Flashing {len(site.bundle('1'))} bytes at {BAUD} baud:")
    sent, whole = map(list, zip(*(flash_share(site, 0) for _ in range(3)), strict=True))
    met = report("  launch to last byte", sent, "% of line", "at least 80", statistics.median(sent) >= 80)
    print(f"  with the restart and the 5 s trial: {statistics.median(whole):.0f} %")
    for rate in (1e-5, 1e-4, 1e-3):
        print(f"  with 1 byte in {1 / rate:,.0f} damaged: {flash_share(site, rate)[0]:.0f} %", flush=True)
    return met


def _flood(address: tuple[str, int], seed: int) -> None:
    rng = random.Random(seed)
    while True:
        flood(address, rng)


def quiet(board: Any, cable: Any) -> None:
    time.sleep(FLOOD_S)


def flooded(board: Any, cable: Any) -> None:
    address = parse_link(board.link)[1:3]
    others = [multiprocessing.Process(target=_flood, args=(address, seed), daemon=True) for seed in range(4)]
    for other in others:
        other.start()
    time.sleep(FLOOD_S)
    for other in others:
        other.kill()


def on_a_bad_cable(board: Any, cable: Any) -> None:
    """The recorder is fetched over and over, with noise, and with the cable out for one second in three."""
    cable.error_rate = 1e-3
    command = [*LINESIDE, "log", "--link", cable.tester, "--address", "1", "--save", board.home.folder / "r"]
    fetching = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    for second in itertools.count():
        cable.pull_after = 0 if second % 3 == 2 else None
        time.sleep(1)
        if fetching.poll():
            sys.exit("the recorder could not be fetched")
        if fetching.returncode == 0:
            if second >= FLOOD_S:
                return
            fetching = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def flooding(site: Site) -> bool:
    print(f"A 5 ms loop at real-time priority, for {FLOOD_S} s:")
    met = True
    for trouble in (quiet, flooded, on_a_bad_cable):
        with closing(Cable(baud=BAUD)) as cable:
            board = start(
                site, TIGHT.replace("priority = 0", "priority = 40"), "--listen", cable.boards[0], held=False
            )
            trouble(board, cable)
            timing = board.fetch("status")["timing"]
            board.stop()
        late = "late by {median}, {p99} and {worst} us (median, p99, worst)".format(**timing["late_us"])
        print(f"  {trouble.__name__.replace('_', ' ')}: {late}")
        met &= report("    overruns", [timing["overruns"]], "", "none", not timing["overruns"])
    return met


def recording(site: Site) -> bool:
    board = start(site, shipped_boards()["pa-cmc-safety"].read_text(), "--backend", "sim", held=False)
    rng, began = random.Random(1), time.monotonic()
    board.type(*(f"{name}=1" for name in ("pa", "cab_a", "squelch", "am_tone", "zr_tone", "doors_closed")))
    board.type("chronometry_ok=1", "standstill=1")
    for tick in itertools.count():
        if time.monotonic() > began + RECORD_S:
            break
        # Four converter channels with a few counts of noise, and a train at speed.
        supplies = {
            "train_line_v": (72, 40),
            "supply_24_v": (24, 11),
            "supply_5_v": (5, 2),
            "safety_15_v": (15, 6),
        }
        board.type(*(f"{n}={v + scale * 125e-6 * rng.randint(-3, 3)}" for n, (v, scale) in supplies.items()))
        board.type(*["crossing=1"] * (tick % 3 == 0), *["depart=1"] * (tick == 10))
        time.sleep(0.1)
    board.stop()
    rate = sum(path.stat().st_size for path in board.home.recorder.iterdir()) / RECORD_S
    print(f"The safety board records {rate:.0f} bytes/s, so 64 MiB lasts {(64 << 20) / rate / 3600:.0f} h")
    return True


def killing(site: Site) -> bool:
    """Every process of the board dies at once, while a tester flashes and configures it without pause."""
    board, rng, done = start(site, ECHO, "--backend", "sim"), random.Random(1), threading.Event()
    bundles = {version: site.bundle(version, f"{ECHO}# {version}\n") for version in "12"}
    sent: list[tuple[str, str]] = [("0.0.0", ECHO)]

    def change() -> None:
        with board.tester(wait_s=30) as tester:
            while not done.is_set():
                with suppress(RefusedError):
                    version, config = changing.settled(tester)["version"], tester.text("config")
                    if rng.random() < 0.5:
                        sent.append((version, new := f"{config}#\n"))
                        changing.configure(tester, site.key, config, new)
                    else:
                        sent.append((version := "2" if version == "1" else "1", f"{ECHO}# {version}\n"))
                        changing.flash(
                            tester,
                            site.key,
                            bundles[version],
                            lambda done: None,
                            downgrade=True,
                            reset_config=True,
                        )

    (changer := threading.Thread(target=change, daemon=True)).start()
    wrong, seen = 0, set()
    for _ in range(KILLS):
        time.sleep(rng.uniform(0, 2.5))
        board.cut_power()
        before = Slots(board.home).state()
        board.start()
        with board.tester() as tester:
            about = tester.fetch("about")
        setups = [before.current, before.trial and before.trial.setup]
        running = [
            each
            for each in setups
            if each and (each.sha256, each.config_sha256) == (about["bundle_sha256"], about["config_sha256"])
        ]
        wrong += (
            not running
            or (running[0].version, running[0].config) not in sent
            or about["state"] in ("rescue", "blank")
        )
        seen |= {(each["number"], each["event"]) for each in about["outcomes"]}
    done.set()
    changer.join()
    board.stop()
    events = Counter(event for _, event in seen)
    print(f"{KILLS} kills: {events['kept']} changes were kept, and {events['rolled-back']} rolled back")
    wrong += events["storage-damaged"]
    return report("  neither old nor new", [wrong], "", "none", not wrong)


def main() -> bool:
    parts = {"flash": flashing, "flood": flooding, "record": recording, "kill": killing}
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder, "keys"))
        return all([parts[name](site) for name in sys.argv[1:] or parts])  # noqa: C419 - each must run


if __name__ == "__main__":
    sys.exit(not main())
