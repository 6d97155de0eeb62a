"""Transfers a site's loads between its two supplies, break before make (GR-1)."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import Deadline, Debounce, WakeAt, Window
from lineside_firmware.gsmr.site.alarms import Alarms
from lineside_firmware.runtime import AlarmDelays, Controller, Event, Kept, Params, Part, event
from lineside_hal.ports import AnalogIn, DigitalIn, DigitalOut, Nanos, Safe, StateOut, Vital, from_s


class Source(StrEnum):
    """The supply that a site's loads are on."""

    FEEDER = "feeder"
    CATENARY = "catenary"
    NONE = "none"


@dataclass(frozen=True)
class SupplyPorts:
    """The ports of `supply-transfer`."""

    feeder_v: AnalogIn
    catenary_v: AnalogIn
    feeder_open: DigitalIn
    """A mirror contact, closed only while the contactor is open. A broken wire reads as not open."""
    catenary_open: DigitalIn

    feeder_contactor: Annotated[DigitalOut, Safe(False), Vital()]
    catenary_contactor: Annotated[DigitalOut, Safe(False), Vital()]
    air_conditioning: Annotated[DigitalOut, Safe(False)]
    supply: Annotated[StateOut[Source], Safe(Source.NONE)]
    supply_alarms: Annotated[StateOut[str], Safe("")]


class SupplyParams(Params):
    """The settings of `supply-transfer`."""

    min_v: float = Field(default=207, ge=170, le=225)
    """The lowest voltage of a good supply."""
    max_v: float = Field(default=253, ge=235, le=280)
    """The highest voltage of a good supply."""
    hysteresis_v: float = Field(default=3, ge=0, le=4)
    """How far back inside its limits a voltage must come to be good again."""
    fail_s: float = Field(default=1, ge=0, le=2)
    """A supply has failed when it has been outside its limits for this long."""
    settle_s: float = Field(default=2, ge=0, le=60)
    """A supply that has been inside its limits for this long may be used, if the other cannot."""
    steady_s: float = Field(default=60, ge=1, le=3600)
    """After a supply has been good for this long, the loads return to the feeder or the air conditioning
    starts. It must be no shorter than `settle_s`.
    """
    dead_s: float = Field(default=0.5, ge=0.1, le=10)
    """One contactor must be proved open for this long before the other closes."""
    travel_s: float = Field(default=1, ge=0.1, le=10)
    """A contactor that takes longer than this to move is stuck."""

    @model_validator(mode="after")
    def _steady_takes_longer(self) -> Self:
        if self.steady_s < self.settle_s:
            raise ValueError("allowed: steady_s no shorter than settle_s")
        return self


class Supply(Part):
    """One supply and its contactor."""

    _outside_limits: Annotated[Window, Kept("outside_limits")]
    failed: Annotated[Debounce, Kept("failed")]
    usable: Annotated[Debounce, Kept("usable")]
    steady: Annotated[Debounce, Kept("steady")]
    proved_open: Annotated[Debounce, Kept("proved_open")]
    _stays_closed: Annotated[Debounce, Kept("stays_closed")]
    _stays_open: Annotated[Debounce, Kept("stays_open")]
    _retry: Annotated[Deadline, Kept("retry")]
    is_welded: Annotated[bool, Kept("is_welded")]
    """The contactor did not open, and has not been seen open since."""
    is_barred: Annotated[bool, Kept("is_barred")]
    """The contactor did not close, and is not tried again until `steady_s` has passed."""

    def __init__(self, volts: AnalogIn, is_open: DigitalIn, params: SupplyParams, wake_at: WakeAt) -> None:
        self.volts, self.is_open, self._params = volts, is_open, params
        self._outside_limits = Window(params.min_v, params.max_v, hysteresis=params.hysteresis_v)
        self.failed = Debounce(wake_at, from_s(params.fail_s))
        self.usable = Debounce(wake_at, from_s(params.settle_s), from_s(params.fail_s))
        self.steady = Debounce(wake_at, from_s(params.steady_s))
        self.proved_open = Debounce(wake_at, from_s(params.dead_s))
        self._stays_closed = Debounce(wake_at, from_s(params.travel_s))
        self._stays_open = Debounce(wake_at, from_s(params.travel_s))
        self._retry = Deadline(wake_at)
        self.is_welded = False
        self.is_barred = False

    def watch(self, is_driven: bool, now: Nanos) -> None:
        """Read the voltage and the mirror contact. `is_driven` says that the contactor's coil is on."""
        is_bad = self._outside_limits(self.volts.value)
        self.failed(is_bad, now)
        self.usable(not is_bad, now)
        self.steady(not is_bad, now)
        self.proved_open(self.is_open.value and not is_driven, now)
        stays_closed = self._stays_closed(not self.is_open.value and not is_driven, now)
        self.is_welded = stays_closed or (self.is_welded and not self.is_open.value)
        if self._stays_open(self.is_open.value and is_driven, now):
            self._retry.set(now + from_s(self._params.steady_s))
        self.is_barred = not self._retry.passed(now)


