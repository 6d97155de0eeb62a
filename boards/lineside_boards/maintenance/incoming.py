"""A bundle on its way into the board: the offer, the room for it, and the file that it arrives in."""

import hashlib
from typing import Any, NamedTuple

from lineside_boards.boot import bundle, unpacking
from lineside_boards.boot.disk import Room
from lineside_boards.boot.home import BULK_MARGIN, Home
from lineside_boards.maintenance import patches
from lineside_boards.maintenance.parts import Parts
from lineside_firmware.maintenance.protocol import Nrc, RefusedError


class Offer(NamedTuple):
    head: bundle.Head
    downgrade: bool
    patch_bytes: int = 0
    """The size of the patch that comes in place of the whole bundle, if one does."""

    @property
    def whole_bytes(self) -> int:
        return len(self.head.text) + self.head.manifest.size

    @property
    def size(self) -> int:
        """How much is to be sent."""
        return self.patch_bytes or self.whole_bytes


class Arrival(NamedTuple):
    """A whole bundle that the board may take, and has room to unpack."""

    version: str
    sha256: str
    board_file: bytes


class IncomingBundle:
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._offer: Offer | None = None

    def offer(self, arguments: dict[str, Any]) -> dict[str, Any]:
        """Judge the manifest first, so that a bundle that would be refused is never sent."""
        self._offer = None
        head = bundle.read_head(str(arguments.get("head")).encode(errors="replace"))
        self._admit(offer := Offer(head, downgrade=arguments.get("downgrade") is True))
        # This is only the tester's word, if it gives one. `finish` goes by the bundle itself.
        size, files = (arguments.get(key, 0) for key in ("unpacked_bytes", "unpacked_files"))
        if not all(type(each) is int and 0 <= each < 1 << 40 for each in (size, files)):
            raise RefusedError("unpacked_bytes and unpacked_files must be whole numbers", Nrc.OUT_OF_RANGE)
        patch_bytes = arguments.get("patch_bytes", 0)
        if type(patch_bytes) is not int or not 0 <= patch_bytes <= offer.whole_bytes:
            raise RefusedError(
                "patch_bytes must be a whole number, up to the bundle's size", Nrc.OUT_OF_RANGE
            )
        arrived = self._arrived()
        self._require_room(offer.whole_bytes - len(arrived), Room(size=size, files=files))
        self._offer = offer._replace(patch_bytes=patch_bytes)
        return {"received": len(arrived), "sha256": hashlib.sha256(arrived).hexdigest()}

    def begin(self, size: int, resume: bool) -> int:
        """Start a transfer, and return how many bytes are already here."""
        if size != self._offered().size:
            raise RefusedError("that is not the size of the bundle that was offered")
        self.write(b"", at=(position := min(size, len(self._arrived())) if resume else 0))
        return position

    def write(self, data: bytes, at: int) -> None:
        try:
            self._home.disk.write(self._home.incoming, data, at=at)
        except OSError:
            self.discard()
            raise

    def require_whole(self) -> None:
        if len(self._arrived()) < self._offered().size:
            raise RefusedError("not all of the bundle has been sent", Nrc.SEQUENCE)

    def rebuild(self) -> bool:
        """Turn a patch that has arrived into its bundle. Return whether the bundle is then here."""
        offer = self._offered()
        if offer.patch_bytes:
            whole = patches.apply(self._arrived(), self._parts.running_files(), offer.head)
            self._offer = offer._replace(patch_bytes=0) if whole else None
            self.write(whole or b"", at=0)
        return self._offer is not None

    def finish(self) -> Arrival:
        """Check all that has arrived. The offer ends here."""
        downgrade, data = self._offered().downgrade, self._arrived()
        self._offer = None
        self._admit(Offer(head := bundle.read_head(data), downgrade))
        files = bundle.read_files(data)
        self._require_room(0, unpacking.room_needed(files))
        return Arrival(
            version=head.manifest.version,
            sha256=hashlib.sha256(data).hexdigest(),
            board_file=files[bundle.BOARD_FILE],
        )

    def discard(self) -> None:
        self._home.disk.discard(self._home.incoming)

    @property
    def _home(self) -> Home:
        return self._parts.store.home

    def _admit(self, offer: Offer) -> None:
        from lineside_boards.maintenance.signing import admit

        plan, current = self._parts.plan, self._parts.slots().current
        running = current.version if current else None
        admit(offer.head, self._parts.unit, running, downgrade=offer.downgrade, devices=plan.backend != "sim")

    def _require_room(self, unsent_bytes: int, unpacked: Room) -> None:
        """What the idle slot takes is freed only after the transfer, so it counts only toward unpacking."""
        free, idle = self._home.disk.free(self._home.folder), self._parts.store.idle_room()
        size = unsent_bytes + max(0, unpacked.size - idle.size) + BULK_MARGIN.size
        files = max(0, unpacked.files - idle.files) + BULK_MARGIN.files
        if size > free.size:
            lack = f"It needs {-(-size >> 10)} KiB of space, and {free.size >> 10} KiB are free"
        elif files > free.files:
            lack = f"It needs space for {files} files, and {free.files} inodes are free"
        else:
            return
        raise RefusedError(
            f"the board has no room to store and unpack this bundle. {lack}. Free some of its disk, or lower "
            f"maintenance.recorder_mib. {self._parts.standing()}",
            Nrc.WRITE_FAILED,
        )

    def _offered(self) -> Offer:
        if self._offer is None:
            raise RefusedError("no bundle has been offered", Nrc.SEQUENCE)
        return self._offer

    def _arrived(self) -> bytes:
        try:
            return self._home.incoming.read_bytes()
        except FileNotFoundError:
            return b""
