"""What travels on the line and over the air (TT-1 to TT-3)."""

from lineside_hal.ports import MS, Fsk, Tone

FCT = Tone(2280)
LIS = Tone(1960)
PIL = Tone(2800)
# These two lie inside the modem's band, so they must outlast a telegram before they count.
AL = Tone(1520, qualify_ms=120)
LOOP = Tone(1300, qualify_ms=120, threshold_db=-20)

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
