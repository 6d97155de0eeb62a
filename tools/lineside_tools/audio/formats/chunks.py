"""The chunks that WAV, Wave64, AIFF and CAF files are made of. Each has a name, a size and a body."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from lineside_tools.audio.formats.file_bytes import FileBytes


class Chunk(NamedTuple):
    name: bytes
    start: int
    """Where its body starts."""
    size: int

    @property
    def end(self) -> int:
        return self.start + self.size


class Layout(NamedTuple):
    """How a format writes its chunks."""

    byte_order: Literal["little", "big"]
    name_bytes: int = 4
    size_bytes: int = 4
    alignment: int = 2
    size_counts_header: bool = False

    @property
    def header_bytes(self) -> int:
        return self.name_bytes + self.size_bytes

    def chunk_at(self, data: FileBytes, at: int) -> Chunk | None:
        """Return the chunk that starts here, if these bytes could be one."""
        header = data.read(at, self.header_bytes)
        # Wave64's names are GUIDs, most of which start with WAV's four letters.
        name = header[:4]
        is_name = self.name_bytes > 4 or (name.isascii() and name.decode().isprintable())
        if len(header) < self.header_bytes or not is_name:
            return None
        size = int.from_bytes(header[self.name_bytes :], self.byte_order)
        size -= self.header_bytes if self.size_counts_header else 0
        return Chunk(name, at + self.header_bytes, max(0, size)) if any(header) else None

    def padded_end(self, chunk: Chunk) -> int:
        return chunk.end + -chunk.size % self.alignment

    def chunk_after(self, data: FileBytes, chunk: Chunk) -> Chunk | None:
        """Return the next chunk. Some writers leave out the padding before it."""
        is_padded = not any(data.read(chunk.end, 1))
        places = (self.padded_end(chunk),) if is_padded else (chunk.end, self.padded_end(chunk))
        return next(filter(None, (self.chunk_at(data, at) for at in places)), None)

    def chunks_from(self, data: FileBytes, at: int) -> Iterator[Chunk]:
        chunk = self.chunk_at(data, at)
        while chunk is not None:
            yield chunk
            chunk = self.chunk_after(data, chunk)

    def packed(self, name: bytes, body: bytes) -> bytes:
        """Return a chunk with a four-byte name and size."""
        return name + len(body).to_bytes(4, self.byte_order) + body + bytes(len(body) % 2)


RIFF = Layout("little")
BIG_ENDIAN = Layout("big")
CAF = Layout("big", size_bytes=8, alignment=1)
WAVE64 = Layout("little", name_bytes=16, size_bytes=8, alignment=8, size_counts_header=True)
