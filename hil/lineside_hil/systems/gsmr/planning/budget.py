"""The link budget and Okumura-Hata (GR-21, GR-22), and the delays that limit repeaters (GR-23)."""

import math
from statistics import NormalDist
from typing import Literal, TypeAlias

from pydantic import Field

from lineside_firmware.runtime import Params

Terrain: TypeAlias = Literal["open", "quasi-open", "suburban", "urban"]
Coverage: TypeAlias = Literal["adif", "voice", "etcs"]

FREQUENCY_MHZ = 923
HANDOVER_S = 6

FIBRE_US_PER_KM, AIR_US_PER_KM, REPEATER_US = 5, 3.3, 5
ECHO_US, ECHO_DB = 16, 9
TIMING_ADVANCE_US = 116.5
# An echo is latest for a mobile that stands at the nearer antenna.
FIRST_REPEATER_M = 1000 * (ECHO_US - REPEATER_US) / (FIBRE_US_PER_KM + AIR_US_PER_KM)
NEXT_REPEATER_M = 1000 * ECHO_US / (FIBRE_US_PER_KM + AIR_US_PER_KM)


class Budget(Params):
    """The figures of a link budget between a site and a cab radio."""

    power_dbm: float = Field(default=47.8, ge=0, le=60)
    """The power of the site's transmitter."""
    combiner_db: float = Field(default=5, ge=0, le=30)
    """The loss in the site's combiner, on the downlink."""
    coax_db: float = Field(default=3, ge=0, le=30)
    """The loss in the coaxial cable to the site's antenna."""
    splitter_db: float = Field(default=3.5, ge=0, le=30)
    """The loss in the splitter that feeds the site's two antennas."""
    antenna_dbi: float = Field(default=17, ge=0, le=30)
    """The gain of the site's antenna."""
    duplexer_db: float = Field(default=2, ge=0, le=30)
    """The loss in the site's duplexer, on the uplink."""
    diversity_db: float = Field(default=2, ge=0, le=10)
    """The gain from diversity reception at the site."""
    sensitivity_dbm: float = Field(default=-110, ge=-130, le=-70)
    """The sensitivity of the site's receiver."""

    cab_power_dbm: float = Field(default=39, ge=0, le=50)
    """The power of the cab radio's transmitter."""
    cab_sensitivity_dbm: float = Field(default=-104, ge=-130, le=-70)
    """The sensitivity of the cab radio's receiver."""
    height_gain_db: float = Field(default=4, ge=0, le=20)
    """The gain of an antenna on a train's roof, over one at the 1.5 m that Hata's formula is taken at."""

    location_db: float = Field(default=8.5, ge=0, le=20)
    """The standard deviation of the level from one place to another."""
    location_share: float = Field(default=0.85, ge=0.5, lt=1)
    """The share of the places at a cell's edge that must have the required level. 85 % at the edge gives 95 %
    of the cell's area.
    """
    time_db: float = Field(default=2, ge=0, le=20)
    """The standard deviation of the level over time, at one place."""
    time_share: float = Field(default=0.95, ge=0.5, lt=1)
    """The share of the time for which a place must have the required level."""
    safety_db: float = Field(default=3, ge=0, le=30)
    """A safety margin, which is added to the fade margin."""

    @property
    def fade_margin_db(self) -> float:
        deviates = NormalDist().inv_cdf
        return math.hypot(
            self.location_db * deviates(self.location_share), self.time_db * deviates(self.time_share)
        )

    @property
    def margins_db(self) -> float:
        return self.fade_margin_db + self.safety_db

    @property
    def eirp_dbm(self) -> float:
        return self.power_dbm - self.combiner_db - self.coax_db - self.splitter_db + self.antenna_dbi

    @property
    def cab_eirp_dbm(self) -> float:
        return self.cab_power_dbm + self.height_gain_db

    def uplink_level_dbm(self, level_dbm: float) -> float:
        """Return the level at which the site has the same margin over its sensitivity as the cab."""
        return self.sensitivity_dbm + level_dbm - self.cab_sensitivity_dbm

    def downlink_loss_db(self, level_dbm: float) -> float:
        """Return the most that the path from the site to the cab may lose."""
        return self.eirp_dbm + self.height_gain_db - level_dbm - self.margins_db

    def uplink_loss_db(self, level_dbm: float) -> float:
        gain_db = self.antenna_dbi + self.diversity_db - self.splitter_db - self.coax_db - self.duplexer_db
        return self.cab_eirp_dbm + gain_db - self.uplink_level_dbm(level_dbm) - self.margins_db

    @property
    def uplink_shortfall_db(self) -> float:
        """The part of a site's power that is of no use, because the cab cannot answer so far."""
        return max(0, self.downlink_loss_db(0) - self.uplink_loss_db(0))


class Link(Budget):
    """A budget, with the site and the line that it is for."""

    level_dbm: float = Field(default=-85, ge=-120, le=-30)
    """The level that the cab radio must receive."""
    height_m: float = Field(default=30, ge=5, le=200)
    """The height of the antennas on the mast."""
    terrain: Terrain = "open"
    """The kind of terrain, for the Okumura-Hata model."""
    speed_kmh: float = Field(default=350, gt=0, le=500)
    """The line's top speed, which decides how far the cells must overlap."""


def required_dbm(coverage: Coverage, speed_kmh: float) -> tuple[float, float]:
    """Return the levels that are required in the open, and in a tunnel.

    From 220 to 280 km/h EIRENE gives a range, and this is its top.
    """
    if coverage == "adif":
        return -85, -70
    level_dbm = -98 if coverage == "voice" else -95 if speed_kmh <= 220 else -92
    return level_dbm, level_dbm


def overlap_m(speed_kmh: float) -> float:
    return speed_kmh / 3.6 * HANDOVER_S


def hata(height_m: float, terrain: Terrain) -> tuple[float, float]:
    """Return the Hata model's loss at 1 km, and what each tenfold distance adds."""
    f, h = math.log10(FREQUENCY_MHZ), math.log10(height_m)
    handheld_db = (1.1 * f - 0.7) * 1.5 - (1.56 * f - 0.8)
    open_db = 4.78 * f**2 - 18.33 * f + 40.94
    gains_db = {
        "urban": 0,
        "suburban": 2 * math.log10(FREQUENCY_MHZ / 28) ** 2 + 5.4,
        "quasi-open": open_db - 5,
        "open": open_db,
    }
    return 69.55 + 26.16 * f - 13.82 * h - handheld_db - gains_db[terrain], 44.9 - 6.55 * h


def range_km(loss_db: float, height_m: float, terrain: Terrain) -> float:
    at_1_km_db, slope_db = hata(height_m, terrain)
    return math.pow(10, (loss_db - at_1_km_db) / slope_db)
