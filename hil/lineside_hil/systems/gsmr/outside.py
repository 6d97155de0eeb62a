"""A scenario in real time, with one train's radio left out and its serial ports on descriptors."""

import os
import select
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lineside_boards.board import Board
from lineside_boards.reading import InputError
from lineside_hal.ports import SECOND
from lineside_hal.sim.scheduler import Scheduler
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import PortSpec
from lineside_hil.rig import Rig
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.world import World
from lineside_hil.systems.gsmr.plant import Railway

PORTS = ("modem", "modem_data", "data", "console")
_ONLY_PORTS = "the radio is outside the rig, which has only its serial ports"
_TICK_NS = SECOND // 20


class _Outside(Terminals):
    """A board of which the plant has only the serial ports."""

    def __init__(self, scheduler: Scheduler, specs: Iterable[PortSpec]) -> None:
        super().__init__(scheduler, specs)
        self.fds: Mapping[str, int] = {}

    def shows(self, name: str) -> bool:
        return name in PORTS and name in self.specs

    def put(self, name: str, item: object) -> None:
        assert isinstance(item, bytes)
        # As on a wire, what nobody reads is lost.
        with suppress(BlockingIOError):
            os.write(self.fds[name], item)

    def read(self, name: str) -> None:
        with suppress(BlockingIOError):
            self._notify(name, os.read(self.fds[name], 4096))

    def cut_power(self) -> Callable[[], None]:
        raise InputError(_ONLY_PORTS)

    freeze = cut_power

    def _present(self, name: str, value: object) -> None:
        raise InputError(_ONLY_PORTS)


class _World(World):
    train: str | None = None
    outside: Terminals | None = None

    def add_board(self, name: str, board: Board) -> Terminals:
        if self.outside is not None or not name.endswith(".radio") or self.train not in (None, name[:-6]):
            return super().add_board(name, board)
        self.train, self.outside = name[:-6], _Outside(self.scheduler, board.specs().values())
        self._register(name, self.outside, board)
        self.trace.unseen |= {
            f"{name}.{port}": _ONLY_PORTS for port in self.outside.specs if port not in PORTS
        }
        return self.outside

    def board(self, name: str, *, needs: str | None = None) -> Terminals:
        if (board := super().board(name)) is self.outside and needs not in (None, *PORTS):
            raise InputError(f"{name}: {_ONLY_PORTS}")
        return board

    def _heard_from(self) -> int:
        return len(self.boards) - 1


class ModemRig(Rig):
    """A rig that gives one train's modem to a radio outside the simulator.

    Without a name, the train is the scenario's first.
    """

    def __init__(self, system: str, *, outside: str | None = None, **keys: Any) -> None:
        self._train = outside
        super().__init__(system, **keys)
        world = self._world
        assert isinstance(world, _World)
        if not isinstance(self._plant, Railway) or not self._plant.cabs:
            raise InputError("has no GSM-R train, and so no modem")
        self.train = world.train or ""
        self.cab = find("train", self.train, self._plant.cabs)

    def serve(
        self, fds: Mapping[str, int], until_s: float, each_tick: Callable[[], bool] = lambda: True
    ) -> None:
        """Keep pace with the clock until that time, or until `each_tick` returns false."""
        board, scheduler, end = self.cab.board, self._world.scheduler, round(until_s * SECOND)
        assert isinstance(board, _Outside)
        board.fds = fds = {name: fd for name, fd in fds.items() if board.shows(name)}
        # A pause between two calls is not caught up.
        began = time.monotonic_ns() - scheduler.now
        while scheduler.now < end and each_tick():
            due = min(
                end, scheduler.now + _TICK_NS, end if scheduler.next_due is None else scheduler.next_due
            )
            wait_s = max(0, due + began - time.monotonic_ns()) / SECOND
            ready = select.select(list(fds.values()), (), (), wait_s)[0]
            scheduler.run_until(min(end, time.monotonic_ns() - began))
            for name in (name for name, fd in fds.items() if fd in ready):
                board.read(name)

    def _make_world(self, wiring: Path | None, folder: Path) -> World:
        world = _World(self._options.seed, self._options.fidelity, folder)
        world.train = self._train
        return world
