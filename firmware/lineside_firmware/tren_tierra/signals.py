"""The tones and the modem, as they travel on the line and over the air (TT-1 to TT-3)."""

from lineside_hal.ports import MS, Fsk, Tone

FCT = Tone(2280)
"""The free-channel tone, which the centre sends while nobody is using the band."""
LIS = Tone(1960)
"""The listening tone, under which the centre makes a general call."""
PIL = Tone(2800)
"""The pilot tone, which a train sends while it transmits."""
# These two lie inside the modem's band, so they must outlast a telegram before they count.
AL = Tone(1520, qualify_ms=120)
"""The alarm tone of an emergency call."""
LOOP = Tone(1300, qualify_ms=120, threshold_db=-20)
"""The tone whose level a loop test measures."""

TONES = {"FCT": FCT, "LIS": LIS, "PIL": PIL, "AL": AL, "LOOP": LOOP}

MODEM = Fsk(
    bit_rate=600,
    one_hz=1300,
    zero_hz=1700,
    sync=b"\xff\xf2",
    sync_bits=12,
    frame_bytes=7,
    ignored_bits=1,
    threshold_db=-20,
    beside_hz=(FCT.hz, PIL.hz),
)

LOOP_TONE_NS = 400 * MS
