"""A site's keys and bundles, real board processes, and cables to them. The benchmark uses these too."""

import functools
import json
import os
import random
import select
import signal
import socket
import struct
import subprocess
import threading
import time
import tty
from contextlib import suppress
from pathlib import Path

from lineside_boards.board_file import parse_board
from lineside_boards.boot import bundle
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance.links import doip
from lineside_boards.options.link import parse_link
from lineside_tools.bundles import building, keys, permits
from testkit.processes import LINESIDE

# It has no pin and no watchdog, so it is harmless on the Linux back end too.
ECHO = """format = 1
board_type = "echo"
period_ms = 20
overrun_ms = 1000
watchdog_s = 15
[linux]
watchdog = "none"
priority = 0
[maintenance]
trial_s = 0.1
[controllers.echo]
type = "echo"
full_scale_v = 3.3   # For a duty cycle of 1.
"""
WIRED = f"""{ECHO}[devices.adc]
type = "ads1115"
[ports]
switch = "GPIO23"
lamp = "GPIO24"
heartbeat = "GPIO17"
input_v = "adc.0"
"""
HEALTHY_POST = {
    **{"supply_v": 14.1, "battery_v": 13.5, "forward_w": 10, "temperature_c": 20},
    **{"mains_ok": 1, "door_closed": 1, "post_units": 1, "total_units": 1},
}
"""The inputs at which a `fixed-post` has no alarm."""


def free_tcp_link():
    """Below the range that the kernel gives to outgoing connections, so it stays free through a restart."""
    while True:
        port = random.SystemRandom().randrange(14_000, 32_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return f"tcp:127.0.0.1:{port}"


class Site:
    def __init__(self, folder, replaces=None):
        permits.generate_successor(folder, replaces.folder) if replaces else keys.generate(folder)
        self.folder, self.key, self.sign = folder, keys.site_key(folder), keys.signing_key(folder).sign

    @functools.cache  # noqa: B019 - there is one site for a whole run
    def firmware(self):
        data = building.build(parse_board(ECHO, "echo"), ECHO, "1", self.sign)
        return bundle.read_head(data).manifest._asdict(), bundle.read_files(data)

    def bundle(self, version, text=ECHO, edits=(), **about):
        """The real firmware, with those (file, old, new) edits."""
        manifest, files = self.firmware()
        files = files | {bundle.BOARD_FILE: text.encode()}
        for name, old, new in edits:
            assert old.encode() in files[name]
            files[name] = files[name].replace(old.encode(), new.encode())
        return bundle.assemble(manifest | {"version": version} | about, files, self.sign)

    def stub(self, version, text=ECHO, files=(), sign=None, **about):
        """For tests in which no firmware is started."""
        fields = {
            "type": "echo",
            "version": version,
            "python": ">=3",
            "requires": [],
            "requires_for_devices": [],
        }
        files = {
            bundle.BOARD_FILE: text.encode(),
            "code.py": f"VERSION = {version!r}".encode(),
            **dict(files),
        }
        return bundle.assemble(fields | about, files, sign or self.sign)


class BoardProcess:
    """`lineside run`, with its output in files."""

    def __init__(self, folder, *args, link=None, environment=None):
        self._environment = environment and os.environ | environment
        self.link, self._folder = link or free_tcp_link(), Path(folder)
        self.command = [*LINESIDE, "run", *map(str, args), "--listen", self.link]
        self.start()

    def start(self):
        with (self._folder / "out").open("a") as out, (self._folder / "err").open("a") as err:
            self.process = subprocess.Popen(
                self.command, stdin=subprocess.PIPE, stdout=out, stderr=err, text=True, env=self._environment
            )

    def stop(self):
        with self.process:
            self.process.terminate()
        return self.process.returncode

    def family(self):
        """Its own process, and all that descend from it."""
        pids = [self.process.pid]
        for pid in pids:
            with suppress(OSError):
                for task in Path(f"/proc/{pid}/task").iterdir():
                    pids += map(int, (task / "children").read_text().split())
        return pids

    def cut_power(self):
        with self.process:
            self.process.send_signal(signal.SIGSTOP)
            for pid in self.family():
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)

    def type(self, *lines):
        print(*lines, sep="\n", file=self.process.stdin, flush=True)

    def tester(self, link=None, address=None, wait_s=60):
        return Tester(parse_link(link or self.link), address, wait_s)

    def fetch(self, name):
        with self.tester() as tester:
            return tester.fetch(name)

    def outputs(self):
        """What each simulated pin is at. A heartbeat's is what its monostable gives."""
        rows = (line.split(",") for line in (self._folder / "out").read_text().splitlines())
        return {row[1]: row[2] for row in rows if len(row) == 3}

    def said(self):
        return (self._folder / "err").read_text()


