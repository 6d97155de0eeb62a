"""What the carpet sends, and the kinds of port that the pilot's controllers share."""

from typing import Annotated

from lineside_hal.ports import MS, ChordTone, DigitalIn, DigitalOut, Internal, Safe

SEGMENT_NS = 300 * MS
"""A train at the intended speed covers each segment of the carpet in this time."""

TONE_HZ = {"SE": 1104, "AM": 1140, "VM": 1260, "SL": 1356, "ZR": 1488, "OD": 1680, "OG": 1824}
TONE_DB = -6
"""Each tone's level after the demodulator. All seven together then stay within full scale."""
THRESHOLD_DB = TONE_DB - 9
"""A tone below this level does not count."""
TONES = {name: ChordTone(hz, tuple(TONE_HZ.values()), THRESHOLD_DB) for name, hz in TONE_HZ.items()}

SQUELCH_HOLD_NS = 130 * MS
"""A dip in the carrier that is shorter than this is ignored."""

Line = Annotated[DigitalOut, Safe(False)]
"""An output that leaves the board."""
Flag = Annotated[DigitalOut, Safe(False), Internal()]
"""An output for a later controller on the same board."""

PROOF_OF_STANDSTILL = {
    "standstill": "locked wheels and dead speed sensors also read as a standstill; "
    "add the proof that the shipped board has, as docs/systems/autopilot/README.md describes"
}
"""What `needs_proof` is for each controller that grants something at a standstill."""


def may_be(port: DigitalIn) -> bool:
    """Return whether an input is on or invalid. Use it for an input whose restrictive state is on."""
    return port.value or not port.valid


def just_one(first: DigitalIn, second: DigitalIn) -> bool:
    """Return whether one input is on, and the other is known to be off."""
    return first.valid and second.valid and first.value != second.value
