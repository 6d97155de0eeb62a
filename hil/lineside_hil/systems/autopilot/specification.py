"""The equipment's figures, as its specification gives them.

The plant, its judge and the carpet take them from here and never from the firmware, so that a wrong figure
in a controller shows as a failure.
"""

from enum import StrEnum

CARS = 9
CAPACITY = 1500
TEETH = 120
"""Of the phonic wheel."""
FULL_TRACTION = 5
"""T5."""
HALF_STEPS = 12
"""Of the service brake, up to F6."""

SEGMENT_S = 0.3
"""A train at the intended speed covers each segment of the carpet in this time."""
SLOWEST_MPS = 1.0
"""The speed of the shortest segment, which is 0.3 m long."""
SHORTEST_SEGMENT_S = 0.255
"""Dynamic safety trips a train that covers its segments in less."""

TONE_HZ = {"SE": 1104, "AM": 1140, "VM": 1260, "SL": 1356, "ZR": 1488, "OD": 1680, "OG": 1824}
TONE_DB = -6
"""Each tone's level after the demodulator."""

# CML's limits with VM, with the carrier alone, and on the depot's wire or the rear pickups; and CMR's.
VM_KMH, CARRIER_KMH, APPROACH_KMH, CMR_KMH = 50, 25, 15, 35


class Mode(StrEnum):
    """A position of the driver's selector."""

    OFF = "off"
    PA = "pa"
    CMC = "cmc"
    CML = "cml"
    CMR = "cmr"
    CLT2 = "clt2"


SELECTOR = {Mode.OFF: 0, Mode.PA: 1, Mode.CMC: 2, Mode.CML: 3, Mode.CMR: 4, Mode.CLT2: 5}
"""The number on the selector's three lines."""
