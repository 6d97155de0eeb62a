"""The power unit's ports and settings."""

from dataclasses import dataclass
from typing import Annotated, Self

from pydantic import Field, model_validator

from lineside_firmware.runtime import Params
from lineside_hal.ports import AnalogIn, DigitalIn, DigitalOut, Heartbeat, PulseIn, Safe, Vital


@dataclass(frozen=True)
class PowerPorts:
    """The power unit's ports."""

    mains_ok: DigitalIn
    converter_v: AnalogIn
    battery_v: AnalogIn
    charge_a: AnalogIn
    charge_button: PulseIn | None
    load_connected: DigitalIn
    """A contact of the load's relay. The relay latches, so it remembers a cut through any restart."""

    fast_charge: Heartbeat
    """Without this heartbeat the converter floats, so that a dead process cannot boil the battery."""
    cut_coil: Annotated[DigitalOut, Safe(False), Vital()]
    connect_coil: Annotated[DigitalOut, Safe(False), Vital()]
    mains_lamp: Annotated[DigitalOut, Safe(False)]
    charge_lamp: Annotated[DigitalOut, Safe(False)]
    alarm: Annotated[DigitalOut, Safe(True)]


class PowerParams(Params):
    """The power unit's settings."""

    min_converter_v: float = Field(default=13, ge=10, le=14)
    """The alarm is raised if the converter gives less than this."""
    max_converter_v: float = Field(default=16.5, ge=15, le=18)
    """If the converter gives more than this, the load is cut at once and the alarm is raised."""
    min_battery_v: float = Field(default=11, ge=9, le=13)
    """The alarm is raised if the battery is below this. It must lie between `cut_v` and `restore_v`."""
    cut_v: float = Field(default=10.5, ge=9, le=12)
    """The load is cut if the battery is below this."""
    restore_v: float = Field(default=13, ge=11, le=14)
    """After a cut for a low battery, the load is connected again only above this."""
    hysteresis_v: float = Field(default=0.2, ge=0, le=0.4)
    """How far back inside its limits a voltage must come."""
    debounce_s: float = Field(default=1, ge=0.1, le=10)
    """How long a voltage, or the mains supply, must hold before it counts."""
    charged_v: float = Field(default=15.5, ge=14.2, le=16.5)
    """A charged battery has at least this voltage."""
    charged_a: float = Field(default=0.5, ge=0.05, le=10)
    """A charged battery takes at most this current."""
    charged_s: float = Field(default=10, ge=1, le=3600)
    """A fast charge ends when the battery has met both of those limits for this long."""
    max_charge_h: float = Field(default=14, ge=0.01, le=48)
    """The longest that a fast charge may last."""

    @model_validator(mode="after")
    def _limits_are_in_order(self) -> Self:
        if not self.cut_v < self.min_battery_v < self.restore_v:
            raise ValueError("allowed: cut_v below min_battery_v, and that below restore_v")
        return self
