"""Times `fleet status` of 30 boards, and counts the bytes of an update that changes one controller.

It exits with 1 if a target is missed. docs/reference/performance.md has the method.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

from lineside_boards.catalogue import shipped_boards
from lineside_firmware.maintenance.protocol import Routine
from lineside_tools.bench import changing
from results import report
from testkit.maintenance.board_processes import BoardProcess, Cable, Site
from testkit.processes import LINESIDE

BOARDS, RUNS = 30, 7
POST = shipped_boards()["fixed-post"].read_text().replace("\n[", "\nmaintenance.trial_s = 0.2\n[", 1)
CONTROLLER = "lineside_firmware/tren_tierra/supervision/unit.py"


def start(site: Site, stack: ExitStack, *options: str) -> BoardProcess:
    folder = Path(tempfile.mkdtemp(dir=site.folder.parent))
    (folder / "post.toml").write_text(POST)
    own = ("--backend", "sim", "--keys", site.folder, "--home", folder / "home")
    stack.callback((board := BoardProcess(folder, folder / "post.toml", *own, *options)).stop)
    board.fetch("about")
    return board


def status(site: Site) -> bool:
    with ExitStack() as stack:
        rows = [f"post {number},{start(site, stack).link}\n" for number in range(BOARDS)]
        (sheet := site.folder.parent / "sites.csv").write_text("name,link\n" + "".join(rows))
        times_s = []
        for _ in range(RUNS):
            began = time.monotonic()
            subprocess.run(
                [*LINESIDE, "fleet", "status", sheet, "--keys", site.folder], check=True, capture_output=True
            )
            times_s.append(time.monotonic() - began)
    return report(f"fleet status of {BOARDS} boards", times_s, "s", "under 3", statistics.median(times_s) < 3)


def update(site: Site) -> bool:
    """Count every byte that crosses a serial line in either direction, until the board has the patch."""
    edit = (CONTROLLER, "units.value > 9", "units.value >= 10")
    old, new = (
        site.bundle(version, POST, edits, type="fixed-post") for version, edits in (("1", []), ("2", [edit]))
    )
    with ExitStack() as stack:
        cable = stack.enter_context(closing(Cable()))
        board = start(site, stack, "--listen", cable.boards[0])
        with board.tester() as tester:
            tester.persist(lambda: (tester.unlock(site.key), tester.run(Routine.ENTER)))
            changing.flash(tester, site.key, old, lambda done: None)
        sizes: list[int] = []
        counts: list[int] = []
        with board.tester(cable.tester, 1) as tester:
            changing.flash(
                tester, site.key, new, lambda done: counts.append(cable.carried), sending=sizes.append
            )
    print(f"The bundle has {len(new)} bytes, and the patch {sum(sizes)}. The line carried {counts[-1]}")
    share = 100 * counts[-1] / len(new)
    return report("an update of one controller", [share], "% of bundle", "under 10", share < 10)


def main() -> int:
    with tempfile.TemporaryDirectory(prefix="lineside-") as folder:
        site = Site(Path(folder, "keys"))
        return int(not all([status(site), update(site)]))


if __name__ == "__main__":
    sys.exit(main())
