"""A small level line, and a train's controllers on it with a scripted plant and zone controller."""

import hmac
from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import pairwise

from lineside_boards.declared import Configured
from lineside_firmware.blocks import VitalLink
from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.carborne.controller import Carborne
from lineside_firmware.cbtc.carborne.settings import CarborneParams
from lineside_firmware.cbtc.line import EAST, Graph, Lie, Line
from lineside_firmware.cbtc.line.parts import Parts
from lineside_firmware.cbtc.messages import MODES, Authority, Order, Unattended, read_report
from lineside_firmware.cbtc.network import link_id
from lineside_firmware.cbtc.packing import pack, unpack
from lineside_firmware.cbtc.radio import frames
from lineside_firmware.cbtc.radio.cycle import Poll
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.runtime import Context
from lineside_hal.image import Image, Keyring, Level
from lineside_hal.ports import MS, CanFrame
from lineside_hal.sim.board import SIMULATED_KEY


def circuits(track, *joints_m):
    return [
        {"name": f"{track}-{from_m}", "track": track, "from_m": from_m, "to_m": to_m}
        for from_m, to_m in pairwise(joints_m)
    ]


def balises(*places_m):
    """On the main line, where each one's ID is its chainage."""
    return [{"id": at_m, "track": "main", "at_m": at_m} for at_m in places_m]


TRAIN = 7
TOWN, PORT, BERTH = range(3)
"""The stops, at 200, 500 and 800 m."""
ON_SIDING = 9
"""The balise at 1500 m."""
KEYS = {
    "zone": [{"name": "z1", "from_m": 0, "to_m": 1000}, {"name": "z2", "from_m": 1000, "to_m": 2000}],
    "cell": [
        {"name": "cell1", "from_m": 0, "to_m": 1000, "frequencies": [1, 3], "code": 1},
        {"name": "cell2", "from_m": 1000, "to_m": 2000, "frequencies": [2, 4], "code": 2},
    ],
    "track": [
        {"name": "main", "from_m": 0, "to_m": 2000},
        {"name": "siding", "from_m": 1400, "to_m": 1700, "max_kmh": 18},
        {"name": "spur", "from_m": 1800, "to_m": 2000},
    ],
    "point": [
        {"name": "p1", "track": "main", "branch": "siding", "at_m": 1400},
        {"name": "p2", "track": "main", "branch": "spur", "at_m": 1800},
    ],
    "circuit": [
        *circuits("main", 0, 145, 255, 445, 555, 745, 855, 1000, 1390, 1450, 1790, 1850, 2000),
        *circuits("siding", 1400, 1450, 1700),
        *circuits("spur", 1800, 1850, 2000),
    ],
    "signal": [
        {"name": f"s{at_m}", "track": "main", "at_m": at_m, "direction": "east"}
        for at_m in (1000, 1390, 1790)
    ],
    "platform": [
        {"name": "town-1", "station": "town", "track": "main", "at_m": 200, "side": "left"},
        {"name": "port-1", "station": "port", "track": "main", "at_m": 500, "side": "right"},
    ],
    "berth": [{"name": "berth", "track": "main", "at_m": 800, "use": "turn-back"}],
    "balise": [
        *balises(188, 200, 488, 500, 800, 1100, 1385, 1500, 1750),
        {"id": ON_SIDING, "track": "siding", "at_m": 1500},
    ],
}
LINE = Line(**KEYS)
GRAPH = LINE.graph
RISING = [{"from_m": 0, "to_m": 2000, "percent": 2}]
HILL = Line(**KEYS, gradient=RISING)
"""The same line, rising all the way to the east."""
HILL_MPS2 = 9.81 * 0.02


def lies_of(text):
    """One character for each point."""
    return tuple(map(Lie, text))


def handed_over(record):
    """What the partner reads."""
    return unpack(type(record), pack(record))


def graph_with(**keys):
    """The line with those keys replaced, and not checked."""
    return Graph(Parts(**KEYS | keys))


def worst_run_m(speed_mps, to_mps=0, fall_mps2=0, pull_mps2=1.2, brake_mps2=1.2, late_s=1.2):
    """How far a train goes under full traction for its reaction time, and then under its brake."""
    peak_mps = speed_mps + (pull_mps2 + fall_mps2) * late_s
    return (speed_mps + peak_mps) / 2 * late_s + (peak_mps**2 - to_mps**2) / (2 * (brake_mps2 - fall_mps2))


def worst_stop_s(speed_mps, fall_mps2=0):
    """How long a train takes to stop, with 1.2 s of full traction and then 95 % of its brake."""
    return 1.2 + (speed_mps + (1.2 + fall_mps2) * 1.2) / (0.95 * (1.2 - fall_mps2))


