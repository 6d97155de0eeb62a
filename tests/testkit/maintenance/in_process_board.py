"""The real service, tester and slots in one thread, with no link and no board process."""

import os
import time
from types import SimpleNamespace
from unittest import mock

from lineside_boards.boot.launcher import Launcher
from lineside_boards.boot.slots import Role, Slots
from lineside_boards.client.connection import Connection
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance.examiner import Examiner
from lineside_boards.maintenance.orders import Batch, Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.service import Service
from lineside_boards.options.link import parse_link
from lineside_boards.recorder import values
from lineside_boards.recorder.tap import Mode, Tap
from lineside_firmware.maintenance.server import Session
from lineside_hal.image import Image
from lineside_tools.bench import changing


class Direct(Connection):
    """It stands in for the launcher too: a restart is at once, and each trial ends as `passes` says."""

    def __init__(self, home, key, passes=True):
        super().__init__(parse_link("tcp"), 1)
        self.home, self.passes, self._key = home, passes, key
        self._launcher = Launcher(home, [], lambda text: None, lambda status: None)
        self.boot()
        with mock.patch("lineside_boards.client.tester.connect", return_value=self):
            self.tester = Tester(self.link, 1, 0.5)

    def boot(self):
        slots = self._launcher._slots
        while (choice := slots.choose()).role is Role.TRIAL:
            try:
                slots.confirm() if self.passes else slots.roll_back("the test says so")
            except OSError as error:
                slots.roll_back(error.strerror)
        with mock.patch.dict(os.environ, self._launcher._handover(choice).as_environment()):
            plan = Plan.launched(self.home, choice.role, "sim", [])
        self.choice, self._records, self._events, self._restarting = choice, [], [], False
        board, clock = plan.board(), time.monotonic_ns
        self.service, self.session = Service(plan, self.home, clock(), self._obey), Session("tcp")
        self.service._server._changes._restart_soon = lambda: setattr(self, "_restarting", True)
        self.service._server._reads._examining._pause = lambda seconds: (time.sleep(seconds), self._cycle())
        self._examiner = Examiner(board)
        image = Image(board.specs().values(), lambda: None)
        self.tap = Tap(
            board, image, clock, SimpleNamespace(feed=lambda: None), self._events.append, self._records.append
        )
        self.tap.checkpoint(follows=False)
        if self.home.held:
            self.tap.switch(Mode.MAINTENANCE)

    def flash(self, data, **flags):
        return changing.flash(self.tester, self._key, data, lambda done: None, **flags)

    def configure(self, text):
        return changing.configure(self.tester, self._key, self.tester.text("config"), text)

    def unlocked(self, call, *args, **arguments):
        return self.tester.persist(lambda: (self.tester.unlock(self._key), call(*args, **arguments))[1])

    def specific_send(self, payload, timeout=None):
        if self._restarting:
            self.boot()
        self._cycle()
        self._answer = self.service.handle(self.session, payload, lambda _: None)

    def specific_wait_frame(self, timeout=None):
        return self._answer

    def _cycle(self):
        now = time.monotonic_ns()
        self._examiner.after_cycle(self.tap, time.monotonic_ns, now, self.tap.cycle(now))
        records, events = [values.storable({}, each) for each in self._records], list(self._events)
        self._records.clear()
        self._events.clear()
        self.service.take(Batch(records, events, time.monotonic_ns(), examination=self._examiner.found))

    def _obey(self, order, detail):
        if order is Order.MODE:
            self.tap.switch(detail)
            self._cycle()
        elif order is Order.EXAMINE:
            self._examiner.order(detail)

    def _open(self):
        pass

    _close = _open


def running(home):
    """Start the board, and return its version by the record and by its code, and its configuration."""
    return _described(Slots(home).choose())


def running_under_a_new_launcher(home):
    """The same, with all that a launcher does before it starts its first process."""
    launcher, chosen = Launcher(home, [], lambda text: None, lambda status: None), []

    def supervise(choice, lock):
        chosen.append(_described(choice))
        launcher.stop()

    with mock.patch.object(launcher, "_supervise", supervise):
        launcher.run()
    return chosen[0]


def _described(choice):
    setup = choice.state.trial.setup if choice.role is Role.TRIAL else choice.state.current
    if choice.role is Role.RESCUE:
        return None if setup is None else "dead"
    return setup.version, (choice.code / "code.py").read_text(), setup.config
