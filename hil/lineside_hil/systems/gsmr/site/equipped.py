"""A site with its controller board, and all that the board is wired to."""

import json
import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.trace import Shape
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.planning.feeders import REPEATER_W
from lineside_hil.systems.gsmr.planning.line import Site as SiteEntry
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.site.battery import CUT_V, Battery
from lineside_hil.systems.gsmr.site.sites import Site
from lineside_hil.systems.gsmr.site.supplies import Supplies
from lineside_hil.systems.gsmr.site.transceivers import Transceivers

# These are chosen so that the battery lasts the six hours that the design gives it.
BASE_W, TRANSCEIVER_W, INVERTER_EFFICIENCY = 4500, 350, 0.9
RECTIFIER_W = 8000
RECTIFIERS = ("rectifier1", "rectifier2")
SENSOR_GAIN = 1.01
"""The current sensors are not perfect."""
TICK_NS = 5 * SECOND
HOUR_NS = 3600 * SECOND


class EquippedSite(Site):
    def __init__(self, network: Network, plan: Plan, entry: SiteEntry, board: Board) -> None:
        super().__init__(network, plan, entry)
        context, world = self._context, network.context.world
        self._contacts = {name: _port_name(name, number) for number, name in enumerate(self.repeaters, 1)}
        self.board = world.add_board(self.name, self._fit(board))
        self.battery, self.faults = Battery(), list[str]()
        """`faults` names a rectifier, the inverter, the master unit or the path to the centre."""
        self.supplies = Supplies(context, self.board, self.name, self.refresh)
        self.transceivers = Transceivers(context, self.board, self.carriers, self.refresh)
        self.alarms_at_centre: list[str] = []
        self.autonomies: list[tuple[Nanos, float, float]] = []
        """When the centre was told one, what it was told, and the battery's own, in minutes."""
        self._load_w, self._at = 0.0, 0
        self._switch_on: Callable[[], None] | None = None
        self._tick = world.scheduler.timer(self.refresh)
        self._record = world.trace.probe(f"centre.{self.name}", Shape.TEXT, "none")
        self.board.watch("use_reverse", lambda _: self.refresh())
        self.board.watch("centre", self._report)

    def refresh(self) -> None:
        board, now = self.board, self._context.now
        self.supplies.refresh()
        self.transceivers.refresh(self.is_powered)
        has_inverter = self.is_powered and "inverter" not in self.faults
        has_master = "master-unit" not in self.faults
        silent = self.dead_repeaters if has_inverter and has_master else self.repeaters
        self._run_battery(has_inverter * len(set(self.repeaters) - set(self.dead_repeaters)))
        main, reverse = self.e1s()
        contacts = {
            "inverter": has_inverter,
            "master_unit": has_master,
            "main_e1": main,
            "reverse_e1": reverse,
        }
        for name, is_ok in (
            contacts | {port: name not in silent for name, port in self._contacts.items()}
        ).items():
            if board.shows(f"{name}_ok"):
                board.set(f"{name}_ok", is_ok)
        self._serve(self.transceivers.on_air, silent, reverse if board.outputs["use_reverse"] else main)
        self._tick.set(now + TICK_NS)
        self._guard_battery()

    def _run_battery(self, repeaters: int) -> None:
        battery, board, now = self.battery, self.board, self._context.now
        battery.run((now - self._at) / HOUR_NS)
        self._at = now
        self._load_w = self.is_powered * (
            BASE_W + TRANSCEIVER_W * len(self.carriers) + REPEATER_W * repeaters / INVERTER_EFFICIENCY
        )
        working = [name for name in RECTIFIERS if self.supplies.is_live and name not in self.faults]
        battery.connect(RECTIFIER_W * len(working) - self._load_w)
        for name in (name for name in RECTIFIERS if board.shows(f"{name}_ok")):
            board.set(f"{name}_ok", name in working)
        board.set("battery_v", round(battery.volts, 2))
        board.set("battery_a", round(SENSOR_GAIN * battery.amps, 1))
        board.set("load_a", round(SENSOR_GAIN * self._load_w / battery.volts, 1))

    def _guard_battery(self) -> None:
        """Cut off a flat battery until either supply is back, as the rectifier cabinet does."""
        if self._switch_on is None and self.battery.volts <= CUT_V:
            self._switch_on, self.is_powered = self.board.cut_power(), False
            self._context.world.trace.log(
                self.name, "battery-flat", "the battery is flat, and the site is off"
            )
            self.refresh_ring()
        elif self._switch_on is not None and any(each.is_good for each in self.supplies.each.values()):
            self._switch_on()
            self._switch_on, self.is_powered = None, True
            self.refresh_ring()

    def _report(self, datagram: bytes) -> None:
        """Take a report at the operations centre. Its path is either way round the ring."""
        if "centre" in self.faults or not any(self.e1s()):
            return
        try:
            report = json.loads(datagram)
            alarms, minutes, number = report["alarms"], report["autonomy_min"], report["number"]
        except (ValueError, KeyError):
            return
        self.alarms_at_centre = alarms
        self._record(" ".join(alarms) or "none")
        if minutes is not None and self.battery.amps < 0:
            self.autonomies.append((self._context.now, minutes, 60 * self.battery.autonomy_h(self._load_w)))
        self._context.after((0.01, 0.03), partial(self.board.put, "centre", f"ack {number}".encode()))

    def _fit(self, board: Board) -> Board:
        """Return the board with this site's name, channels and repeaters from the plan."""
        channels = {f"trx{number}": channel for number, channel in enumerate(self.carriers, 1)}
        spare, reporter, alarms = map(
            catalogue.controller, ("spare-transceiver", "site-reporter", "repeater-alarms")
        )
        board = board.with_settings(board.find(spare), {"transceivers": channels})
        board = board.with_settings(board.find(reporter), {"site": self.name})
        if self.repeaters:
            return board.with_settings(board.find(alarms), {"repeaters": list(self._contacts.values())})
        others = {name: each for name, each in board.controllers.items() if each.controller is not alarms}
        return replace(board, controllers=others)


def _port_name(name: str, number: int) -> str:
    return name.lower() if re.fullmatch("FOR[0-9]{2,9}", name) else f"for{number}"
