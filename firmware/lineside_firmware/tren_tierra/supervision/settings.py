"""The supervision unit's settings."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import Window
from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.messages import MAX_POSTS


class TransceiverParams(Params):
    """The limits of a transceiver."""

    min_forward_w: float = Field(default=3, ge=0.5, le=50)
    """Alarm 1 is raised if the forward power is less than this."""
    max_vswr: float = Field(default=2, ge=1.2, le=10)
    """Alarm 2 is raised if the antenna's VSWR is more than this."""
    power_hysteresis_w: float = Field(default=0.3, ge=0, le=2)
    """How far above its limit the forward power must return, for its alarm to clear."""
    vswr_hysteresis: float = Field(default=0.1, ge=0, le=0.15)
    """How far below its limit the VSWR must return, for its alarm to clear."""


class ExtraTransceiverParams(TransceiverParams):
    """The limits of one of the extra transceivers that a post may watch."""

    max_squelch_open_s: float = Field(default=600, ge=1, le=3600)
    """Alarm 6 is raised if the squelch stays open for longer than this."""


class TemperatureParams(Params):
    """The limits of a post's temperature. The post and the centre each have their own."""

    # The reply's scale ends at -40 and 85, so a limit must leave room for a reading beyond it.
    min_temperature_c: float = Field(default=-10, ge=-39, le=15)
    """The temperature alarm is raised below this."""
    max_temperature_c: float = Field(default=55, ge=25, le=84)
    """The temperature alarm is raised above this."""
    temperature_hysteresis_c: float = Field(default=2, ge=0, le=4)
    """How far inside its limits the temperature must return, for its alarm to clear."""

    def temperature_window(self) -> Window:
        return Window(
            self.min_temperature_c, self.max_temperature_c, hysteresis=self.temperature_hysteresis_c
        )


class SupervisionParams(TransceiverParams, TemperatureParams):
    """The supervision unit's settings."""

    post: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The post's number. Without it, the rotary switches are read."""
    total: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The number of posts on the band. Without it, the rotary switches are read."""
    position: Literal["through", "branch", "last"] = "through"
    """It is `branch` if two lines go on from this post, and `last` if none does."""
    annex_post: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    """The unit also answers for an annex device, under this number. It must differ from `post`."""
    transceivers: dict[str, ExtraTransceiverParams] = Field(default_factory=dict, max_length=3)
    """The extra transceivers to watch. Each one's name begins the names of its ports."""

    min_supply_v: float = Field(default=13, ge=10, le=14)
    """Alarm 7 is raised if the converter gives less than this."""
    max_supply_v: float = Field(default=16.5, ge=15, le=18)
    """Alarm 7 is raised if the converter gives more than this."""
    min_battery_v: float = Field(default=11, ge=9, le=13)
    """Alarm 7 is raised if the battery is below this."""
    voltage_hysteresis_v: float = Field(default=0.2, ge=0, le=0.4)
    """How far inside its limits a voltage must return, for its alarm to clear."""
    level_tolerance_db: float = Field(default=6, ge=2, le=15)
    """Alarm 3, 4 or 5 is raised if the loop tone is further than this from its nominal level."""
    max_noise_db: float = Field(default=-26, ge=-50, le=-10)
    """Alarm 6 is raised if the receiver's noise is more than this, relative to the nominal level."""
    level_hysteresis_db: float = Field(default=1, ge=0, le=1.5)
    """How far inside its limits a level must return, for its alarm to clear."""
    debounce_s: float = Field(default=1, ge=0.1, le=10)
    """How long a measurement must stay out of its limits, or back within them, before it counts."""

    @model_validator(mode="after")
    def _annex_has_its_own_number(self) -> Self:
        if self.annex_post is not None and self.annex_post == self.post:
            raise ValueError(f"annex_post and post are both {self.post}; the annex needs its own number")
        return self

    def needs(self) -> Iterator[str]:
        if self.post is None:
            yield from ("post_units", "post_tens")
        if self.total is None:
            yield from ("total_units", "total_tens")
        if self.position == "branch":
            yield from ("branch_pilot", "branch_alarm", "branch_pair_db")
        if self.annex_post is not None:
            yield "annex_alarms"
