"""Helpers that several test files share."""

import inspect
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import soundfile
import soxr

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.declared import Configured, params_model
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.signals import MODEM
from lineside_hal.dsp.fsk import FskReceiver, modulate
from lineside_hal.dsp.levels import BLOCK, BLOCK_NS, NOMINAL_MEAN_SQUARE, NOMINAL_PEAK, RATE
from lineside_hal.dsp.listener import Listener
from lineside_hal.ports import MS, SECOND, from_ms
from lineside_hal.sim.board import SimBoard
from lineside_hil import inputs
from lineside_hil.world import World

ROOT = Path(__file__).parent.parent
LINESIDE = [sys.executable, "-m", "lineside_tools"]
HEADER = "t_ms,signal,value\n"
CARPET_HZ = {"SE": 1104, "AM": 1140, "VM": 1260, "SL": 1356, "ZR": 1488, "OD": 1680, "OG": 1824}


def find_tool(name):
    """Debian puts servers where an ordinary user's PATH does not look."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


def sine(hz, seconds, db=0):
    return NOMINAL_PEAK * 10 ** (db / 20) * np.sin(2 * np.pi * hz * np.arange(round(seconds * RATE)) / RATE)


def silence(seconds):
    return np.zeros(round(seconds * RATE))


def noise(count, db, seed=0):
    """White, with that level in the voice band."""
    return np.random.default_rng(seed).normal(
        0, (NOMINAL_MEAN_SQUARE * 4000 / 3100 * 10 ** (db / 10)) ** 0.5, count
    )


class Bench:
    """One controller with every port fitted, on the real runtime. Times are in milliseconds."""

    def __init__(self, kind, settings=None, period_ms=1000, **levels):
        controller = catalogue.controller(kind)
        configured = Configured(controller, params_model(controller)(**settings or {}))
        fitted = {spec.name for spec in configured.specs()}
        self.world = World()
        self.board = self.world.simulate(
            "b", Board("b", "", period_ms * MS, 80 * MS, 3 * SECOND, {"c": configured}, fitted)
        )
        zeros = {name: 0 for name, spec in self.board.specs.items() if spec.kind in inputs.LEVELS}
        self.set(**zeros | levels)

    @property
    def now(self):
        return self.world.scheduler.now / MS

    def set(self, **values):
        for name, value in values.items():
            spec = self.board.specs[name]
            inputs.give(self.board, spec, inputs.checked(spec, value), self.world.scheduler.now)
        return self

    def at(self, ms, **values):
        """Run up to that time, apply the values, and let the controller see them."""
        self.world.scheduler.run_until(from_ms(ms))
        self.set(**values)
        self.world.scheduler.run_until(from_ms(ms))
        assert "exception" not in [event.name for event in self.world.trace.events], self.world.trace.events
        return self

    def hear(self, ms, message, port="modem_in"):
        return self.at(ms, **{port: messages.to_frame(message).hex()})

    def __getitem__(self, output):
        return self.board.outputs[output]

    def history(self, port):
        return [(at / MS, value) for at, value in self.world.trace.signals[f"b.{port}"].changes]

    def logged(self, name):
        return [event.text for event in self.world.trace.events if event.name == name]

    def sent(self, port="modem_out"):
        return [(at, messages.from_frame(bytes.fromhex(f))) for at, f in self.history(port) if f != "cancel"]

    def type(self, port, line):
        before = len(self.history(port))
        self.at(self.now + 1, **{port: line})
        return "".join(text for _, text in self.history(port)[before:]).splitlines()


def alarms(rig, band="band1"):
    """The centre's table, as a set such as {"2:door"}."""
    return set(rig.value(f"centre.{band}_table").split()) - {"none"}


def scan_s(posts, retries=0):
    """Long enough for one scan from start-up."""
    return 16.6 * 2 + 16.2 * (posts + retries) + 2


def eventually(condition, timeout_s=20, every_s=0.005):
    """Wait for something that another thread or process does. The limit only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never happened: {inspect.getsource(condition).strip()}"
        time.sleep(every_s)
    return result


def interruptible(command, **options):
    """A test run that a script put in the background ignores Ctrl-C, and its children would too."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, **options)
    finally:
        signal.signal(signal.SIGINT, previous)


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind(("127.0.0.1", 0))
        return finder.getsockname()[1]


def find_frames(samples):
    return [
        messages.from_frame(frame.data) for frame in FskReceiver(MODEM).feed(np.append(samples, silence(0.1)))
    ]


def sound_of(message):
    return modulate(MODEM, messages.to_frame(message))


def chord(names, seconds, db=-6):
    """The carpet's tones, at the frequencies that the specification gives."""
    return sum((sine(CARPET_HZ[name], seconds, db) for name in names), silence(seconds))


def speech(voice, pitch, folder):
    """About a minute of it, from espeak-ng."""
    command = ["espeak-ng", "-v", voice, "-p", str(pitch), "-f", ROOT / "LICENSE", "-w", folder / "s.wav"]
    subprocess.run(command, check=True)
    samples = soxr.resample(*soundfile.read(folder / "s.wav"), RATE)
    assert len(samples) > 45 * RATE
    return samples


def listen(samples, *signals):
    """Each signal's readings, one for every 20 ms."""
    readings = [[] for _ in signals]
    listener = Listener([(signal, each.append) for signal, each in zip(signals, readings, strict=True)])
    for block in range(len(samples) // BLOCK):
        listener.feed(samples[block * BLOCK :][:BLOCK], (block + 1) * BLOCK_NS)
    return readings


def heard(samples, tones):
    """The names of those whose detectors ever came on."""
    return {name for name, each in zip(tones, listen(samples, *tones.values()), strict=True) if any(each)}


def permissions_never_lapse(mocker):
    mocker.patch.object(SimBoard, "_monostable", lambda self, spec: lambda _: self._drive(spec.name, True))
