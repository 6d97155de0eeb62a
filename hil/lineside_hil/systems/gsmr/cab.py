"""A train's cab: its radio board, wired to a modem and to its driver."""

import math
from functools import partial

from lineside_boards.board import Board
from lineside_hal.sim.terminals import Watcher
from lineside_hil.systems.gsmr.layout import TrainLayout
from lineside_hil.systems.gsmr.modem.modem import Modem
from lineside_hil.systems.gsmr.network.exchange import NORMAL
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.network.parties import Leg, News
from lineside_hil.systems.gsmr.quality import Timing
from lineside_hil.systems.gsmr.standards import Stage

_TIMED = ("call", "group", "broadcast", "emergency", "text", "data")


class Cab:
    def __init__(self, network: Network, layout: TrainLayout, board: Board) -> None:
        self._context = context = network.context
        self.party = network.add_mobile(layout, "driver")
        self.modem = Modem(network, self.party)
        self.name = f"{layout.name}.radio"
        self.board = context.world.add_board(self.name, board)
        self._unshown: list[Timing] = []
        for number, port in enumerate(("modem", "modem_data")):
            if self.board.shows(port):
                self.board.watch(port, partial(self.modem.receive, number))
                self.modem.ports[number].write = partial(self.board.put, port)
        watchers: dict[str, Watcher] = {
            "modem_reset": self._reset,
            "emergency_button": self._asked,
            "controller_button": self._asked,
            "call_lamp": self._shown,
            "emergency_lamp": self._shown,
            "console": self._read,
        }
        for port, watcher in watchers.items():
            if self.board.shows(port):
                self.board.watch(port, watcher)
        if self.board.shows("press_to_talk"):
            self.board.set("press_to_talk", False)
        self.party.listeners.append(self._hear)

    def type(self, line: str) -> None:
        if line.lower().startswith(_TIMED):
            self._asked()
        self.board.put("console", f"{line}\r".encode(errors="replace"))

    def send_data(self, data: bytes) -> None:
        self._asked()
        self.board.put("data", data)

    def _asked(self, _: object = None) -> None:
        self.party.asked_at = self._context.now

    def _reset(self, is_held: bool) -> None:
        if is_held:
            self.modem.restart()

    def _hear(self, news: News, about: object) -> None:
        is_lost = (
            news is News.ENDED
            and isinstance(about, Leg)
            and about.stage <= Stage.HELD
            and about.cause != NORMAL
        )
        if is_lost and (not self.board.shows("call_lamp") or self.board.outputs["call_lamp"]):
            self._unshown.append(self._context.quality.begin("loss_shown_s"))

    def _read(self, shown: bytes) -> None:
        if b" is lost" in shown:
            self._shown()
        if b"EMERGENCY CALL FAILED" in shown:
            self._context.quality.add("emergency_set_up_s", math.inf)
        if b"error: " in shown:
            self.party.asked_at = None

    def _shown(self, _: object = None) -> None:
        """Note that the driver has been shown a lost call, by the display or by the lamps."""
        while self._unshown:
            self._unshown.pop().end()