class SupplyTransfer(Controller):
    """Works the two contactors. In any doubt both are open, and the battery carries the site."""

    ports: SupplyPorts
    params: SupplyParams

    STATE_VERSION = 1
    _supplies: Annotated[dict[Source, Supply], Kept("supplies")]
    _closed: Annotated[Source, Kept("closed")]
    """The supply whose contactor is driven."""
    _may_cool: Annotated[Debounce, Kept("may_cool")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: SupplyParams) -> AlarmDelays:
        return AlarmDelays(
            inputs_s=max(params.fail_s, params.travel_s),
            answers_s=max(params.settle_s, params.dead_s) + params.travel_s,
        )

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A contactor does not close while its coil is not really driven."""
        return any(
            alarm.subject == f"{source}-contactor" and supply.is_barred
            for source, supply in self._supplies.items()
        )

    def start(self, now: Nanos) -> None:
        ports = self.ports
        self._supplies = {
            Source.FEEDER: Supply(ports.feeder_v, ports.feeder_open, self.params, self.wake_at),
            Source.CATENARY: Supply(ports.catenary_v, ports.catenary_open, self.params, self.wake_at),
        }
        self._closed = Source.NONE
        self._may_cool = Debounce(self.wake_at, from_s(self.params.steady_s))
        self._alarms = Alarms(ports.supply_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        for source, supply in self._supplies.items():
            supply.watch(source is self._closed, now)
        wanted = self._wanted()
        if self._closed is not Source.NONE and not (wanted is self._closed and self._other_is_open(wanted)):
            self._supply_opened(self._closed)
            self._closed = Source.NONE
        elif self._closed is Source.NONE and wanted is not Source.NONE and self._may_close(wanted):
            self._supply_closed(wanted)
            self._closed = wanted
        ports.feeder_contactor.set(self._closed is Source.FEEDER)
        ports.catenary_contactor.set(self._closed is Source.CATENARY)
        ports.supply.set(self._closed)
        # A compressor must not be started again and again, so it waits for a steady catenary.
        ports.air_conditioning.set(self._may_cool(self._supplies[Source.CATENARY].usable.value, now))
        self._alarms.update(self._alarm_causes(), now)

    def _wanted(self) -> Source:
        """Return the supply that the loads should be on. The feeder is preferred once it is steady."""
        usable = [
            source
            for source, supply in self._supplies.items()
            if supply.usable.value and not supply.is_barred
        ]
        # A supply that cannot be closed is no reason to leave one that works.
        usable = [source for source in usable if not self._other(source).is_welded]
        waits_for_feeder = self._closed is Source.CATENARY and not self._supplies[Source.FEEDER].steady.value
        if waits_for_feeder and Source.CATENARY in usable:
            return Source.CATENARY
        return usable[0] if usable else Source.NONE

    def _may_close(self, source: Source) -> bool:
        return self._other(source).proved_open.value

    def _other_is_open(self, source: Source) -> bool:
        return self._other(source).is_open.value

    def _other(self, source: Source) -> Supply:
        return self._supplies[Source.CATENARY if source is Source.FEEDER else Source.FEEDER]

    def _alarm_causes(self) -> dict[str, str]:
        causes = {}
        for source, supply in self._supplies.items():
            if supply.failed.value:
                volts = supply.volts.value
                causes[source.value] = (
                    "its voltage is not read" if volts is None else f"it gives {volts:.0f} V"
                )
            if supply.is_welded or supply.is_barred:
                causes[f"{source}-contactor"] = (
                    "it does not close" if supply.is_barred else "it is not proved open"
                )
        return causes

    @event("supply-opened")
    def _supply_opened(self, supply: Source) -> str:
        """The board has switched off the contactor of the feeder or of the catenary."""
        return f"the {supply} is switched off"

    @event("supply-closed")
    def _supply_closed(self, supply: Source) -> str:
        """The board has switched on a supply's contactor, which puts the loads on that supply."""
        return f"the loads are on the {supply}"
