"""Erlang B (GR-24). The recurrence has no factorials, so it neither overflows nor loses digits."""

import math

AIR_BLOCKING, TRUNK_BLOCKING = 0.01, 0.001
CHANNELS_PER_TRANSCEIVER = 7


def blocking(traffic_e: float, channels: int) -> float:
    lost = 1.0
    for count in range(1, channels + 1):
        lost = traffic_e * lost / (count + traffic_e * lost)
    return lost


def channels_for(traffic_e: float, most_blocking: float) -> int:
    count, lost = 0, float(traffic_e > 0)
    while lost > most_blocking:
        count += 1
        lost = traffic_e * lost / (count + traffic_e * lost)
    return count


def traffic_for(channels: int, most_blocking: float) -> float:
    """Return the most traffic, in erlangs, that may be offered to those channels."""
    # No more can be carried than there are channels, and one channel alone would take `most_blocking`.
    low, high = most_blocking, channels / (1 - most_blocking)
    while high > low * (1 + 1e-12):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if blocking(middle, channels) > most_blocking else (middle, high)
    return low


def transceivers_for(channels: int) -> int:
    """Return how many transceivers the channels need, not counting the spare."""
    return max(1, math.ceil(channels / CHANNELS_PER_TRANSCEIVER))
