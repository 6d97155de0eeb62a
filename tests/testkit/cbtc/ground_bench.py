"""CBTC's ground without its rig: a pair among scripted peers, and a zone's tracker alone. Times are in ns."""

import hmac
import json
from collections import defaultdict

from lineside_boards.declared import Configured, params_model
from lineside_firmware.blocks import VitalLink
from lineside_firmware.cbtc.interlocking.messages import Status
from lineside_firmware.cbtc.line import Lie, Line
from lineside_firmware.cbtc.messages import Report
from lineside_firmware.cbtc.network import link_id, units_of
from lineside_firmware.cbtc.packing import pack, unpack
from lineside_firmware.cbtc.zone.authority import AuthorityCalculator
from lineside_firmware.cbtc.zone.tracking import Tracker
from lineside_firmware.runtime import Context
from lineside_firmware.runtime.stored_forms import load_as
from lineside_hal.ports import SECOND
from testkit.cbtc.rigs import SHORT

START = 100 * SECOND
TICK = SECOND // 2


def made_line(joints, signals, points=(), borders_m=()):
    """`joints` gives each track as chainages, with the name of a circuit between each two."""
    end_m = joints["main"][-1]
    zones_m = [0, *borders_m, end_m]
    places = [(track, at_m) for track, each in joints.items() for at_m in range(each[0] + 50, each[-1], 300)]
    return Line(
        zone=[
            {"name": f"z{n}", "from_m": zones_m[n - 1], "to_m": zones_m[n]} for n in range(1, len(zones_m))
        ],
        cell=[{"name": "cell", "from_m": 0, "to_m": end_m, "frequencies": [1, 3], "code": 1}],
        track=[{"name": track, "from_m": each[0], "to_m": each[-1]} for track, each in joints.items()],
        point=[{"name": name, "track": "main", "branch": "loop", "at_m": at_m} for name, at_m in points],
        circuit=[
            {"name": each[n], "track": track, "from_m": each[n - 1], "to_m": each[n + 1]}
            for track, each in joints.items()
            for n in range(1, len(each), 2)
        ],
        signal=[dict(zip(("name", "track", "at_m", "direction"), each, strict=True)) for each in signals],
        balise=[{"id": n, "track": track, "at_m": at_m} for n, (track, at_m) in enumerate(places, 1)],
    )


LOOP = made_line(
    {
        "main": [
            *(0, "w1", 110, "w2", 250, "w3", 390, "j1", 450, "m", 560, "j2", 620),
            *("e1", 760, "e2", 820, "e3", 870, "e4", 1000),
        ],
        "loop": [400, "b1", 450, "l", 560, "b2", 610],
    },
    [
        ("start", "main", 110, "east"),
        ("mid", "main", 250, "east"),
        ("home", "main", 390, "east"),
        ("main-w", "main", 450, "west"),
        ("loop-w", "loop", 450, "west"),
        ("main-e", "main", 560, "east"),
        ("loop-e", "loop", 560, "east"),
        ("back", "main", 620, "west"),
        ("far", "main", 870, "west"),
    ],
    [("p1", 400), ("p2", 610)],
)
"""A level single line with a passing loop, all signalled both ways.

    w1 -- w2 -- w3 -- j1 ------ m ------ j2 -- e1 -- e2 -- e3 -- e4
                      p1 - b1 - l - b2 - p2
"""


def lies_of(characters):
    """Each point's lie, from a character for each as in a message."""
    return tuple(map(Lie, characters))


def status_of(*characters):
    """A status, from its five fields as in a message."""
    return load_as(Status, characters)


def as_received(record):
    """A record as a peer or a partner gets it."""
    return unpack(type(record), pack(record))


def status(line=SHORT, occupied=(), heading="e", locked=None, lies=None, aspects=None, zone=None):
    """Of the line, or of one zone. Unless given, points are normal and signals open."""
    graph, kinds = line.graph, ("circuits", "points", "signals")
    own = (
        {kind: range(len(getattr(graph, kind))) for kind in kinds}
        if zone is None
        else graph.in_zone(zone)._asdict()
    )
    circuits, points, signals = ([getattr(graph, kind)[n].name for n in own[kind]] for kind in kinds)
    return status_of(
        "".join("01"[name in occupied] for name in circuits),
        "".join((locked or {}).get(name, heading) for name in circuits),
        "".join((lies or {}).get(name, "n") for name in points),
        "".join((aspects or {}).get(name, "o") for name in signals),
        "-" * len(line.routes.all if zone is None else line.routes.in_zone(zone)),
    )


class Scene:
    """A tracker of the whole line, or of one zone, that first saw only those circuits occupied."""

    def __init__(self, *occupied, line=SHORT, zone=None, blind=False, **signalling):
        self.line, self.graph, self.now, self.events = line, line.graph, START, []
        self.numbers = {circuit.name: number for number, circuit in enumerate(self.graph.circuits)}
        self.own = list(self.numbers.values()) if zone is None else self.graph.in_zone(zone).circuits
        self.signalling, self.tracker = signalling, self.new_tracker()
        self.step(*occupied, blind=blind)

    def new_tracker(self):
        return Tracker(self.graph, self.own, lambda *event: self.events.append(event))

    def step(self, *occupied, after=0, blind=False):
        self.now += after
        self.status = status(self.line, occupied, **self.signalling)
        self.tracker.step(self.status, blind, self.now)
        return self.suspects

    def hear(self, number, at_m, *, after=0, age=0, sieved=None, **facts):
        self.now += after
        report = Report(**{"track": 0, "at_m": at_m, "whole": True, **facts})
        self.tracker.hear(number, report, self.now - age, self.status.lies, self.now, sieved)
        return self.tracker.trains.get(number)

    def place(self, number, at_m, **facts):
        """A train that is already sieved."""
        return self.hear(number, at_m, sieved=True, **facts)

    def names(self, circuits):
        return [self.graph.circuits[each].name for each in circuits]

    @property
    def suspects(self):
        """In its own zone, and what each may hold."""
        return {
            self.graph.circuits[each].name: vehicle for each, vehicle in self.tracker.own_suspects().items()
        }

    def grant(self, number=1, barred=(), slow=()):
        """`barred` holds stretches: a track's number and two chainages."""
        spans = [span for each in barred for span in self.graph.spans_along(*each)]
        return AuthorityCalculator(self.graph, self.status, self.tracker, spans, slow).grant(
            self.tracker.trains[number]
        )

    def limit_m(self, number=1, **hazards):
        grant = self.grant(number, **hazards)
        return grant and grant.limit_m


