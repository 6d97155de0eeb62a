"""The scenario's keys that describe the line and its timetable."""

from typing import NamedTuple, Self

from pydantic import Field, model_validator

from lineside_firmware.runtime import Params

REOCCUPY_S = 30
"""The signals let a train stop at a platform this long after the last one left."""


class Timing(NamedTuple):
    """The timetable at one platform."""

    dwell_s: float
    run_s: float
    """How long a train takes to reach the next platform."""


class Layout(Params):
    """The keys of a scenario for the system `regulation`."""

    stations: int = Field(default=8, ge=2, le=30)
    """The number of stations. Each has a platform in both directions."""
    trains: int = Field(default=12, ge=2, le=60)
    """The number of trains."""
    run_s: float = Field(default=80, ge=30, le=600)
    """The running time between two stations."""
    dwell_s: float = Field(default=20, ge=10, le=120)
    """How long a train stands at each station."""
    slack_s: float = Field(default=45, ge=0, le=300)
    """The time that is added to the dwell at each terminal."""
    crowding: float = Field(default=0.015, ge=0, le=0.2)
    """The seconds of dwell that each second of extra headway adds."""
    board: str = "regulator"
    """The regulator's board: the shipped one, or a file of your own. The scenario sets its stations."""

    @property
    def timings(self) -> dict[str, Timing]:
        return {
            f"s{number + 1}": Timing(
                dwell_s=self.dwell_s + self.slack_s * (number % self.stations == 0), run_s=self.run_s
            )
            for number in range(2 * self.stations)
        }

    @property
    def headway_s(self) -> float:
        return sum(each.dwell_s + each.run_s for each in self.timings.values()) / self.trains

    @model_validator(mode="after")
    def _trains_fit(self) -> Self:
        if self.headway_s < (least_s := self.dwell_s + self.slack_s + REOCCUPY_S):
            raise ValueError(
                f"{self.trains} trains run {self.headway_s:.0f} s apart; a terminal needs {least_s:g} s"
            )
        return self
