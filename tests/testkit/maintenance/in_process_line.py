"""Several in-process boards behind the links of a sheet. It sees every request, and can break any."""

import json
import threading

from udsoncan.exceptions import TimeoutException

from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Slots
from lineside_boards.client.connection import Connection
from lineside_firmware.maintenance.protocol import Routine
from lineside_firmware.maintenance.server import Session
from lineside_tools.onboard import provisioning
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct


class KilledError(BaseException):
    """No handler of the tester's takes it, and nothing more that the tester sends arrives."""


class Line:
    def __init__(self, folder, site, mocker):
        self.boards, self.silent, self.requests = {}, set(), 0
        self.before_request = lambda name: None
        self.kill_after = None
        self._folder, self._site, self._lock = folder, site, threading.RLock()
        self._rows, self._by_place = [], {}
        mocker.patch("lineside_boards.client.tester.connect", side_effect=lambda *where: _Wire(self, *where))

    def add(self, name, version="1", *, in_service=True, text=ECHO, kind="echo", bus=None, **cells):
        """Add a board, and its row. On a `bus` it has an address."""
        home, number = Home(self._folder / name), len(self._rows) + 1
        unit = provisioning.identity(home, kind, text, self._site.folder, serial=f"SN-{name}", address=number)
        provisioning.set_up(home, unit)
        board = self.boards[name] = Direct(home, self._site.key)
        if version:
            board.flash(self._site.stub(version, text, type=kind))
            if in_service:
                board.unlocked(board.tester.run, Routine.LEAVE)
        link = f"can:{bus}" if bus else f"tcp:127.0.0.1:{number}"
        self._by_place[link, number if bus else None] = name
        self._rows.append({"name": name, "link": link, "address": number if bus else ""} | cells)
        columns = list(dict.fromkeys(key for row in self._rows for key in row))
        lines = [columns, *([str(row.get(key, "")) for key in columns] for row in self._rows)]
        (self._folder / "sites.csv").write_text("".join(";".join(each) + "\n" for each in lines))
        return board

    def truth(self):
        """Return each board's version and whether it is in service, from its disk."""
        homes = {name: board.home for name, board in self.boards.items()}
        return {
            name: ((setup := Slots(home).state().current) and setup.version, not home.held)
            for name, home in homes.items()
        }

    def ask(self, wire, request):
        with self._lock:
            if self.kill_after is not None and self.requests >= self.kill_after:
                raise KilledError
            self.requests += 1
            name = self._by_place[str(wire.link), wire.address]
            self.before_request(name)
            if name in self.silent:
                return None
            board = self.boards[name]
            if board._restarting:
                board.boot()
            if wire.service is not board.service:
                wire.service, wire.session = board.service, Session("tcp")
            board._cycle()
            return board.service.handle(wire.session, request, lambda _: None)


class _Wire(Connection):
    def __init__(self, line, link, address):
        super().__init__(link, address)
        self._line, self.service = line, None

    def specific_send(self, payload, timeout=None):
        self._answer = self._line.ask(self, payload)

    def specific_wait_frame(self, timeout=None):
        if self._answer is None:
            raise TimeoutException("no answer")
        return self._answer

    def _open(self):
        pass

    _close = _open


def table(ran):
    """Return the rows that a command printed as JSON, by name."""
    return {row["name"]: row for row in json.loads(ran.out)["boards"]}


def results(ran):
    return {name: row["result"] for name, row in table(ran).items()}
