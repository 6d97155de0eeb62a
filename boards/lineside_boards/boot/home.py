"""The folder in which a board keeps its identity, its slots and its recorder."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from lineside_boards.boot.disk import DRAFT, Disk, Room
from lineside_boards.boot.sealed import Sealed

HOME = Path("var/lib/lineside")
"""A provisioned board's home, from the root. It is the unit's StateDirectory."""
LOCK_WAIT_S = 5
BULK_MARGIN = Room(size=256 << 10, files=16)
"""What recorded inputs, unsent events and a flash leave free, so that the board can still be changed."""
EVENTS_MARGIN = Room(size=64 << 10, files=8)
"""What the event log leaves free. It is less, so that the log can tell of the others' lack of room."""


@dataclass(frozen=True)
class Unit:
    """What belongs to one piece of hardware, whichever bundle it runs.

    It can gain no field, since the first release's code reads it after a downgrade and in a rescue.
    """

    type: str
    serial: str
    address: int = 1
    listen: list[str] = field(default_factory=list)
    """Links that it has besides those of its board file."""
    board_file: str = ""
    """The one that it was provisioned with. Its `[maintenance]` table serves while the board is blank."""
    site_key: str = field(default="", repr=False)
    """The key that unlocks it: one derived for this board, or the site key itself on an older board."""
    signer: str = ""
    """The public key that bundles must be signed for. Both keys are in hex."""


class Home:
    def __init__(self, folder: Path, disk: Disk | None = None) -> None:
        self.folder = folder
        self.disk = disk or Disk()
        self.identity = Sealed(folder / "unit", self.disk)
        self.kept = Sealed(folder / "kept", self.disk)
        """What commands have changed, by the port that took them."""
        self.unsent = Sealed(folder / "unsent", self.disk)
        """The events that wait for a broker."""
        self.rotations = Sealed(folder / "rotations", self.disk)
        """The IDs of the `retired` keys, and the `signatures` that later keys gave the running bundle."""
        self.prepared_seeds = folder / "prepared-seeds"
        """For testers of the first release."""
        self.recorder = folder / "recorder"
        self.incoming = folder / "incoming"
        """As much of a bundle as has arrived."""
        self._marker = folder / "maintenance"
        self._spare_marker = folder / "maintenance.spare"

    def unit(self) -> Unit | None:
        record = self.identity.read().record
        return None if record is None else Unit(**record)

    def set_up(self, unit: Unit) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.identity.write(asdict(unit))

    @property
    def held(self) -> bool:
        """Whether the board is in maintenance. Only the file's name counts, so damage cannot release it."""
        try:
            return self._marker.exists()
        except OSError:
            return True

    def hold(self, held: bool) -> None:
        """Store whether the board is in maintenance. After an OSError, `held` tells what took effect."""
        if held and not self.held:
            if not self._spare_marker.exists():
                self.disk.write(self._spare_marker, b"")
            self.disk.rename(self._spare_marker, self._marker)
        elif self.held and not held:
            self.disk.rename(self._marker, self._spare_marker)
        self.disk.sync(self.folder)

    def prepare_to_hold(self) -> None:
        """Make the spare marker, so that going into maintenance is a rename, which a full disk allows."""
        with suppress(OSError):
            if not (self.held or self._spare_marker.exists()):
                self.disk.write(self._spare_marker, b"")

    def discard_drafts(self) -> None:
        """Remove what interrupted writes have left. Nothing else may be writing."""
        for path in self.folder.glob(f"*{DRAFT}"):
            self.disk.discard(path)

    def count(self, name: str) -> int:
        try:
            return int((self.folder / name).read_text())
        except (OSError, ValueError):
            return 0

    def set_count(self, name: str, count: int) -> None:
        """A board that cannot write it must still run."""
        if count != self.count(name):
            with suppress(OSError):
                self.disk.replace(self.folder / name, str(count).encode())

    @contextmanager
    def locked(self) -> Iterator[int]:
        """Yield a descriptor. The lock lasts as long as any process that inherits it."""
        import fcntl

        fd, deadline = os.open(self.folder, os.O_RDONLY), time.monotonic() + LOCK_WAIT_S
        try:
            while True:
                with suppress(BlockingIOError):
                    fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                if time.monotonic() > deadline:
                    raise OSError(f"{self.folder}: a board is already running from it")
                time.sleep(0.02)
            yield fd
        finally:
            os.close(fd)
