"""The lines with which a unit answers the command `status`."""

import math
from collections.abc import Sequence

from lineside_firmware.train_detection.unit.channel import Channel


def describe_head(name: str, channels: Sequence[Channel]) -> str:
    """Return a head's fault, whichever channel has found it, and the readings that the first channel has."""
    first = channels[0]
    faults = [fault for channel in channels if (fault := channel.heads[name].fault) is not None]
    if faults:
        health = f"failed: {faults[0].reason}"
    elif name in first.failed_elsewhere:
        health = "failed: the other channel has found a fault"
    else:
        health = "working"
    readings = first.heads[name].readings
    known = {} if readings is None else readings._asdict()
    values = [f"{key} {value:.3g}" for key, value in known.items() if not math.isnan(value)]
    return ", ".join([f"{name}: {health}", *values])


def describe_section(name: str, channel: Channel) -> str:
    """Return a section's state, its kind, and its level or count."""
    words = [f"{name}: {channel.statuses[name].state}"]
    if detector := channel.detectors.get(name):
        words += [f"merged with {other}" for other in detector.span.members if other != name]
        words += [detector.span.kind, detector.describe()]
    return ", ".join(words)
