"""A broker, a console and a browser, all on loopback. The benchmark and the screenshot use these too."""

import csv
import getpass
import io
import signal
import socket
import subprocess
import urllib.request
from contextlib import contextmanager, suppress
from pathlib import Path

from testkit.maintenance.board_processes import free_tcp_link
from testkit.processes import LINESIDE, eventually, find_tool

LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    return int(free_tcp_link().rpartition(":")[2])


def fetch(url):
    with _DIRECT.open(url, timeout=60) as response:
        return response.read().decode("utf-8-sig")


def figures(text):
    """Prometheus's samples, by their names with their labels."""
    rows = (line.rpartition(" ") for line in text.splitlines() if not line.startswith("#"))
    return {name.removeprefix("lineside_"): float(value) for name, _, value in rows}


def table(text, delimiter=","):
    return list(csv.DictReader(io.StringIO(text.lstrip("\ufeff")), delimiter=delimiter))


class Mosquitto:
    """It keeps nothing on disk, so a restart loses every session and retained message."""

    def __init__(self, folder, settings="allow_anonymous true", scheme="mqtt"):
        self.port, self._folder = free_port(), Path(folder)
        self.url = f"{scheme}://127.0.0.1:{self.port}"
        text = f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n"
        (self._folder / "mosquitto.conf").write_text(text)
        self.start()

    def start(self):
        with (self._folder / "mosquitto.log").open("a") as log:
            command = [find_tool("mosquitto"), "-c", "mosquitto.conf"]
            self.process = subprocess.Popen(command, cwd=self._folder, stdout=log, stderr=log)
        eventually(self._is_listening)

    def freeze(self):
        """Its connections stay open, and nothing answers on them."""
        self.process.send_signal(signal.SIGSTOP)

    def close(self):
        with self.process:
            self.process.kill()

    def _is_listening(self):
        assert self.process.poll() is None, (self._folder / "mosquitto.log").read_text()
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True


class ConsoleProcess:
    def __init__(self, home, *args):
        self._command = [*LINESIDE, "console", *map(str, args), "--home", home, "--port", str(free_port())]
        self.start()

    def start(self):
        self.process = subprocess.Popen(self._command, stdout=subprocess.PIPE, text=True)
        self.url = self.process.stdout.readline().strip()
        assert self.url, "the console did not start"

    def close(self):
        with self.process:
            self.process.terminate()
        return self.process.returncode

    def figures(self):
        return figures(fetch(f"{self.url}metrics"))

    def history(self, name):
        """Oldest first."""
        return table(fetch(f"{self.url}history/{name}.csv"))[::-1]


@contextmanager
def chromium():
    """It can resolve no name, so nothing that it does can leave loopback."""
    from playwright.sync_api import sync_playwright

    flags = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server", "--disable-gpu"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_tool("chromium"), args=flags)
        yield browser
        browser.close()
