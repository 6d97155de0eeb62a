"""The railway's 19 carriers, by their channel numbers (GR-20)."""

FIRST_CHANNEL, LAST_CHANNEL = 955, 973
MIN_SEPARATION = 2
"""The least difference in channel number between two carriers of one cell, or of neighbouring cells."""

# GSM's frequency plan (3GPP TS 45.005) counts the railway's channels down from channel 1024.
_REFERENCE_CHANNEL, _REFERENCE_MHZ = 1024, 890
_CHANNEL_WIDTH_MHZ = 0.2
_DUPLEX_SPACING_MHZ = 45


def uplink_mhz(channel: int) -> float:
    return round(_REFERENCE_MHZ + _CHANNEL_WIDTH_MHZ * (channel - _REFERENCE_CHANNEL), 1)


def downlink_mhz(channel: int) -> float:
    return round(uplink_mhz(channel) + _DUPLEX_SPACING_MHZ, 1)
