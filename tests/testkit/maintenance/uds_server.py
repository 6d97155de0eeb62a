"""The UDS server with a stand-in for the board, and a clock of our own."""

from unittest import mock

from lineside_firmware.maintenance.access import Gate
from lineside_firmware.maintenance.protocol import Nrc, answer
from lineside_firmware.maintenance.server import Server, Session

KEY = bytes(range(32))


class Bed:
    def __init__(self, key=KEY, failures=0):
        self.now, self.session, self.barred, self.written = 0, Session("test", 8), [], []
        self.changes = mock.Mock(**{"run.return_value": {}, "receive.return_value": (0, self.written.append)})
        self.changes.control.return_value = 1.0
        self.reads = mock.Mock(**{"value.return_value": b"v", "file.return_value": b"0123456789"})
        self.reads.troubles.return_value = []
        gate = Gate(key, 0, self.barred.append, failures)
        self._server = Server(self.reads, self.changes, gate, lambda: self.now)

    def ask(self, request):
        """Returns the answer, or just the code of a refusal."""
        request = bytes.fromhex(request) if isinstance(request, str) else request
        response = self._server.handle(self.session, request, lambda _: None)
        return Nrc(response[2]) if response and response[0] == 0x7F else response

    def unlock(self, key=KEY):
        self.ask("10 03")
        seed = self.ask("27 01")
        return seed if isinstance(seed, Nrc) else self.ask(b"\x27\2" + answer(key, seed[2:]))
