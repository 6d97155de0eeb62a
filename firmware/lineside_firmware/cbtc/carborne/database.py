"""CB-4: the train's copy of the line, which the ground can replace."""

from base64 import b64decode, b64encode

from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.line.model import fingerprint_of, unpack
from lineside_firmware.cbtc.messages import Chunk
from lineside_hal.ports import Commands

_KEPT = "line 1 "


class Database:
    """A line that came from the ground is kept through a restart, and then comes before the board file's."""

    def __init__(self, line: Line, store: Commands) -> None:
        self._store = store
        self.graph, self.fingerprint, self.packed = line.graph, line.fingerprint, line.packed
        self._coming, self.downloaded = 0, b""
        self.waiting = b""
        """A whole line, which is kept and not yet in use."""
        try:
            kept = (
                b64decode(store.kept.removeprefix(_KEPT), validate=True)
                if store.kept.startswith(_KEPT)
                else b""
            )
        except ValueError:
            kept = b""
        if kept and fingerprint_of(kept) is not None:
            self.waiting = kept
            self.install()

    def take(self, chunk: Chunk) -> None:
        if chunk.line != self._coming:
            self._coming, self.downloaded = chunk.line, b""
        if chunk.offset == len(self.downloaded) and chunk.line != self.fingerprint and not self.waiting:
            self.downloaded += chunk.data
            if len(self.downloaded) >= chunk.size:
                if fingerprint_of(self.downloaded) == chunk.line:
                    self.offer(self.downloaded)
                self.downloaded = b""

    def offer(self, packed: bytes) -> None:
        if packed not in (self.packed, self.waiting) and fingerprint_of(packed) is not None:
            self.waiting = packed
            self._store.keep(_KEPT + b64encode(packed).decode())

    def install(self) -> None:
        self.packed, self.waiting = self.waiting, b""
        self.graph, self.fingerprint = unpack(self.packed), fingerprint_of(self.packed) or 0
