"""A console with 2,400 fixed posts on a real Mosquitto, and a browser that watches a band.

Each post has its own connection, and publishes a real post's state every second. They are played by one
process, which writes MQTT by hand, since 2,400 of paho's clients would leave no core for the console. The
alarms that are timed come from one real board's process.
"""

import multiprocessing
import os
import random
import resource
import socket
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from typing import Any

from lineside_boards.board import Board
from lineside_boards.board_file import load_board
from lineside_boards.telemetry import messages
from lineside_boards.telemetry.outbox import Outbox
from lineside_firmware.maintenance.troubles import Troubles
from lineside_firmware.runtime import Event
from lineside_hal.spec import Kind
from results import report
from testkit.console_processes import LAPTOP, ConsoleProcess, Mosquitto, chromium
from testkit.maintenance.board_processes import BoardProcess
from testkit.processes import eventually

BANDS, POSTS = 80, 30
ALARMS = 30
EVENTS_PER_S = 5
"""The centre's: a reply from each band every 16 s."""

WATCH = """() => {
    window.shownAt = {};
    new MutationObserver(() => document.querySelectorAll("#alarms li[id]").forEach(
        (each) => requestAnimationFrame(() => (shownAt[each.id] ??= Date.now() / 1000))
    )).observe(document.getElementById("alarms"), { childList: true, subtree: true });
}"""


def _packet(kind: int, *parts: bytes) -> bytes:
    body, length = b"".join(parts), bytearray()
    left = len(body)
    while left or not length:
        left, digit = divmod(left, 128)
        length.append(digit | 128 * bool(left))
    return bytes([kind, *length]) + body


def _text(text: str) -> bytes:
    return len(text.encode()).to_bytes(2) + text.encode()


class Played:
    def __init__(self, port: int, name: str, board: Board, place: str | None) -> None:
        self._name, self._outbox, self._specs = name, Outbox(10), board.specs()
        self._socket = socket.create_connection(("127.0.0.1", port))
        self._socket.sendall(_packet(0x10, _text("MQTT"), b"\x04\x02\0\0", _text(name)))
        self._send(messages.about(board, type=board.type_name, version="1.0.0", backend="linux", place=place))

    def log(self, text: str) -> None:
        event = Event(0, "centre", "reply", text)
        self._outbox.add(time.time(), event, Troubles(lambda name: None).note(event))
        self._send(self._outbox.read(self._outbox.newest, 1)[0])

    def publish_state(self) -> None:
        spread = messages.Spread(median=80, p99=400, worst=random.randrange(2000))
        timing = messages.Timing(
            period_ms=100,
            overrun_ms=80,
            uptime_s=1e5,
            cycles=10**6,
            overruns=0,
            late_us=spread,
            took_us=spread,
        )
        levels: dict[Kind, Any] = {Kind.WORD_IN: 1, Kind.WORD_OUT: 0, Kind.STATE_OUT: "line"}
        values = {
            name: 14 * random.random() if spec.kind is Kind.ANALOG_IN else levels.get(spec.kind, False)
            for name, spec in self._specs.items()
        }
        _, oldest, newest = self._outbox.summary()
        keys: dict[str, Any] = {"timing": timing, "values": values, "oldest": oldest, "newest": newest}
        self._send(messages.State(format=1, run=self._outbox.run, time=time.time(), state="running", **keys))

    def _send(self, message: messages.Message) -> None:
        topic, is_retained = messages.topic("lineside", self._name, type(message)), message.TOPIC != "event"
        self._socket.sendall(_packet(0x30 | is_retained, _text(topic), message.model_dump_json().encode()))


def play(port: int) -> None:
    post, bands = load_board("fixed-post"), [f"band{number}" for number in range(1, BANDS + 1)]
    centre = load_board("central-post").with_settings(
        "centre", {"bands": {b: {"total": POSTS} for b in bands}}
    )
    fleet = [Played(port, f"{b}-{n}", post, f"{b} {n}") for b in bands for n in range(1, POSTS + 1)]
    fleet.append(Played(port, "centre", centre, None))
    began, sent = time.monotonic(), 0
    while True:
        time.sleep(0.005)
        while sent < (time.monotonic() - began) * len(fleet):
            fleet[sent % len(fleet)].publish_state()
            if (sent := sent + 1) % (len(fleet) // EVENTS_PER_S) == 0:
                fleet[-1].log("post 7 of 30: no alarms")


def peak_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def main() -> bool:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8192), most))
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        broker = stack.enter_context(closing(Mosquitto(folder)))
        (player := multiprocessing.Process(target=play, args=[broker.port])).start()
        stack.callback(player.kill)
        console = stack.enter_context(closing(ConsoleProcess(folder, "--broker", broker.url)))
        own = ["--backend", "sim", "--broker", broker.url, "--name", "timed", "--place", "band1 1"]
        stack.callback((board := BoardProcess(folder, "supervision-unit", *own)).stop)
        board.type("door_closed=1")
        online = 'console_boards{presence="online"}'
        eventually(lambda: console.figures()[online] == BANDS * POSTS + 2, 120, 1)
        page = stack.enter_context(chromium()).new_page(viewport=LAPTOP)
        page.goto(console.url)
        page.evaluate(WATCH)
        time.sleep(3)
        known, before, began = len(console.history("alarms")), console.figures(), time.monotonic()
        for _ in range(ALARMS):
            for closed in (0, 1):
                board.type(f"door_closed={closed}")
                time.sleep(1.2 + 0.3 * random.random())
        after, wall_s = console.figures(), time.monotonic() - began
        shown_at = page.evaluate("shownAt")
        alarms = list(enumerate(console.history("alarms"), 1))[known:]
        if others := [row for _, row in alarms if "door" not in row["text"]] or len(alarms) != ALARMS:
            sys.exit(f"the alarms are not those that were made: {others}")
        rows = sorted(shown_at.items(), key=lambda each: int(each[0].removeprefix("alarm-")))[-ALARMS:]
        delays_s = [
            at - datetime.fromisoformat(row["raised"]).timestamp()
            for (_, at), (_, row) in zip(rows, alarms, strict=True)
        ]
        megabytes = peak_mb(console.process.pid)

    def rate(name: str) -> float:
        return float(after[name] - before[name]) / wall_s

    cores, taken = rate("process_cpu_seconds_total"), rate('console_messages_total{outcome="accepted"}')
    print(f"{after[online]:.0f} boards online for {wall_s:.0f} s, on {os.cpu_count()} cores")
    return all(
        [
            report("messages taken", [taken / 1000], "thousand/s", "2.4", taken >= BANDS * POSTS),
            report("from a board's alarm to the screen", delays_s, "s", "all under 1", max(delays_s) < 1),
            report("the console's processor", [cores], "cores", "under 1", cores < 1),
            report("the console's peak memory", [megabytes], "MB", "under 300", megabytes < 300),
        ]
    )


if __name__ == "__main__":
    sys.exit(not main())
