"""CB-4: the train's copy of the line, which the ground can replace."""

from base64 import b64decode, b64encode
from typing import Annotated

from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.line.model import fingerprint_of, unpack
from lineside_firmware.cbtc.messages import Chunk
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Commands

_STORED_HEADING = "line 1 "
"""What begins a stored line: its kind, and the version of its format."""


class Database(Part):
    """The line that a train holds, and any that it is downloading.

    A line that came from the ground is stored through a restart, and then comes before the board file's.
    """

    packed: Annotated[bytes, Kept("packed")]
    """The line in use, from which `graph` and `fingerprint` follow."""
    waiting: Annotated[bytes, Kept("waiting")]
    """A whole line that is stored, and not yet in use. It is empty if there is none."""
    downloaded: Annotated[bytes, Kept("downloaded")]
    _downloading: Annotated[int, Kept("downloading")]
    """The fingerprint of the line that `downloaded` is the start of."""

    def __init__(self, line: Line, store: Commands) -> None:
        self._store = store
        self.graph, self.fingerprint, self.packed = line.graph, line.fingerprint, line.packed
        self._downloading, self.downloaded = 0, b""
        self.waiting = b""
        if (stored := _line_in(store.kept)) and fingerprint_of(stored) is not None:
            self._use(stored)

    def after_restore(self) -> None:
        if fingerprint_of(self.packed) not in (self.fingerprint, None):
            self._use(self.packed)

    def take(self, chunk: Chunk) -> None:
        """Add a chunk to the download, if it is the next one."""
        if chunk.line != self._downloading:
            self._downloading, self.downloaded = chunk.line, b""
        if chunk.offset == len(self.downloaded) and chunk.line != self.fingerprint and not self.waiting:
            self.downloaded += chunk.data
            if len(self.downloaded) >= chunk.size:
                if fingerprint_of(self.downloaded) == chunk.line:
                    self.offer(self.downloaded)
                self.downloaded = b""

    def offer(self, packed: bytes) -> None:
        """Store a whole line, if it is new and sound. It waits for `install`."""
        if packed not in (self.packed, self.waiting) and fingerprint_of(packed) is not None:
            self.waiting = packed
            self._store.keep(_STORED_HEADING + b64encode(packed).decode())

    def install(self) -> None:
        """Begin to use the line that waits."""
        self._use(self.waiting)
        self.waiting = b""

    def _use(self, packed: bytes) -> None:
        self.packed, self.graph = packed, unpack(packed)
        self.fingerprint = fingerprint_of(packed) or 0


def _line_in(stored: str) -> bytes | None:
    """Return the packed line in a board's stored text, unless there is none or it is damaged."""
    if not stored.startswith(_STORED_HEADING):
        return None
    try:
        return b64decode(stored.removeprefix(_STORED_HEADING), validate=True)
    except ValueError:
        return None