TOP_MPS = 80 / 3.6


def master_controller(thousandths, direction=EAST):
    return CanFrame(0x121, bus.DRIVE_DATA.pack(thousandths, direction))


def odometer(number, ms, count):
    return CanFrame(0x100 + number, bus.ODOMETER_DATA.pack(ms % 0x10000, count % 0x10000))


def balise(number, ms, is_crossed=True):
    return CanFrame(0x110, bus.BALISE_DATA.pack(ms % 0x10000, number, is_crossed))


class Log(list):
    def __call__(self, name, text):
        self.append((name, text))

    def of(self, wanted):
        return [text for name, text in self if name == wanted]


class Key:
    def __init__(self, start=1):
        self.value = start

    def sign(self, data):
        return hmac.digest(SIMULATED_KEY, data, "sha256")


class Wire:
    """A port for datagrams."""

    def __init__(self):
        self.received, self.sent = [], []

    def send(self, datagram):
        self.sent.append(datagram)


class Stepped:
    """One controller on its real ports, which cycles only when told to. `sent` is what that cycle drove."""

    def __init__(self, configured, log, start=1, lacks=()):
        specs = [replace(spec, toggle_ns=0) for spec in configured.specs() if spec.name not in lacks]
        self._image = Image(specs, lambda: None)
        self.ports, self.sent, self._has_started = self._image.ports, defaultdict(list), False
        for name, port in self.ports.items():
            if isinstance(port, Keyring):
                port.secret = SIMULATED_KEY
                port.post(start, 0)
            elif isinstance(port, Level):
                port.post(False, 0)
            else:
                port.drive = partial(lambda name, item: self.sent[name].append(item), name)
        self.controller = configured.make(self.ports, Context(lambda due: None, log))

    def cycle(self, now, **inputs):
        """Each input is a level, or a list of what the port has received."""
        for name, value in inputs.items():
            if isinstance(value, list):
                for item in value:
                    self.ports[name].post(item)
            else:
                self.ports[name].post(value, now)
        self.sent = defaultdict(list)
        self._image.latch(now)
        if not self._has_started:
            self._has_started = True
            self.controller.start(now)
        self.controller.step(now)
        self._image.commit(now)


