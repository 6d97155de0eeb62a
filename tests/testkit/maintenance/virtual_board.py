"""A board's real loop, station and service in one thread and in virtual time, with simulated pins."""

import json
from unittest import mock

from lineside_boards.board_file import dump_board
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.service import Service
from lineside_boards.maintenance.station import Station
from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.tap import Mode
from lineside_hal.ports import from_s
from lineside_hil.simulation import inputs
from lineside_hil.simulation.world import World

NOT_PROVISIONED = ("firmware", "storage")
"""The checks that such a board always fails, since it has no home."""


class VirtualBoard:
    """Give `assemble` to a world, or call `alone`."""

    def __init__(self, board, world):
        self.board, self.world = board, world
        plan = Plan.homeless(board, dump_board(board), "sim", 1, [])
        with (
            mock.patch("lineside_boards.maintenance.station.ServiceProcess") as process,
            mock.patch.object(Plan, "board", return_value=board),
        ):
            self.station = Station(plan, board, 0)
            self.service = Service(plan, None, 0, self.station._obey)
        process.return_value = self.station._service = self
        self.station._show = lambda event: None
        self.service.parts.view.stall_ns = float("inf")
        self._reads = self.service._server._reads
        self._reads._examining._pause = self.run

    @classmethod
    def alone(cls, board, held=False, **levels):
        """Every input is at 0, but for those levels."""
        self = cls(board, World())
        self.hold(held)
        self.pins = self.world.simulate(board.name, board, self.assemble)
        inputs.put_at_rest(self.pins)
        self.set(**levels)
        self.run(0)
        return self

    def assemble(self, *args):
        return self.station.runtime(*args)

    def set(self, **levels):
        for name, value in levels.items():
            self.pins.set(name, inputs.checked(self.pins.specs[name], value))

    def hold(self, held=True):
        self.station._obey(Order.MODE, Mode.MAINTENANCE if held else Mode.IN_SERVICE)

    def run(self, seconds):
        self.world.run_until(self.world.scheduler.now + from_s(seconds))
        self.station._send()

    def checks(self):
        with mock.patch("lineside_boards.maintenance.examining.ANSWER_S", 60):
            found = json.loads(self._reads.file("selftest"))["checks"]
        return {each["name"]: each for each in found if each["name"] not in NOT_PROVISIONED}

    def failed(self):
        return {name: each["detail"] for name, each in self.checks().items() if each["status"] == "failed"}

    def events(self):
        return [event.name for event in self.world.trace.events]

    def recording(self):
        journal = self.service.parts.journal
        return Recording(b"".join(map(journal.segment, journal.segments())))

    def send(self, batch):
        """Stand in for the service's process."""
        self.service.take(batch)

    def orders(self, wait_s):
        return ()
