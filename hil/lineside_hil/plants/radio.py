"""An FM radio path: log-distance loss, log-normal fading, and a squelch."""

import math

import numpy as np

LOSS_DB_PER_DECADE = 35
FADING_DB = 2.5
FADING_DISTANCE_M = 10
SNR_AT_SQUELCH_DB = 20
BEST_SNR_DB = 45


class RadioPath:
    """The radio path between two stations, with its fading.

    `range_km` is the distance at which the mean signal just opens the squelch.
    """

    def __init__(self, range_km: float, rng: np.random.Generator) -> None:
        self._range_km = range_km
        self._rng = rng
        self._fade = rng.standard_normal()

    def margin_db(self, distance_km: float, moved_m: float) -> float:
        """Return the signal's level above the squelch. Fading changes only with movement."""
        kept = math.exp(-abs(moved_m) / FADING_DISTANCE_M)
        self._fade = kept * self._fade + math.sqrt(1 - kept**2) * self._rng.standard_normal()
        return mean_margin_db(self._range_km, distance_km) + FADING_DB * self._fade


def mean_margin_db(range_km: float, distance_km: float) -> float:
    return LOSS_DB_PER_DECADE * math.log10(range_km / max(distance_km, 0.01))


def hiss_db(margin_db: float) -> int:
    """Return the level of the noise in the audio, for a signal that far above the squelch.

    FM holds the audio level steady: a weak signal shows as noise instead.
    """
    return -round(min(SNR_AT_SQUELCH_DB + margin_db, BEST_SNR_DB))
