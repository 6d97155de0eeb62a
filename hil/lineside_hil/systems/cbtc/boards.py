"""A line's boards, made from the shipped ones. The simulator runs what a user would flash."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cache
from ipaddress import IPv4Network
from pathlib import Path
from typing import NamedTuple

from lineside_boards.board import Board, declared_ports
from lineside_boards.board_file import load_board
from lineside_boards.devices import Device
from lineside_boards.devices.mcp23017 import Mcp23017
from lineside_boards.devices.udp import Udp
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_boards.wiring import Wire, needs_pin
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.systems.cbtc.layout import Layout
from lineside_hil.systems.cbtc.line_file import load_line

Settings = dict[str, dict[str, object]]

PORT = 7000
_HEARTBEAT_PINS = tuple(f"GPIO{line}" for line in (17, 22, 23, 24, 25, 27, 5, 6))
_template = cache(load_board)


class _FarEnd(NamedTuple):
    """What is at the other end of a port for datagrams."""

    peer: str
    """Its name in the board's file."""
    owner: str
    """The board or the radio whose address it has."""


def board_of(peer: str) -> str:
    """Return the board that a peer runs on. A station's alarms run on the board of its doors."""
    return "doors-" + peer.removeprefix("alarms-") if peer.startswith("alarms-") else peer


def partner_of(unit: str) -> str:
    return unit[:-1] + ("b" if unit.endswith("a") else "a")


class Addresses(dict[str, str]):
    """The network address of each board and radio.

    Each gets the next host of a subnet, or else the next port on loopback.
    """

    def __init__(self, subnet: IPv4Network | None = None) -> None:
        self._subnet, self._hosts = subnet, None if subnet is None else iter(subnet.hosts())

    def reserve(self, *names: str) -> None:
        for name in names:
            if name not in self:
                self[name] = self._next()

    def _next(self) -> str:
        if self._hosts is None:
            return f"127.0.0.1:{PORT + 1 + len(self)}"
        if host := next(self._hosts, None):
            return f"{host}:{PORT}"
        raise InputError(f"{self._subnet} is too small: it runs out after {len(self)} boards and radios")


def make_boards(
    line: Line, timetable: Timetable, trains: Iterable[int], addresses: Addresses
) -> dict[str, Board]:
    """Return every board of a line, with its settings, pins and addresses."""
    made = {}
    for name, kind, settings in _plan(line, timetable, trains):
        for unit in ("",) if kind == "platform-doors" else ("a", "b"):
            board = _template(kind)
            for controller, keys in settings.items():
                board = board.with_settings(controller, keys | {"unit": unit} if unit else keys)
            own = f"{name}-{unit}" if unit else name
            made[own] = replace(board, name=own)
            addresses.reserve(
                own, *(_far_end(own, port).owner for port in board.specs() if "radio" in port.split("_"))
            )
    return {name: _wired(board, addresses) for name, board in made.items()}


def boards_for(line: Line, layout: Layout, folder: Path) -> dict[str, Board]:
    """Return a scenario's boards. A train may start with another line than the ground's."""
    trains = {number: entry for number, entry in enumerate(layout.train, 1) if entry.equipped}
    boards = make_boards(line, layout.timetable, trains, Addresses())
    for number, entry in trains.items():
        if entry.line is not None:
            with located(f"train[{number}].line"):
                settings = {"line": load_line(entry.line, folder)}
            for unit in (f"train{number}-a", f"train{number}-b"):
                boards[unit] = boards[unit].with_settings("carborne", settings)
    return boards


