"""The four-byte header of an MPEG audio frame (ISO 11172-3 and 13818-3). MP3 is layer 3."""

from functools import lru_cache
from typing import NamedTuple

from lineside_tools.audio.formats.file_bytes import FileBytes

HEADER_BYTES = 4
SYNC = rb"\xff(?=[\xe2-\xff][\x10-\xef])"
_XING_OFFSETS = {(True, False): 36, (True, True): 21, (False, False): 21, (False, True): 13}
"""By whether a stream is MPEG-1, and whether it is mono. A Xing header follows the side information."""
XING_OFFSETS = sorted(set(_XING_OFFSETS.values()), reverse=True)

_MPEG_1 = 3
_RATES_HZ = {_MPEG_1: (44_100, 48_000, 32_000), 2: (22_050, 24_000, 16_000), 0: (11_025, 12_000, 8000)}
"""By the header's version field."""
_MPEG_1_KBPS = {
    1: (32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448),
    2: (32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384),
    3: (32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320),
}
_MPEG_2_KBPS = {
    1: (32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256),
    **dict.fromkeys((2, 3), (8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160)),
}
_FRAMES_TO_BELIEVE = 4


class Stream(NamedTuple):
    """What all the frames of one stream share."""

    is_mpeg_1: bool
    layer: int
    rate_hz: int
    is_mono: bool

    @property
    def samples_per_frame(self) -> int:
        return {1: 384, 2: 1152, 3: 1152 if self.is_mpeg_1 else 576}[self.layer]

    @property
    def xing_at(self) -> int:
        """Where a frame would hold a Xing header, which states how many frames follow."""
        return _XING_OFFSETS[self.is_mpeg_1, self.is_mono]


class Frame(NamedTuple):
    stream: Stream
    kbps: int
    size: int


@lru_cache(1024)
def parse(header: bytes) -> Frame | None:
    """Return the frame that has this header, if it is one."""
    if len(header) < HEADER_BYTES or header[0] != 0xFF or header[1] < 0xE0:
        return None
    version, layer = header[1] >> 3 & 3, 4 - (header[1] >> 1 & 3)
    bit_rate_index, rate_index, padding = header[2] >> 4, header[2] >> 2 & 3, header[2] >> 1 & 1
    if version not in _RATES_HZ or layer == 4 or bit_rate_index in (0, 15) or rate_index == 3:
        return None
    stream = Stream(version == _MPEG_1, layer, _RATES_HZ[version][rate_index], is_mono=header[3] >> 6 == 3)
    kbps = (_MPEG_1_KBPS if stream.is_mpeg_1 else _MPEG_2_KBPS)[layer][bit_rate_index - 1]
    slot_bytes = 4 if layer == 1 else 1
    slots = stream.samples_per_frame * kbps * 1000 // (8 * slot_bytes * stream.rate_hz)
    return Frame(stream, kbps, size=(slots + padding) * slot_bytes)


def start_at(data: FileBytes, at: int) -> bool:
    """Return whether frames start here. Other data often looks like one frame, but not like several."""
    streams: set[Stream] = set()
    for count in range(_FRAMES_TO_BELIEVE):
        frame = parse(data.read(at, HEADER_BYTES))
        if frame is None:
            return count > 1 and at == data.size and len(streams) == 1
        streams.add(frame.stream)
        at += frame.size
    return len(streams) == 1


def smallest_silent_frame(header: bytes) -> bytes:
    """Return a frame of the same stream, at the lowest bit rate and with no CRC."""
    header = bytes((header[0], header[1] | 1, 0x10 | header[2] & 0x0C, header[3]))
    frame = parse(header)
    assert frame is not None
    return header.ljust(frame.size, b"\0")
