"""The supervision unit's settings. The shipped board file explains each one."""

from collections.abc import Iterator
from typing import Literal, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import Window
from lineside_firmware.runtime import Params
from lineside_firmware.tren_tierra.messages import MAX_POSTS


class TransceiverParams(Params):
    min_forward_w: float = Field(default=3, ge=0.5, le=50)
    max_vswr: float = Field(default=2, ge=1.2, le=10)
    power_hysteresis_w: float = Field(default=0.3, ge=0, le=2)
    vswr_hysteresis: float = Field(default=0.1, ge=0, le=0.15)


class ExtraTransceiverParams(TransceiverParams):
    max_squelch_open_s: float = Field(default=600, ge=1, le=3600)


class TemperatureParams(Params):
    # The reply's scale ends at -40 and 85, so a limit must leave room for a reading beyond it.
    min_temperature_c: float = Field(default=-10, ge=-39, le=15)
    max_temperature_c: float = Field(default=55, ge=25, le=84)
    temperature_hysteresis_c: float = Field(default=2, ge=0, le=4)

    def temperature_window(self) -> Window:
        return Window(
            self.min_temperature_c, self.max_temperature_c, hysteresis=self.temperature_hysteresis_c
        )


class SupervisionParams(TransceiverParams, TemperatureParams):
    post: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    total: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    position: Literal["through", "branch", "last"] = "through"
    annex_post: int | None = Field(default=None, ge=1, le=MAX_POSTS)
    transceivers: dict[str, ExtraTransceiverParams] = Field(default_factory=dict, max_length=3)

    min_supply_v: float = Field(default=13, ge=10, le=14)
    max_supply_v: float = Field(default=16.5, ge=15, le=18)
    min_battery_v: float = Field(default=11, ge=9, le=13)
    voltage_hysteresis_v: float = Field(default=0.2, ge=0, le=0.4)
    level_tolerance_db: float = Field(default=6, ge=2, le=15)
    max_noise_db: float = Field(default=-26, ge=-50, le=-10)
    level_hysteresis_db: float = Field(default=1, ge=0, le=1.5)
    debounce_s: float = Field(default=1, ge=0.1, le=10)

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
