"""Simulated boards with a tap and a recorder on each, in this process and in virtual time."""

import pytest

from lineside_boards.board_file import dump_board
from lineside_boards.events.known import KnownEvents
from lineside_boards.recorder import values
from lineside_boards.recorder.reading import Recording
from lineside_boards.recorder.recorder import Recorder, heading
from lineside_boards.recorder.tap import Tap
from lineside_hal.ports import SECOND
from lineside_hil.simulation.world import World


class Recorded:
    def __init__(self, board, capacity, every_s):
        self.board, self.tap = board, None
        self._capacity, self._every_ns, self._marked_at = capacity, every_s * SECOND, 0
        self._kinds = {name: spec.kind for name, spec in board.specs().items()}

    def assemble(self, image, clock, watchdog, log):
        if self.tap is None:
            about = {"serial": "S1", "type": self.board.type_name, "version": "1.0.0"}
            about |= heading(self.board, dump_board(self.board), 0)
            known = KnownEvents(self.board.controller_types()).has_code
            self.recorder = Recorder(
                None, about, known, capacity=self._capacity, flush_ns=SECOND, clock=clock
            )

            def both(event):
                self.recorder.note(event)
                log(event)

            self.tap = Tap(self.board, image, clock, watchdog, both, self._take)
            self.tap.budget_ns = 60 * SECOND
        else:
            self.tap.boot()
        assert self.tap.checkpoint(follows=False) == ""
        return self

    def cycle(self, now):
        due = self.tap.cycle(now)
        if self.recorder.wants_checkpoint or now - self._marked_at >= self._every_ns:
            self._marked_at = now
            assert self.tap.checkpoint(follows=True) == ""
        return due

    def data(self):
        return b"".join(self.recorder.read(name) for name in self.recorder.sizes())

    def recording(self):
        return Recording(self.data())

    def _take(self, record):
        self.recorder.take(values.storable(self._kinds, record))


@pytest.fixture
def record(mocker):
    """From the call on, every simulated board is recorded. Returns them by name."""
    simulate = World.simulate

    def begin(capacity=4 << 20, every_s=1e9, only=None):
        boards = {}

        def recorded(world, name, board, assemble=None):
            if only not in (None, name):
                return simulate(world, name, board)
            boards[name] = Recorded(board, capacity, every_s)
            return simulate(world, name, board, boards[name].assemble)

        mocker.patch.object(World, "simulate", recorded)
        return boards

    return begin