class Port:
    """It can stand for a level, a heartbeat, a link or the port for commands."""

    valid = True

    def __init__(self):
        self.value, self.received, self.sent, self.kept = None, (), [], ""

    def keep(self, text):
        self.kept = text

    def set(self, value):
        self.value = value

    def renew(self):
        self.value = True

    def send(self, message):
        self.sent.append(message)

    def answer(self, *answer):
        self.sent.append(answer)

    def take(self):
        sent, self.sent = self.sent, []
        return sent


class Key:
    def __init__(self, value=1, secret=b"the line's"):
        self.value, self.secret = value, secret

    def sign(self, data):
        return hmac.digest(self.secret, data, "sha256")


class Script:
    """The far end of a vital link. It keeps sending `says`, unless that is None."""

    def __init__(self, own, peer, now, says=None, via=None, key=None):
        self.port, self.says, self.via, self.heard = Port(), says, via, []
        self.link = VitalLink(
            self.port, key or Key(), own=own, peer=peer, timeout_ns=7 * SECOND, now=now, pair=True
        )

    def speak(self, now):
        if self.says is not None:
            self.link.send(pack(self.says), now)
        return self.port.take()

    def listen(self, datagrams, now):
        self.port.received = datagrams
        self.heard += [message.data for message in self.link.receive(now)]

    @property
    def last(self):
        return json.loads(self.heard[-1])


class Board:
    def __init__(self, controller, settings, inputs, now):
        configured = Configured(controller, params_model(controller)(**settings))
        self.ports = {spec.name: inputs.get(spec.name) or Port() for spec in configured.specs()}
        self.ports["key"] = Key(ord(configured.params.unit))
        self.links = {name: port for name, port in self.ports.items() if name.endswith("_link")}
        self.events, self.wakes = [], []
        self.controller = configured.make(self.ports, Context(self.wakes.append, self.log))
        self.controller.start(now)

    def log(self, name, text):
        self.events.append((name, text))

    def logged(self, name):
        return [text for each, text in self.events if each == name]

    def __getitem__(self, output):
        return self.ports[output].value


class Pair:
    """Unit a has just taken command, cold. Unit b is fitted if `spare` gives its differences in settings.

    Each half second has two cycles, so that a peer can answer at once and its message's age is exact.
    """

    def __init__(self, controller, settings, spare=None, **levels):
        self.now, self.scripts, self.is_linked = START, [], True
        self.inputs = {name: Port() for name in levels}
        self.set(**levels)
        self.a = Board(controller, settings, self.inputs, self.now)
        self.boards = [self.a]
        if spare is not None:
            self.b = Board(controller, settings | spare | {"unit": "b"}, self.inputs, self.now)
            self.boards.append(self.b)
        self.run(5 * TICK)

    def set(self, **levels):
        for name, value in levels.items():
            self.inputs[name].set(value)
        return self

    def peer(self, name, says=None, line=SHORT):
        """A board on the ground. A station's holds no line."""
        ids = (
            link_id(each, line.fingerprint if line else 0) for each in (name, self.a.controller.params.pair)
        )
        self.scripts.append(Script(*ids, self.now, says, f"{units_of([name])[0]}_link"))
        return self.scripts[-1]

    def train(self, number, radio):
        own = link_id(self.a.controller.params.pair)
        self.scripts.append(Script(number, own, self.now, via=f"{radio}-a_link"))
        return self.scripts[-1]

    def run(self, span=TICK, tick=TICK):
        end = self.now + span
        while self.now < end:
            self.now = min(end, self.now + tick - self.now % tick)
            self.cycle()
            self.cycle()
        return self

    def fail_over(self):
        """Unit a dies, and b has taken command one second later."""
        self.boards.remove(self.a)
        self.run(SECOND)
        assert self.b["in_command"]

    def command(self, text, board=None):
        """Whether it was done, and the answer."""
        port = (board or self.boards[0]).ports["commands"]
        port.received = (text,)
        self.cycle()
        port.received = ()
        [(answered, *answer)] = port.take()
        assert answered == text
        return tuple(answer)

    def cycle(self):
        said, sent = defaultdict(list), defaultdict(list)
        for script in self.scripts:
            said[script.via] += script.speak(self.now)
        relays = {board: (bool(board["claim"]), board.ports["partner"].take()) for board in self.boards}
        for board in self.boards:
            ports = board.ports
            is_up, shared = next((relays[each] for each in relays if each is not board), (False, []))
            ports["claimed"].set(relays[board][0])
            ports["partner_idle"].set(not is_up)
            ports["partner"].received = shared if self.is_linked else []
            ports["claim"].set(False)
            for name, port in board.links.items():
                port.received = said[name]
            board.controller.step(self.now)
            for name, port in board.links.items():
                sent[name] += port.take()
        for script in self.scripts:
            script.listen(sent[script.via], self.now)
