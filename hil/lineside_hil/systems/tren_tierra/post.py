"""The equipment of one fixed post, around its two units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from lineside_boards.board import Board
from lineside_hal.sim.medium import Link, Medium, Node
from lineside_hal.sim.wiring import wire_audio
from lineside_hil.plants import radio
from lineside_hil.plants.line import Pair
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World

NOMINAL_W = 6
SOURCES = ("line", "receiver", "nothing")
"""What a post may be broadcasting."""

_RECEIVER_FLOOR_DB = -45
_MIN_LOOP_POWER_W = 0.2


@dataclass(frozen=True)
class Conditions:
    """A healthy post. Faults lay other values over these."""

    total: int
    powered: bool = True
    door_open: bool = False
    mains: bool = True
    forward_w: float = NOMINAL_W
    vswr: float = 1.2
    supply_v: float = 14.1
    battery_v: float = 13.6
    temperature_c: float = 22
    amplifier_loss_db: float = 0
    receiver_loss_db: float = 0
    receiver_noise_db: float = _RECEIVER_FLOOR_DB
    flipped_bit: int | None = None
    # The section of line on the centre's side of the post.
    transmit_cut: bool = False
    receive_cut: bool = False
    transmit_loss_db: float = 0
    receive_loss_db: float = 0
    line_noise_db: float | None = None


class Post:
    """A post's audio paths and relays, and the sensors behind its supervision unit.

    transmit_in --amplifier--> transmit_out          line ---+
         |                                         branch ---+--gates--+--> receive_out
         +--RF loop--> radio <-- trains             radio ---+   own --+
         |               |repeat
         +---------> transmitter --> trains
    """

    def __init__(
        self,
        world: World,
        medium: Medium,
        name: str,
        number: int,
        total: int,
        boards: tuple[Board | None, Board],
        changed: Callable[[], None],
    ) -> None:
        self.name = name
        self.number = number
        self.boards = {unit: f"{name}.{unit}" if boards[0] else name for unit in ("control", "supervision")}
        """The name of the board that is each unit."""
        control = world.add_board(self.boards["control"], boards[0]) if boards[0] else None
        self.supervision = world.add_board(self.boards["supervision"], boards[1])
        self.control = control or self.supervision
        self.conditions = self._healthy = Conditions(total)
        self.onward: dict[str, Post] = {}
        """The next posts, under "line" and "branch"."""
        self.seized = False
        self.receiving: str | None = None
        """The train that has captured the receiver."""
        self.faults: dict[str, Any] = {}
        """The conditions that are laid over the healthy ones."""
        self.on_fault: list[Callable[[], None]] = []
        self._world = world
        self._overlays: list[dict[str, Any]] = []
        self._to_transmitter: dict[str, Link] = {}
        self._record_source = world.trace.probe(f"{name}.transmits", Shape.TEXT, SOURCES[0], SOURCES)
        self._changed = changed
        self._medium = medium
        self._hiss_db = float(_RECEIVER_FLOOR_DB)
        self._before: Post | None = None
        self._trains: dict[str, Link] = {}

        names = ("transmit_in", "transmit_out", "line", "branch", "radio", "own", "receive_out")
        self.nodes = nodes = {node: medium.node(f"{name}.{node}") for node in names}
        self.gates = {path: medium.link(nodes[path], nodes["receive_out"]) for path in names[2:6]}
        self._amplifier = medium.link(nodes["transmit_in"], nodes["transmit_out"])
        self._rf_loop = medium.link(nodes["transmit_in"], nodes["radio"])
        self._hiss = medium.source(nodes["radio"])
        self._wire_boards()

    def connect(
        self, before: "Post | None", ends: tuple[Node, Node], loss_db: float, noise_db: float
    ) -> None:
        """Lay the section from `ends`, the transmit and receive nodes of the post before or the centre."""
        self._before = before
        self._transmit_pair = Pair(self._medium, ends[0], self.nodes["transmit_in"], loss_db, noise_db)
        self.receive_pair = Pair(self._medium, self.nodes["receive_out"], ends[1], loss_db, noise_db)
        self._apply()

    def cover(self, train: str, voice: Node) -> None:
        self._trains[train] = self._medium.link(voice, self.nodes["radio"], None)

    def transmitter(self) -> Node:
        """The post's transmitter, which is made only for a band that has a mobile to hear it."""
        node = self._medium.node(f"{self.name}.transmitter")
        self._to_transmitter = {
            "line": self._medium.link(self.nodes["transmit_in"], node),
            "receiver": self._medium.link(self.nodes["radio"], node, None),
        }
        return node

    def feed(self, supply_v: float, battery_v: float) -> None:
        """Put a power unit's voltages in the place of the healthy ones."""
        if (supply_v, battery_v) != (self._healthy.supply_v, self._healthy.battery_v):
            self._healthy = replace(self._healthy, supply_v=supply_v, battery_v=battery_v)
            self.conditions = replace(self._healthy, **self.faults)
            self._sense(self.conditions)

    def switch_off(self) -> Callable[[], None]:
        boards = [self._world.board(name) for name in dict.fromkeys(self.boards.values())]
        undos = [*(board.cut_power() for board in boards), self.impose(powered=False)]

        def restore() -> None:
            for undo in undos:
                undo()

        return restore

    def receive(self, train: str | None, margin_db: float = 0) -> None:
        state = (train, radio.hiss_db(margin_db)) if train else (None, _RECEIVER_FLOOR_DB)
        if state != (self.receiving, self._hiss_db):
            self.receiving, self._hiss_db = state
            self._route()

    def signal(self, port: str) -> str:
        """Return the trace's name for a port such as "control.radio_gate"."""
        unit, _, port = port.partition(".")
        return f"{self.boards[unit]}.{port}"

    @property
    def receiver_gain(self) -> float:
        return self._trains[self.receiving].gain if self.receiving else 0

    def impose(self, **conditions: Any) -> Callable[[], None]:
        """Change some conditions until the returned function is called. The latest fault wins."""
        self._overlays.append(conditions)
        self._apply()

        def lift() -> None:
            self._overlays = [overlay for overlay in self._overlays if overlay is not conditions]
            self._apply()

        return lift

    def _wire_boards(self) -> None:
        nodes = self.nodes
        detectors = {
            f"{path}_{what}": nodes[path]
            for path in ("radio", "line", "branch")
            for what in ("pilot", "alarm", "present")
        }
        if self.control is not self.supervision:
            wire_audio(self.control, self._medium, detectors)
        own_ports = {
            **dict.fromkeys(
                ("fct", "loop_tone", "modem_in", "transmit_alarm", "general_call"), nodes["transmit_in"]
            ),
            **dict.fromkeys(("receiver_db", "receiver_noise_db"), nodes["radio"]),
            **dict.fromkeys(("modem_out", "inject"), nodes["own"]),
            "transmit_pair_db": nodes["transmit_out"],
            "receive_pair_db": nodes["line"],
            "branch_pair_db": nodes["branch"],
        }
        wire_audio(self.supervision, self._medium, detectors | own_ports, self._distort)
        for board, relays in (
            (self.control, ("gates_enable", "radio_gate", "line_cut", "branch_cut")),
            (
                self.supervision,
                ("relays_enable", "seize", "rf_loop", *filter(self.supervision.shows, ["repeat"])),
            ),
        ):
            for relay in filter(board.specs.__contains__, relays):
                board.watch(relay, lambda _: self._route())

    def _distort(self, frame: bytes) -> bytes:
        bit = self.conditions.flipped_bit
        flip = 0 if bit is None else 1 << (8 * len(frame) - 1 - bit)
        return (int.from_bytes(frame) ^ flip).to_bytes(len(frame))

    def _apply(self) -> None:
        self.faults = {key: value for overlay in self._overlays for key, value in overlay.items()}
        now = self.conditions = replace(self._healthy, **self.faults)
        self._amplifier.set(-now.amplifier_loss_db if now.powered else 0)
        for post in (self, *self.onward.values()):
            post._adjust_section()
        self._sense(now)
        self._route()
        for tell in self.on_fault:
            tell()

    def _adjust_section(self) -> None:
        now = self.conditions
        self._transmit_pair.adjust(
            amplified=now.powered,
            cut=now.transmit_cut,
            extra_loss_db=now.transmit_loss_db,
            noise_db=now.line_noise_db,
        )
        self.receive_pair.adjust(
            amplified=self._before is None or self._before.conditions.powered,
            cut=now.receive_cut,
            extra_loss_db=now.receive_loss_db,
            noise_db=now.line_noise_db,
        )

    def _sense(self, now: Conditions) -> None:
        healthy = self._healthy
        readings: dict[str, object] = {
            "forward_w": float(now.forward_w),
            "reflected_w": _reflected_w(now),
            "supply_v": float(now.supply_v),
            "battery_v": float(now.battery_v),
            "temperature_c": float(now.temperature_c),
            "mains_ok": now.mains,
            "door_closed": not now.door_open,
            "post_tens": self.number // 10,
            "post_units": self.number % 10,
            "total_tens": now.total // 10,
            "total_units": now.total % 10,
            "display_switch": 1,
            "annex_alarms": 0,
            "annex_temperature_c": float(healthy.temperature_c),
        }
        extra = {
            "forward_w": float(healthy.forward_w),
            "reflected_w": _reflected_w(healthy),
            "squelch_open": False,
        }
        for port in self.supervision.specs:
            value = readings.get(port, extra.get(port.partition("_")[2]))
            if value is not None:
                self.supervision.set(port, value)

    def _route(self) -> None:
        """Route the audio as the relays stand. Each acts only while its board's monostable is held."""
        control, supervision, now = self.control.outputs, self.supervision.outputs, self.conditions
        enabled = control["gates_enable"]
        self.seized = supervision["relays_enable"] and supervision["seize"]
        through = {
            "radio": enabled and control["radio_gate"],
            "line": not (enabled and control["line_cut"]),
            "branch": not (enabled and control.get("branch_cut")),
        }
        for path, closed in through.items():
            self.gates[path].set(0 if closed and not self.seized else None)
        self.gates["own"].set(0 if self.seized else None)

        looped = (
            supervision["relays_enable"] and supervision["rf_loop"] and now.forward_w >= _MIN_LOOP_POWER_W
        )
        self._rf_loop.set(-now.receiver_loss_db if looped else None)
        for train, link in self._trains.items():
            link.set(-now.receiver_loss_db if train == self.receiving and now.powered else None)
        repeating = supervision["relays_enable"] and supervision.get("repeat")
        source = "nothing" if not (now.powered and now.forward_w) else "receiver" if repeating else "line"
        self._record_source(source)
        for each, link in self._to_transmitter.items():
            link.set(0 if each == source else None)
        squelch_open = now.powered and (looped or self.receiving)
        self._hiss.background("noise", max(self._hiss_db, now.receiver_noise_db) if squelch_open else None)
        self._changed()


def _reflected_w(conditions: Conditions) -> float:
    return round(conditions.forward_w * ((conditions.vswr - 1) / (conditions.vswr + 1)) ** 2, 6)
