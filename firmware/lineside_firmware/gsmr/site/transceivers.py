"""Gives a failed transceiver's frequency to the spare (GR-3)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import Deadline, Debounce
from lineside_firmware.gsmr.carriers import FIRST_CHANNEL, LAST_CHANNEL
from lineside_firmware.gsmr.site.alarms import Alarms
from lineside_firmware.runtime import AlarmDelays, Controller, Kept, Params, event
from lineside_hal.ports import Bits, DigitalIn, DigitalOut, Nanos, Safe, StateOut, WordOut, from_s

SILENT = 0
"""The value of `spare_channel` that keeps the spare off the air."""


@dataclass(frozen=True)
class Transceiver:
    """The ports of one working transceiver."""

    ok: DigitalIn
    """The result of the transceiver's self-test, which goes on while it is muted."""
    mute: Annotated[DigitalOut, Safe(False)]


@dataclass(frozen=True)
class TransceiverPorts:
    """The ports of `spare-transceiver`."""

    transceivers: Mapping[str, Transceiver]
    spare_ok: DigitalIn
    spare_channel: Annotated[WordOut, Safe(SILENT), Bits(5)]
    """0 is silent, 1 is channel 955, and 19 is 973."""
    transceiver_alarms: Annotated[StateOut[str], Safe("")]


class TransceiverParams(Params):
    """The settings of `spare-transceiver`."""

    transceivers: dict[str, Annotated[int, Field(ge=FIRST_CHANNEL, le=LAST_CHANNEL)]] = Field(
        default={"trx1": 956}, min_length=1, max_length=19
    )
    """Each transceiver's name, and its channel from 955 to 973. If several fail, the spare stands in for
    the first one listed.
    """
    fail_s: float = Field(default=0.2, ge=0, le=10)
    """A transceiver has failed when its contact has been open for this long."""
    steady_s: float = Field(default=10, ge=0, le=3600)
    """A transceiver that has failed must work for this long to count as good again."""
    guard_s: float = Field(default=0.2, ge=0.05, le=10)
    """The time between one transmitter's stop and another's start on the same frequency."""


class SpareTransceiver(Controller):
    """Mutes a failed transceiver, and then tunes the spare to its channel.

    The safe state is the site as built, with the spare silent, so a failed board takes no cell off the air.
    Changing back would cut calls. So when a transceiver recovers, the spare stays until another needs it.
    """

    ports: TransceiverPorts
    params: TransceiverParams

    STATE_VERSION = 1
    _failed: Annotated[dict[str, Debounce], Kept("failed")]
    _spare_failed: Annotated[Debounce, Kept("spare_failed")]
    _muted: Annotated[str | None, Kept("muted")]
    """The transceiver that the spare stands in for, or is about to."""
    _is_on_air: Annotated[bool, Kept("is_on_air")]
    """The spare is transmitting."""
    _guard: Annotated[Deadline, Kept("guard")]
    _alarms: Annotated[Alarms, Kept("alarms")]

    @classmethod
    def alarm_delays(cls, params: TransceiverParams) -> AlarmDelays:
        return AlarmDelays(inputs_s=params.fail_s)

    def start(self, now: Nanos) -> None:
        times_ns = from_s(self.params.fail_s), from_s(self.params.steady_s)
        self._failed = {name: Debounce(self.wake_at, *times_ns) for name in self.ports.transceivers}
        self._spare_failed = Debounce(self.wake_at, *times_ns)
        self._muted = None
        self._is_on_air = False
        self._guard = Deadline(self.wake_at)
        self._alarms = Alarms(self.ports.transceiver_alarms, self.wake_at, self.log)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        failed = [
            name for name, each in ports.transceivers.items() if self._failed[name](not each.ok.value, now)
        ]
        has_spare = not self._spare_failed(not ports.spare_ok.value, now)
        if self._guard.passed(now):
            wanted = failed[0] if failed else self._muted
            self._move_spare(wanted if has_spare else None, now)
        for name, transceiver in ports.transceivers.items():
            transceiver.mute.set(self._is_muted(name))
        channel = self.params.transceivers[self._muted] if self._muted and self._is_on_air else None
        ports.spare_channel.set(SILENT if channel is None else channel - FIRST_CHANNEL + 1)
        alarms = failed if has_spare else [*failed, "spare"]
        self._alarms.update(dict.fromkeys(alarms, "the transceiver has failed"), now)

    def _move_spare(self, wanted: str | None, now: Nanos) -> None:
        """Make one change towards `wanted`, so that one transmitter stops before another starts."""
        if wanted == self._muted:
            if wanted is not None and not self._is_on_air:
                self._is_on_air = True
                self._spare_on_air(wanted, self.params.transceivers[wanted])
            return
        if self._is_on_air:
            self._is_on_air = False
        else:
            self._muted = wanted
        self._guard.set(now + from_s(self.params.guard_s))

    def _is_muted(self, name: str) -> bool:
        return name == self._muted

    @event("spare-on-air")
    def _spare_on_air(self, transceiver: str, channel: int) -> str:
        """The spare has begun to transmit on the channel of a transceiver that failed."""
        return f"the spare has {transceiver}'s channel, {channel}"
