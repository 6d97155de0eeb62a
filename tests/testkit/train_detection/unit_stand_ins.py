"""Stand-ins for what surrounds each part of a track unit, so that it can be tested alone."""

import math

import numpy as np

from lineside_firmware.train_detection.interlocking import Demand, read_status
from lineside_firmware.train_detection.messages import Readings, Report
from lineside_firmware.train_detection.signals import BLOCK, IDLE, WHEELS, Input, sine, to_frames
from lineside_firmware.train_detection.unit.arrangement import Arrangement
from lineside_firmware.train_detection.unit.bus import Bus
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.head_monitor import Block
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hal.image import Keyring
from lineside_hal.ports import MS
from lineside_hal.spec import Kind, PortSpec

UNIT_ID = 7
READINGS = Readings(24, 2.5, *[math.nan] * 6)
KEY = Keyring(PortSpec("key", Kind.KEY_IN), None)
KEY.secret, KEY.value = b"k" * 32, 1
AT_REST = dict.fromkeys(WHEELS, np.full(BLOCK, 2.0))


def railway(*sections, heads=None, **settings):
    """Sections s1, s2... of 500 m between heads h1, h2... Each is given as a kind, or a table of keys."""
    tables = [{"kind": each} if isinstance(each, str) else each for each in sections]
    return UnitParams(
        id=UNIT_ID,
        heads={f"h{n}": {"id": n} | (heads or {}).get(f"h{n}", {}) for n in range(1, len(tables) + 2)},
        sections={
            f"s{n}": {"id": 100 + n, "west": f"h{n}", "east": f"h{n + 1}", "length_m": 500}
            | {"set": (n - 1) % 4 + 1, **table}
            for n, table in enumerate(tables, 1)
        },
        **settings,
    )


def proving_tones(number, ordered_v=1, steady_v=2):
    """The two test signals, in the block of that number."""
    return steady_v * sine(3200, number * BLOCK, BLOCK) + ordered_v * sine(3103, number * BLOCK, BLOCK)


def report(number, plug, levels_v=None, ordered_v=1, steady_v=2, signals=(IDLE, IDLE), readings=READINGS):
    """A head's report of the block of that number, with a constant level on each input."""
    levels_v = levels_v or {Input.WEST: 0}
    volts = proving_tones(number, ordered_v, steady_v)[:, None] + list(levels_v.values())
    return Report((number + 1) * BLOCK, signals, tuple(levels_v), plug, readings, to_frames(volts))


def reason_of(fault):
    """Return a fault's sentence, or None if there is no fault."""
    return None if fault is None else fault.reason


def blocks(wave):
    return wave[: len(wave) // BLOCK * BLOCK].reshape(-1, BLOCK)


class Tape(list):
    """Keeps the arguments of each call, so it serves as a log."""

    def __call__(self, *args):
        self.append(args if len(args) > 1 else args[0])

    def take(self):
        """What has come since the last time."""
        taken, self[:] = list(self), []
        return taken


class Port:
    """For CAN or datagrams."""

    def __init__(self):
        self.received, self.send = [], Tape()


class Link:
    """A vital link that gives the messages in `coming`, each of which keeps it up for 500 ms."""

    def __init__(self):
        self.coming, self.send = Tape(), Tape()
        self.expires_at, self.rejected, self.stranger = 0, [], None

    def receive(self, now):
        if self.coming:
            self.expires_at = now + 500 * MS
        return self.coming.take()


class Head:
    """A `HeadMonitor` whose wheel sensors are at rest whenever it listens."""

    def __init__(self):
        self.blocks, self.send_order = [], Tape()
        self.fault = self.read_back_fault = None
        self.has_failed = False
        self.readings = self.duty = None

    def listen(self, now):
        self.blocks = [Block(now, True, (IDLE, IDLE), AT_REST)]

    def give_duty(self, signals, inputs, in_circuit):
        self.duty = signals, inputs, in_circuit


class LoneChannel:
    """A real channel, its detectors and its bus, between stand-in heads and a stand-in interlocking."""

    def __init__(self, unit, name="a", is_arranged=True):
        self.unit, self.log, self.port, self.demands = unit, Tape(), Port(), {}
        self.heads = {each: Head() for each in unit.heads}
        self.channel = Channel(name, unit, self.heads, Bus(self.port, unit, name, Tape()), self.log)
        self.told, self._counter = {}, 0
        if is_arranged:
            self.channel.arrange(Arrangement())

    def demand(self, section, direction="east", **fields):
        self.demands[self.unit.sections[section].id] = Demand(direction, **fields)

    def cycle(self, ms, other=lambda own: own):
        """`other` makes the other channel's findings from this one's. Return each section's state."""
        self._counter += 1
        self.port.received = [each.frame(UNIT_ID, id_, self._counter) for id_, each in self.demands.items()]
        self.findings = self.channel.judge(ms * MS)
        self.channel.conclude(self.findings, other(self.findings), ms * MS)
        self.told |= {f"s{(each.id & 0xFFFF) - 100}": read_status(each) for each in self.port.send.take()}
        return [status.state for status in self.told.values()]
