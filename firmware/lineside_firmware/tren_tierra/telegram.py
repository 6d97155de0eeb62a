"""The UIC 751-3 telegram: sync, an address of six digits, a code and a CRC (TT-3 to TT-6)."""

import re
from dataclasses import dataclass
from typing import Self

from construct import Bytes, Int8ub, Struct
from crcmod import mkCrcFun

from lineside_firmware.tren_tierra.signals import MODEM

ADDRESS_BYTES = 3

GROUND_TO_TRAIN = {
    0x00: "test",
    0x02: "run slower",
    0x03: "telegram extension",
    0x04: "run faster",
    0x06: "written order",
    0x08: "speech",
    0x09: "emergency stop",
    0x0C: "loudspeaker announcement",
    0x55: "idle",
}
TRAIN_TO_GROUND = {
    0x00: "test",
    0x03: "telegram extension",
    0x06: "advice",
    0x08: "wishes to speak",
    0x09: "train staff wish to speak",
    0x0A: "order acknowledged",
    0x0C: "telephone link",
}

# The 7-bit CRC sits in the top of the check byte, so its polynomial is shifted left by one.
_CRC_BITS = 0xFE
_check_byte = mkCrcFun(0x1C2, initCrc=_CRC_BITS, rev=False, xorOut=_CRC_BITS)
_FRAME = Struct("sync" / Bytes(2), "information" / Bytes(4), "check" / Int8ub)
# A digit is sent with its low bit first. This table reverses both digits of a byte, to send or to read.
_REVERSED_DIGITS = [int(f"{digit:04b}"[::-1], 2) for digit in range(16)]
_REVERSED_BYTES = bytes(first << 4 | second for first in _REVERSED_DIGITS for second in _REVERSED_DIGITS)


@dataclass(frozen=True)
class Telegram:
    """What one frame carries: an address and a code."""

    address: str
    """Six characters from 0 to F. A train's number is all decimal."""
    code: int

    def __post_init__(self) -> None:
        if not re.fullmatch("[0-9A-F]{6}", self.address):
            raise ValueError(f"an address is six characters from 0 to F, not {self.address!r}")
        if not 0 <= self.code <= 0xFF:
            raise ValueError(f"a code is one byte, not {self.code}")

    def to_frame(self) -> bytes:
        information = bytes.fromhex(self.address).translate(_REVERSED_BYTES) + bytes([self.code])
        fields = {"sync": MODEM.sync, "information": information, "check": _check_byte(information)}
        return bytes(_FRAME.build(fields))

    @classmethod
    def from_frame(cls, frame: bytes) -> Self | None:
        """Return the telegram in a frame, or None unless the frame is whole and its CRC is good."""
        if len(frame) != MODEM.frame_bytes:
            return None
        telegram, crc_ok = cls.inspect(frame)
        return telegram if crc_ok else None

    @classmethod
    def inspect(cls, frame: bytes) -> tuple[Self, bool]:
        """Return what a frame says and whether its CRC is good. This is only for display: never act on it."""
        fields = _FRAME.parse(frame)
        information: bytes = fields.information
        address = information[:ADDRESS_BYTES].translate(_REVERSED_BYTES).hex().upper()
        return cls(address, information[ADDRESS_BYTES]), fields.check & _CRC_BITS == _check_byte(information)
