"""Why the CML-CMR chain trips or fails its self-test, and the words for each cause in the event log."""

from enum import StrEnum


class Cause(StrEnum):
    """A reason for the chain to trip, or to fail its self-test."""

    TRANSMITTER_SILENT = "transmitter-silent"
    WHEEL_SILENT = "wheel-silent"
    PULSES_LOST = "pulses-lost"
    OVERSPEED = "overspeed"
    NO_ENERGY = "no-energy"
    SPEED_UNKNOWN = "speed-unknown"
    DID_NOT_TRIP = "did-not-trip"
    NEVER_VALID = "never-valid"


WORDING = {
    Cause.TRANSMITTER_SILENT: "the speed transmitter is silent",
    Cause.WHEEL_SILENT: "the phonic wheel is silent",
    Cause.PULSES_LOST: "pulses may have been lost",
    Cause.OVERSPEED: "{speed_kmh:.0f} km/h is above the limit of {limit_kmh}",
    Cause.NO_ENERGY: "it has no energy",
    Cause.SPEED_UNKNOWN: "the wheels no longer give the train's speed",
    Cause.DID_NOT_TRIP: "it did not trip",
    Cause.NEVER_VALID: "it was never valid",
}
