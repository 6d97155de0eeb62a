"""Moves a base station to its ring's reverse E1 when the main one fails (GR-4)."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Debounce
from lineside_firmware.gsmr.site.alarms import Alarms
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params, event
from lineside_hal.ports import DigitalIn, DigitalOut, Nanos, Safe, StateOut, from_ms, from_s


@dataclass(frozen=True)
class RingPorts:
    """The ports of `e1-ring`."""

    main_e1_ok: DigitalIn
    """True while the E1's framer has a signal, frame alignment and no alarm indication."""
    reverse_e1_ok: DigitalIn
    use_reverse: Annotated[DigitalOut, Safe(False)]
    """It switches the whole E1, so the base station keeps its time slots."""
    ring_alarms: Annotated[StateOut[str], Safe("")]


class RingParams(Params):
    """The settings of `e1-ring`."""

    hold_off_ms: float = Field(default=20, ge=0, le=500)
    """The site ignores a break of an E1 that is shorter than this."""
    restore_s: float = Field(default=300, ge=1, le=3600)
    """The main E1 must work for this long before the site returns to it."""


class E1Ring(Controller):
    """Chooses between the main and the reverse E1. It leaves an E1 only for one that works."""

    ports: RingPorts
    params: RingParams

    STATE_VERSION = 1
    _is_reversed: Annotated[bool, Kept("is_reversed")]
    _main_failed: Annotated[Debounce, Kept("main_failed")]
    _reverse_failed: Annotated[Debounce, Kept("reverse_failed")]
    _main_steady: Annotated[Debounce, Kept("main_steady")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: RingParams) -> AlarmDelays:
        return AlarmDelays(inputs_s=params.hold_off_ms / 1000)

    def start(self, now: Nanos) -> None:
        self._main_failed = Debounce(self.wake_at, from_ms(self.params.hold_off_ms))
        self._reverse_failed = Debounce(self.wake_at, from_ms(self.params.hold_off_ms))
        self._main_steady = Debounce(self.wake_at, from_s(self.params.restore_s))
        self._is_reversed = False
        self._alarms = Alarms(self.ports.ring_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        main_ok, reverse_ok = self.ports.main_e1_ok.value, self.ports.reverse_e1_ok.value
        failed = {
            "main-e1": self._main_failed(not main_ok, now),
            "reverse-e1": self._reverse_failed(not reverse_ok, now),
        }
        is_restored = self._main_steady(main_ok and self._is_reversed, now)
        if self._is_reversed:
            must_switch = is_restored or (failed["reverse-e1"] and main_ok)
        else:
            must_switch = failed["main-e1"] and reverse_ok
        if must_switch:
            self._is_reversed = not self._is_reversed
            self._switched(self._is_reversed)
        self.ports.use_reverse.set(self._is_reversed)
        self._alarms.update({name: "it has no signal" for name, is_down in failed.items() if is_down}, now)

    @event("ring-switched")
    def _switched(self, is_reversed: bool) -> str:
        """The base station has changed to the reverse E1, or back to the main one."""
        return f"the base station is on the {'reverse' if is_reversed else 'main'} E1"
