"""One file on its way to or from a board, in numbered blocks."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from lineside_firmware.maintenance.protocol import Nrc, RefusedError


class Transfer(ABC):
    """A tester that missed an answer sends the block again, and gets the same answer with nothing redone."""

    def __init__(self, left: int) -> None:
        self.left = left
        self._number = 0
        self._last: bytes | None = None

    def block(self, number: int, data: bytes) -> bytes:
        if number == self._number and self._last is not None:
            return self._last
        if number != (due := (self._number + 1) % 256):
            raise RefusedError(f"block {number} came where {due} was due", Nrc.WRONG_BLOCK)
        if not self.left:
            raise RefusedError("the file has already ended", Nrc.SEQUENCE)
        self._last, self._number = self._move(data), number
        return self._last

    @abstractmethod
    def _move(self, data: bytes) -> bytes: ...


class Outgoing(Transfer):
    def __init__(self, data: bytes, block_bytes: int) -> None:
        super().__init__(len(data))
        self._data = data
        self._block_bytes = block_bytes

    def _move(self, data: bytes) -> bytes:
        start = len(self._data) - self.left
        block = self._data[start : start + self._block_bytes]
        self.left -= len(block)
        return block


class Incoming(Transfer):
    def __init__(self, left: int, append: Callable[[bytes], None]) -> None:
        super().__init__(left)
        self._append = append

    def _move(self, data: bytes) -> bytes:
        if len(data) > self.left:
            raise RefusedError("the file is longer than was announced", Nrc.TRANSFER_SUSPENDED)
        self._append(data)
        self.left -= len(data)
        return b""
