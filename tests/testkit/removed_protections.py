"""For each vital system: a campaign, a protection to remove, and a fault that then does harm."""

import math

from lineside_firmware.autopilot.brake_permit import BrakePermit
from lineside_firmware.cbtc.carborne import sensing
from lineside_firmware.train_detection.unit.proof import ConverterProof


def the_permit_outlasts_dynamic_safety(patch):
    step = BrakePermit.step

    def hold(self, now):
        step(self, now)
        self.given = getattr(self, "given", False) or self.ports.sd3.value
        if self.given and self.ports.ec.value:
            self.ports.permit.set(True)

    patch(BrakePermit, "step", hold)


def converters_are_not_proved(patch):
    for test in ("_level_fault", "_phase_fault"):
        patch(ConverterProof, test, lambda *_: None)


def silent_odometers_go_unnoticed(patch):
    """Their last reading then neither lapses nor grows older."""
    patch(sensing, "SILENCE_NS", math.inf)
    patch(sensing, "SECOND", math.inf)


REMOVALS = {
    "fmea-metro-pa": ("train: stuck-traction", the_permit_outlasts_dynamic_safety),
    "fmea-track": ("h2: stuck-adc (channel = 'both')", converters_are_not_proved),
    "fmea-cbtc-runaway": ("train2-a.bus: open", silent_odometers_go_unnoticed),
}
