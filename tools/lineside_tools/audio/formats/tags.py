"""ID3 and APE tags, which hold a title and the like before or after a recording."""

import re

from lineside_tools.audio.formats.file_bytes import FileBytes

ID3V2 = re.compile(rb"ID3[\2-\4]\0(?P<flags>[\x00\x10\x20\x40\x80\xc0])(?P<size>[\0-\x7f]{4})")
_ID3V2_HEADER_BYTES = 10
_ID3V2_HAS_FOOTER = 0x10
_ID3V1_BYTES = 128
# An APE tag has a footer, and may have a header of the same layout. Its size counts only the footer.
_APE = re.compile(rb"APETAGEX.{4}(?P<size>.{4}).{7}(?P<flags>.)", re.DOTALL)
_APE_HEADER_BYTES = 32
_APE_HAS_HEADER, _APE_IS_HEADER = 0x80, 0x20


def length_at(data: FileBytes, at: int) -> int:
    """Return the length of the tag that starts here, or 0."""
    head = data.read(at, _APE_HEADER_BYTES)
    if tag := ID3V2.match(head):
        # The size has seven bits to a byte.
        size = sum(byte << 7 * place for place, byte in enumerate(reversed(tag["size"])))
        return size + _ID3V2_HEADER_BYTES * (2 if tag["flags"][0] & _ID3V2_HAS_FOOTER else 1)
    if tag := _APE.match(head):
        size = int.from_bytes(tag["size"], "little") if tag["flags"][0] & _APE_IS_HEADER else 0
        return size + _APE_HEADER_BYTES
    return _ID3V1_BYTES if head.startswith(b"TAG") else 0


def without_last_tags(data: FileBytes, start: int, end: int) -> int:
    """Return where these bytes end, not counting the tags at their end."""
    while True:
        length = 0
        if tag := _APE.match(data.read(end - _APE_HEADER_BYTES, _APE_HEADER_BYTES)):
            length = int.from_bytes(tag["size"], "little")
            length += _APE_HEADER_BYTES if tag["flags"][0] & _APE_HAS_HEADER else 0
        elif data.read(end - _ID3V1_BYTES, 3) == b"TAG":
            length = _ID3V1_BYTES
        if not 0 < length <= end - start:
            return end
        end -= length
