"""The sample rates and the numbers of channels that are allowed."""

from lineside_boards.reading import InputError

RATES_HZ = range(8000, 192_001)
MAX_CHANNELS = 8


def check_rate(rate_hz: int) -> None:
    if rate_hz not in RATES_HZ:
        raise InputError(f"the sample rate is {rate_hz} Hz; allowed: {RATES_HZ[0]} to {RATES_HZ[-1]}")


def check_channels(channels: int) -> None:
    if channels > MAX_CHANNELS:
        raise InputError(f"has {channels} channels; allowed: up to {MAX_CHANNELS}")