class Zone:
    """A zone controller and its radio cell. It answers at the moment when it last listened."""

    def __init__(self, number=0, start=1, cell=None):
        self._wire, self._id = Wire(), link_id(f"zc-z{number + 1}")
        self._cell = GRAPH.cells[number if cell is None else cell]
        ends = {"own": self._id, "peer": TRAIN}
        self._link = VitalLink(self._wire, Key(start), **ends, timeout_ns=GROUND_NS, now=0, pair=True)
        self._now, self.reports = 0, []

    def burst(self, answer=None):
        """The poll, and any answer."""
        message = b""
        if answer is not None:
            self._link.send(answer if isinstance(answer, bytes) else answer.pack(), self._now)
            message = frames.wrap(self._wire.sent.pop())
        slots = ([TRAIN] + [0] * 9, [len(message) // frames.FRAME_BYTES] + [0] * 9)
        return Poll(tuple(self._cell.frequencies), self._cell.code, self._id, *slots).encode() + message

    def listen(self, datagrams, now):
        bursts = [each[3:] for each in datagrams if each[3:]]
        self._wire.received = [frames.unwrap([each], 0, len(each) // frames.FRAME_BYTES) for each in bursts]
        self._now = now
        self.reports += [read_report(message.data) for message in self._link.receive(now)]


_CONFIGURED = {}


def _configured(unit, line):
    if (key := (unit, line.fingerprint)) not in _CONFIGURED:
        _CONFIGURED[key] = Configured(Carborne, CarborneParams(unit=unit, train=TRAIN, line=line))
    return _CONFIGURED[key]


class Train:
    """A whole train with its doors locked, in cycles of 200 ms. It moves as the test says, not as driven.

    It begins standing, with unit a in command since 2.4 s. `spare` is the line of any unit b.
    Only a train that begins over a balise is proved to stand by then. See `wait_out_cold_start`.
    The zone controller hears its reports from the first answer on.
    """

    def __init__(self, mode, at_m=200, line=LINE, spare=None, **levels):
        self.ms, self.at_m, self.speed_mps, self.line = 0, at_m, 0, line
        self.counted_m, self.wear, self.spin_m = 0, 1, 0
        """The wheels count `wear` for each metre, and `spin_m` more in each cycle."""
        self.has_odometers = self.is_polled = True
        self.handle = None
        """Thousandths of effort, if the master controller is on the bus."""
        self.zone, self.answer, self.log = Zone(at_m >= 1000), None, Log()
        self.levels = {"selector": MODES.index(mode), "whole": True, "doors_locked": True} | levels
        lines = {"a": line, "b": spare} if spare else {"a": line}
        self.units = {name: Stepped(_configured(name, each), self.log) for name, each in lines.items()}
        self.run(2.6)

    def authorise(self, limit_m, direction=EAST, doors=0, lies=(), restrictions=(), **order):
        """The ground says this in every cycle, from this one on."""
        order = Order(**{"unattended": Unattended.SELECTED} | order)
        self.answer = Authority(self.line.fingerprint, direction, limit_m, doors, order, lies, restrictions)
        return self.cycle()

    def select(self, mode):
        return self.cycle(selector=MODES.index(mode))

    def run(self, seconds, **levels):
        for _ in range(round(seconds * 5)):
            self.cycle(**levels)
        return self

    def wait_out_cold_start(self):
        return self.run(worst_stop_s(TOP_MPS, self.line.graph.profile.steepest_mps2))

    def seconds_until_released(self, most_s=60):
        since_ms = self.ms
        while not self.is_released:
            assert self.ms - since_ms < 1000 * most_s, "the brake stays on"
            self.cycle()
        return (self.ms - since_ms) / 1000

    def lose_unit_a(self, settles_ms=80):
        """Its relay drops in the second cycle. Unit b's rises 20 ms later, and wakes it to take command."""
        if "a" in self.units:
            for datagram in self.units.pop("a").sent["partner"]:
                self.units["b"].ports["partner"].post(datagram)
        self.cycle(partner_idle=False).cycle(partner_idle=True)
        for after_ms in (20, settles_ms):
            self.units["b"].cycle((self.ms + after_ms) * MS, claimed=True)
        assert self.commander == "b"
        return self

    def reach(self, speed_mps):
        """At 2 m/s², which the odometers believe. East is positive."""
        while self.speed_mps != speed_mps:
            self.speed_mps = round(min(max(speed_mps, self.speed_mps - 0.4), self.speed_mps + 0.4), 9)
            self.cycle()
        return self

    def cycle(self, commands=(), **levels):
        self.levels |= levels
        self.ms += 200
        heard = {"bus": self._move(), "commands": list(commands)}
        heard["radio_west"] = [self.zone.burst(self.answer)] if self.is_polled else []
        before = {name: unit.sent for name, unit in self.units.items()}
        for name, unit in self.units.items():
            other = before.get("b" if name == "a" else "a", defaultdict(list))
            relays = {"claimed": bool(before[name]["claim"]), "partner_idle": not other["claim"]}
            unit.cycle(self.ms * MS, **relays | self.levels, **heard, partner=other["partner"])
        self.zone.listen(self.sent("radio_west"), self.ms * MS)
        return self

    def sent(self, port):
        return [item for unit in self.units.values() for item in unit.sent[port]]

    @property
    def commander(self):
        return next((name for name, unit in self.units.items() if unit.ports["in_command"].value), None)

    def __getitem__(self, output):
        return self.units[self.commander].ports[output].value

    @property
    def is_released(self):
        return bool(self.sent("brake_release"))

    @property
    def opens(self):
        return [side for side in ("left", "right") if self.sent(f"open_{side}")]

    @property
    def drive(self):
        """This cycle's thousandths of effort and direction, if it sent any."""
        return next((bus.DRIVE_DATA.unpack(frame.data) for frame in self.sent("bus")), None)

    @property
    def report(self):
        return self.zone.reports[-1]

    def status(self):
        """It takes a cycle, and shows the one before."""
        answer = self.cycle(["status"]).units[self.commander].sent["commands"][0]
        return dict(line.split(": ") for line in answer.splitlines()[1:])

    def _move(self):
        run_m = self.speed_mps * 0.2
        self.at_m += run_m
        self.counted_m += run_m * self.wear + self.spin_m
        heard = [odometer(n, self.ms, round(self.counted_m / 0.005)) for n in (1, 2) if self.has_odometers]
        if self.handle is not None:
            heard.append(master_controller(self.handle))
        for at_m, number in self.line.graph.balises_along[0]:
            if run_m and 0 <= (share := (self.at_m - at_m) / run_m) < 1:
                heard.append(balise(number, self.ms - round(200 * share)))
            elif not run_m and abs(self.at_m - at_m) <= 0.5:
                heard.append(balise(number, self.ms, is_crossed=False))
        return heard
