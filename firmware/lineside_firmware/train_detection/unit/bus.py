"""One channel's end of the interlocking's CAN bus."""

from typing import Annotated

from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, alarm, event
from lineside_firmware.train_detection.interlocking import (
    VALIDITY_STEP_NS,
    Demand,
    SequenceCheck,
    Status,
    frame_id,
    read_demand,
)
from lineside_firmware.train_detection.messages import ChannelName
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hal.ports import MS, Can, Nanos

REPEAT_NS = 200 * MS
RENEW_NS = 70 * MS
"""A clear state is sent again when the last one has this long left."""


class _Section(Part):
    """What has been heard and sent about one section."""

    demand: Annotated[Demand, Kept("demand")]
    sequence: Annotated[SequenceCheck, Kept("sequence")]
    last_status: Annotated[Status | None, Kept("last_status")]
    counter: Annotated[int, Kept("counter")]
    repeat_at: Annotated[Nanos, Kept("repeat_at")]
    valid_until: Annotated[Nanos, Kept("valid_until")]
    """When the clear state in the last frame lapses."""

    def __init__(self, demand: Demand) -> None:
        self.demand = demand
        self.sequence = SequenceCheck()
        self.last_status = None
        self.counter = self.repeat_at = self.valid_until = 0


class Bus(Part):
    """Hears the interlocking's demands, and sends it the status of each section."""

    _sections: Annotated[dict[str, _Section], Kept("sections")]
    _is_heard: Annotated[bool, Kept("is_heard")]

    def __init__(self, port: Can, unit: UnitParams, channel: ChannelName, log: Log) -> None:
        self._port, self._unit, self._channel, self.log = port, unit, channel, log
        self._default_demand = Demand(unit.direction)
        self._sections = {name: _Section(self._default_demand) for name in unit.sections}
        self._names = {
            frame_id("interlocking", unit.id, each.id): name for name, each in unit.sections.items()
        }
        self._is_heard = False

    def listen(self, now: Nanos) -> None:
        """Read this cycle's demands, and drop any that have lapsed."""
        for frame in self._port.received:
            if frame.id in self._names and (demand := read_demand(frame)):
                section = self._sections[self._names[frame.id]]
                if section.sequence.accepts(frame, now):
                    section.demand = demand
        is_heard = False
        for section in self._sections.values():
            if section.sequence.is_live(now):
                is_heard = True
            else:
                section.demand = self._default_demand
        if is_heard and not self._is_heard:
            self._interlocking_heard(self._channel)
        elif self._is_heard and not is_heard:
            self._interlocking_lost(self._channel)
        self._is_heard = is_heard

    def demand(self, name: str) -> Demand:
        return self._sections[name].demand

    def report(self, name: str, status: Status, clear_until: Nanos, now: Nanos) -> None:
        """Send a section's status if it has changed, if it is due again, or to renew a clear state."""
        section = self._sections[name]
        needs_renewal = (
            clear_until - section.valid_until >= VALIDITY_STEP_NS and section.valid_until - now < RENEW_NS
        )
        if status != section.last_status or now >= section.repeat_at or needs_renewal:
            valid_ns = max(0, clear_until - now) // VALIDITY_STEP_NS * VALIDITY_STEP_NS
            section.last_status = status
            section.repeat_at, section.valid_until = now + REPEAT_NS, now + valid_ns
            section.counter += 1
            status = status._replace(valid_ns=valid_ns)
            self._port.send(
                status.frame(self._channel, self._unit.id, self._unit.sections[name].id, section.counter)
            )

    @alarm(
        "interlocking-lost",
        code=0x300005,
        priority=Priority.HIGH,
        title=Phrase("The interlocking is lost", "Enclavamiento perdido"),
        subject="channel {channel}",
        ended_by="interlocking-heard",
    )
    def _interlocking_lost(self, channel: ChannelName) -> str:
        """All of the interlocking's demands have lapsed in one channel, so no code is sent."""
        return f"channel {channel}: the interlocking is silent, so no code is sent"

    @event("interlocking-heard", subject="channel {channel}")
    def _interlocking_heard(self, channel: ChannelName) -> str:
        """One channel has begun to hear the interlocking's demands."""
        return f"channel {channel}: the interlocking is giving demands"