class Cable(threading.Thread):
    """A serial bus between a tester and some boards. It can run at a baud rate, be noisy, and be pulled."""

    def __init__(self, boards=1, baud=None):
        super().__init__(daemon=True)
        self._ends = [os.openpty() for _ in range(boards + 1)]
        for master, slave in self._ends:
            tty.setraw(slave)
            os.set_blocking(master, False)
        self.tester, *self.boards = (f"serial:{os.ttyname(slave)}" for _, slave in self._ends)
        self.error_rate, self.pull_after, self.sent, self.errors = 0.0, None, 0, 0
        self.carried = 0
        self._byte_s, self._random, self._open = 10 / baud if baud else 0, random.Random(1), True
        self.start()

    def run(self):
        masters, free_at = [master for master, _ in self._ends], 0.0
        while self._open:
            for source in select.select(masters, (), (), 0.05)[0]:
                data = bytearray(os.read(source, 64 if self._byte_s else 4096))
                if self.pull_after is not None and self.sent >= self.pull_after:
                    continue
                self.sent += len(data) * (source == masters[0])
                self.carried += len(data)
                for place in range(len(data)) if self.error_rate else ():
                    if self._random.random() < self.error_rate:
                        data[place] ^= 1 << self._random.randrange(8)
                        self.errors += 1
                if self._byte_s:
                    # An idle line gives no credit, beyond what makes up for this thread's own lateness.
                    free_at = max(free_at, time.monotonic() - 0.0005) + len(data) * self._byte_s
                    time.sleep(max(0, free_at - time.monotonic()))
                for master in masters:
                    with suppress(BlockingIOError):
                        os.write(master, data) if master != source else None

    def close(self):
        self._open = False
        self.join()
        for end in self._ends:
            os.close(end[0])
            os.close(end[1])


def malformed(rng):
    """A request that is wrong in one of many ways. None of them is a change that a key would allow."""
    service = rng.choice(
        [
            0x10,
            0x11,
            0x14,
            0x19,
            0x22,
            0x2E,
            0x2F,
            0x31,
            0x34,
            0x36,
            0x37,
            0x38,
            0x3E,
            rng.randrange(0x40, 256),
        ]
    )
    tail = rng.choice(
        [b"", b"\1\2\3" + json.dumps({"head": "x"}).encode(), rng.randbytes(rng.choice([1, 2, 3, 9, 300]))]
    )
    return bytes([service]) + tail


def flood(address, rng, rounds=12):
    """Of a board's TCP link, with 300 bad requests a round."""
    for style in ("framed", "bare", "rubbish", "idle") * rounds:
        with suppress(OSError), socket.create_connection(address) as connection:
            if style == "framed":
                connection.sendall(doip.frame(doip.Payload.ACTIVATE, b"\x0e\0" + bytes(5)))
            for _ in range(100 * (style != "idle")):
                framed = doip.frame(doip.Payload.MESSAGE, struct.pack(">HH", 0x0E00, 1) + malformed(rng))
                connection.sendall(
                    {"framed": framed, "bare": malformed(rng)}.get(style, b"\2\xfd" + rng.randbytes(40))
                )