def _plan(line: Line, timetable: Timetable, trains: Iterable[int]) -> Iterator[tuple[str, str, Settings]]:
    """Yield the name, the shipped board and the settings of each board or pair that the line needs."""
    graph = line.graph
    yield "ats", "train-supervision", {"supervision": {"line": line, "timetable": timetable}}
    for number, zone in enumerate(graph.zones):
        yield f"il-{zone.name}", "interlocking", {"interlocking": {"zone": zone.name, "line": line}}
        yield f"zc-{zone.name}", "zone-controller", {"zone": {"zone": zone.name, "line": line}}
        cells = {
            cell.name: {"frequencies": cell.frequencies, "code": cell.code, "zone": zone.name}
            for at, cell in enumerate(graph.cells)
            if graph.radio_of(at) == number
        }
        if cells:
            reaches = [each.name for at, each in enumerate(graph.zones) if number in graph.radios_for(at)]
            yield (
                f"wcc-{zone.name}",
                "radio-cells",
                {"radio": {"zone": zone.name, "cells": cells, "reaches": reaches}},
            )
    for station, at_m in {each.station: each.at_m for each in graph.platforms}.items():
        platforms = [each.name for each in graph.platforms if each.station == station]
        doors = {"station": station, "zone": graph.zones[graph.zone_at(at_m)].name, "platforms": platforms}
        yield f"doors-{station}", "platform-doors", {"doors": dict(doors), "alarms": {"station": station}}
    # They come last, so that one more does not move any other address.
    for train in trains:
        yield f"train{train}", "carborne", {"carborne": {"train": train, "line": line}}


def _wired(board: Board, addresses: Addresses) -> Board:
    """Return the board with a pin or a peer for each port.

    Pins on the header stay as the shipped file has them. Pins on expanders are given out afresh.
    """
    specs = {
        name: spec for name, spec in declared_ports(board.controllers.values()).items() if needs_pin(spec)
    }
    doors = next(
        (wire for name, wire in board.wires.items() if name.endswith("_open") and wire.pin == "GPIO17"), None
    )
    wires, peers, pins, heartbeats = {}, {}, _Expanders(), iter(_HEARTBEAT_PINS)
    for name, spec in specs.items():
        if spec.kind is Kind.DATAGRAMS:
            peer, owner = _far_end(board.name, name)
            wires[name], peers[peer] = Wire(pin=f"net.{peer}"), addresses[owner]
        elif spec.kind is Kind.HEARTBEAT and doors is not None:
            wires[name] = doors.model_copy(update={"pin": next(heartbeats)})
        elif name in board.wires and not board.wires[name].all_pins[0].startswith("io"):
            wires[name] = board.wires[name]
        elif not spec.internal:
            wires[name] = pins.take(spec)
    devices: dict[str, Device] = {
        key: each for key, each in board.devices.items() if not isinstance(each, Mcp23017)
    }
    devices |= {"net": Udp(listen=addresses[board.name], peers=peers), **pins.devices}
    return replace(board, wires=wires, devices=devices, fitted=set(wires))


def _far_end(own: str, port: str) -> _FarEnd:
    """Return what is at the other end of a board's port."""
    if port == "partner":
        return _FarEnd(port, partner_of(own))
    if port.endswith("_link"):
        return _FarEnd((peer := port.removesuffix("_link")), board_of(peer))
    if port.endswith("_radio"):
        return _FarEnd((cell := port.removesuffix("_radio")), f"radio-{cell}")
    return _FarEnd((end := port.removeprefix("radio_")), f"radio-{own[:-2]}-{end}")


class _Expanders:
    """The I/O expanders of one board, which are added as their pins are needed.

    Eight go on a bus, from bus 1. The last pin of each bank cannot be an input, and stays free.
    """

    def __init__(self) -> None:
        self.devices: dict[str, Device] = {}
        self._free: list[str] = []

    def take(self, spec: PortSpec) -> Wire:
        if len(self._free) < spec.bits:
            bus, place = divmod(len(self.devices), 8)
            name = f"io{len(self.devices) + 1}"
            self.devices[name] = Mcp23017(bus=bus + 2 if bus else 1, address=0x20 + place)
            self._free = [f"{name}.{bank}{bit}" for bank in "AB" for bit in range(7)]
        pins, self._free = self._free[: spec.bits], self._free[spec.bits :]
        return Wire(pin=pins[0]) if spec.bits == 1 else Wire(pins=pins)
