"""CB-20 to CB-22: how far the radio reaches in a tunnel, and what a line therefore needs."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from lineside_firmware.cbtc.line.parts import Cell, Parts
from lineside_firmware.runtime import Params


class Budget(Params):
    """The link budget of the tunnel radio. Losses and margins are positive."""

    loss_at_100_m_db: float = Field(default=82, ge=40, le=120)
    """The tunnel's path loss at 100 m from the antenna."""
    loss_per_100_m_db: float = Field(default=4, ge=0.5, le=30)
    """The path loss that each further 100 m adds."""
    fading_db: float = Field(default=15, ge=0, le=40)
    """The margin for fading."""
    blocking_train_db: float = Field(default=5, ge=0, le=40)
    """The margin for another train that blocks the tunnel."""
    eirp_dbm: float = Field(default=15, ge=-10, le=40)
    """The transmitter's radiated power (EIRP)."""
    antenna_dbi: float = Field(default=9, ge=-10, le=30)
    """The gain of a train's antenna."""
    feeder_db: float = Field(default=3, ge=0, le=30)
    """The loss between that antenna and its radio."""
    noise_dbm: float = Field(default=-105, ge=-140, le=-60)
    """The noise level in the channel, from which the sensitivity is worked out."""
    receiver_db: float = Field(default=12, ge=0, le=30)
    """How much the receiver itself adds to that noise."""
    signal_to_noise_db: float = Field(default=13.6, ge=0, le=40)
    """The signal-to-noise ratio that the receiver needs, before the next two gains."""
    spreading_db: float = Field(default=21, ge=0, le=40)
    """The gain from spreading the spectrum."""
    coding_db: float = Field(default=5, ge=0, le=20)
    """The gain from the error-correcting code."""
    wifi_floor_dbm: float = Field(default=-100, ge=-140, le=-40)
    """The weakest signal that a train can receive through the interference from its Wi-Fi."""
    reuse_db: float = Field(default=132, ge=60, le=200)
    """The least path loss between two cells that share a frequency."""
    video_range_m: float = Field(default=150, ge=10, le=2000)
    """The length of line that one access point of the video network covers."""
    roaming_s: float = Field(default=2, ge=0, le=60)
    """The longest time that a train takes to roam from one access point to the next."""

    @model_validator(mode="after")
    def _reaches_somewhere(self) -> Self:
        if self.range_m < 10:
            raise ValueError(f"with these figures the radio reaches {self.range_m:.1f} m; allowed: from 10")
        return self

    @property
    def ground_dbm(self) -> float:
        return (
            self.noise_dbm + self.receiver_db + self.signal_to_noise_db - self.spreading_db - self.coding_db
        )

    @property
    def train_dbm(self) -> float:
        return max(self.ground_dbm, self.wifi_floor_dbm)

    @property
    def range_m(self) -> float:
        return self.reach_m(self.train_dbm)

    @property
    def reuse_m(self) -> float:
        return self.distance_m(self.reuse_db)

    def reach_m(self, sensitivity_dbm: float) -> float:
        gains_db = self.eirp_dbm + self.antenna_dbi - self.feeder_db
        return self.distance_m(gains_db - self.fading_db - self.blocking_train_db - sensitivity_dbm)

    def distance_m(self, loss_db: float) -> float:
        """Return the distance at which the path has that loss. The first 100 m lose as free space does."""
        if (beyond_db := loss_db - self.loss_at_100_m_db) < 0:
            return float(100 * 10 ** (beyond_db / 20))
        return 100 + 100 * beyond_db / self.loss_per_100_m_db

    def antennas_m(self, cell: Cell, train_m: float) -> list[float]:
        """Return the places of a cell's antennas, each of which radiates both ways.

        A train tunes by where its middle is, so its ends reach into the next cell.
        """
        from_m, length_m = cell.from_m - train_m / 2, cell.to_m - cell.from_m + train_m
        count = math.ceil(length_m / (2 * self.range_m))
        return [from_m + length_m * (number + 0.5) / count for number in range(count)]


class Clash(NamedTuple):
    """Two cells that share a frequency, and are too near each other."""

    cells: tuple[str, str]
    frequencies: list[int]
    apart_m: float
    needs_m: float

    def __str__(self) -> str:
        shared = " and ".join(map(str, self.frequencies))
        apart = f"are {self.apart_m:g} m apart, and need {self.needs_m:.0f} m"
        return f"{' and '.join(self.cells)} share frequency {shared}, but {apart}"


def clashes(line: Parts, budget: Budget) -> Iterator[Clash]:
    """Yield each pair of cells that share a frequency, with less than the reuse distance between them."""
    for one, other in combinations(sorted(line.cell, key=lambda cell: cell.from_m), 2):
        shared = sorted(set(one.frequencies) & set(other.frequencies))
        if shared and (apart_m := other.from_m - one.to_m) < budget.reuse_m:
            yield Clash((one.name, other.name), shared, apart_m, budget.reuse_m)
