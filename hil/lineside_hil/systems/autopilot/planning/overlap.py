"""How far a train that ignores a stop programme can get, with everything against it."""

import numpy as np

from lineside_firmware.autopilot.cml.safety import CmlSafetyParams
from lineside_firmware.autopilot.dynamic_safety import by_time
from lineside_firmware.autopilot.signals import SEGMENT_NS
from lineside_hal.dsp.levels import Samples
from lineside_hal.ports import SECOND
from lineside_hil.plants.train import ADHESION, GRAVITY_MPS2
from lineside_hil.systems.autopilot.planning.line import STOCK
from lineside_hil.systems.autopilot.planning.profile import Profile
from lineside_hil.systems.autopilot.specification import CARS

CAPACITY = 1500
VALVE_S = 0.25
"""From a brake-release valve losing its current to the brake beginning to act."""

_ACTS_S = VALVE_S + STOCK.lag_s
# Crush-loaded and with one car isolated, or else on a wet track.
_EMERGENCY_MPS2 = min(
    STOCK.emergency_brake_n * (CARS - 1) / CARS / STOCK.mass_kg(CAPACITY), ADHESION["wet"] * GRAVITY_MPS2
)


def past_segments(profile: Profile, places_m: Samples, speeds_mps: Samples, widened: Samples) -> float:
    """Return the furthest that a train can get in PA or CMC.

    It runs just inside SD1's threshold, and then pulls away from the worst place.
    """
    thresholds_ns = np.where(widened, by_time.WIDE_THRESHOLD_NS, by_time.THRESHOLD_NS)
    return _reach_m(profile, places_m, speeds_mps * SEGMENT_NS / thresholds_ns, by_time.EXPIRY_NS / SECOND)


def past_limit(profile: Profile, place_m: float, speed_mps: float) -> float:
    """Return the furthest that a train can get in CML.

    It passes the place where its limit falls at the old limit, and pulls away.
    """
    return _reach_m(profile, np.array([place_m]), np.array([speed_mps]), CmlSafetyParams().delay_s)


def _reach_m(profile: Profile, places_m: Samples, speeds_mps: Samples, trips_s: float) -> float:
    """Return where a train that pulls away is stopped, at the worst.

    It is empty while it pulls, and full while it brakes, on the steepest descent that it could meet.
    """
    near = (profile.places_m >= places_m[0]) & (profile.places_m <= places_m[-1] + 2 * STOCK.length_m)
    gravity_mps2 = profile.gravity_mps2[near].max()
    pulls_mps2 = np.array([STOCK.pull_n(speed) for speed in speeds_mps]) / STOCK.tare_kg
    free_s = trips_s + _ACTS_S
    top_mps = speeds_mps + (pulls_mps2 + gravity_mps2) * free_s
    braking_m = top_mps**2 / (2 * (_EMERGENCY_MPS2 - gravity_mps2))
    return float((places_m + (speeds_mps + top_mps) / 2 * free_s + braking_m).max())
