"""How the start of each format is recognised."""

import re
from collections.abc import Collection, Iterator

from lineside_tools.audio.formats import mpeg_frames, tags, unsupported
from lineside_tools.audio.formats.file_bytes import FileBytes

# Each is long enough never to occur by chance in audio.
_SIGNATURES = {
    "wav": rb"(?:RIFF|RIFX|RF64|BW64)....WAVE",
    "w64": rb"riff\x2e\x91\xcf\x11\xa5\xd6",
    "aiff": rb"FORM....AIF[FC]",
    "au": rb"\.snd\0.{7}\0\0\0.\0...\0\0\0",
    "caf": rb"caff\0\x01\0\0desc.{16}(?:lpcm|ulaw|alaw)",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "ogg": rb"OggS\0[\0-\7]",
}
_SIGNATURE = re.compile(
    b"|".join(b"(?P<%s>%s)" % (name.encode(), pattern) for name, pattern in _SIGNATURES.items()), re.DOTALL
)
_LONGEST_SIGNATURE = 32
_MARKERS = (
    *(b"RIFF", b"RIFX", b"RF64", b"BW64", b"riff", b"FORM", b".snd", b"caff", b"fLaC", b"OggS"),
    *(b"ID3\2", b"ID3\3", b"ID3\4"),
)
"""The first four bytes of each signature, and of an ID3v2 tag."""
_XING_MARKERS = (b"Xing", b"Info")
_POSSIBLE_START = re.compile(b"|".join((*map(re.escape, _MARKERS), mpeg_frames.SYNC)))


def format_at(data: FileBytes, at: int) -> str | None:
    """Return the format that starts here, or "tag"."""
    if signature := _SIGNATURE.match(data.read(at, _LONGEST_SIGNATURE)):
        return signature.lastgroup
    if tags.length_at(data, at):
        return "tag"
    return "mpeg" if mpeg_frames.start_at(data, at) else None


def is_boundary(data: FileBytes, at: int) -> bool:
    """Return whether the file ends here, or something new starts."""
    return at == data.size or bool(format_at(data, at) or unsupported.container_at(data, at))


def next_start(data: FileBytes, start: int, end: int) -> int:
    """Return where the next recording or tag starts in bytes that are not audio, or else `end`."""
    return next((at for at in data.find_pattern(_POSSIBLE_START, start, end) if format_at(data, at)), end)


def next_header(data: FileBytes, start: int) -> int:
    """Return where the next header or tag interrupts audio, or else the end of the file."""
    return next((at for at in possible_headers(data, start) if format_at(data, at)), data.size)


def possible_headers(data: FileBytes, start: int, also: Collection[bytes] = ()) -> Iterator[int]:
    """Yield each place in audio that starts like a header or a tag, or with one of the markers in `also`.

    Audio can imitate MPEG frames, so only one with a Xing header counts.
    """
    for at in data.find_markers((*_MARKERS, *_XING_MARKERS, *also), start):
        if data.read(at, 4) in _XING_MARKERS:
            yield from (at - offset for offset in mpeg_frames.XING_OFFSETS if at - offset >= start)
        else:
            yield at
