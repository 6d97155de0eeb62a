"""The unit's controller: one channel or both, their ports, and the operator's commands."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import CommandHandler, VitalLink
from lineside_firmware.runtime import (
    AlarmDelays,
    Controller,
    Event,
    Kept,
    Phrase,
    Priority,
    RefusedError,
    alarm,
)
from lineside_firmware.runtime.events import log_within
from lineside_firmware.train_detection.interlocking import State
from lineside_firmware.train_detection.messages import LINK_TIMEOUT_NS, ChannelName, Role, link_id
from lineside_firmware.train_detection.unit.bus import Bus
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.commands import OperatorCommands, require_exact_form
from lineside_firmware.train_detection.unit.head_monitor import START_NS, HeadMonitor
from lineside_firmware.train_detection.unit.partner import PARTNER_TIMEOUT_NS, Partner
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hal.ports import (
    MS,
    SECOND,
    Batched,
    Bulk,
    Can,
    Commands,
    Datagrams,
    Key,
    Nanos,
    Safe,
    StateOut,
    Vital,
)

CYCLE_NS = 20 * MS


@dataclass(frozen=True)
class HeadPorts:
    link_a: Annotated[Datagrams | None, Batched(), Bulk()]
    link_b: Annotated[Datagrams | None, Batched(), Bulk()]
    working: Annotated[StateOut[bool], Safe(False)]


@dataclass(frozen=True)
class SectionPorts:
    state: Annotated[StateOut[State], Safe(State.FAILED)]
    kind: Annotated[StateOut[str], Safe("")]
    from_train: Annotated[StateOut[int], Safe(0)]


@dataclass(frozen=True)
class UnitPorts:
    heads: Mapping[str, HeadPorts]
    sections: Mapping[str, SectionPorts]
    partner: Annotated[Datagrams | None, Batched(), Bulk()]
    key: Annotated[Key, Vital()]
    bus: Annotated[Can, Batched(), Bulk()]
    commands: Commands
    healthy: Annotated[StateOut[bool], Safe(False)]
    """No section is failed or disturbed."""


class Unit(Controller):
    """The controller of a unit. It runs both channels, or one channel with a link to the other."""

    STATE_VERSION = 1

    ports: UnitPorts
    params: UnitParams
    channels: Annotated[list[Channel], Kept("channels")]
    _partner: Annotated[Partner | None, Kept("partner")]
    _commands: Annotated[OperatorCommands, Kept("commands")]
    _command_handler: CommandHandler

    @classmethod
    def alarm_delays(cls, params: UnitParams) -> AlarmDelays:
        return AlarmDelays(answers_s=START_NS / SECOND)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """The heads and the other channel work only on what this unit sends them."""
        return alarm.name != "arrangement-lost"

    def start(self, now: Nanos) -> None:
        self.channels = [self._new_channel(name, now) for name in self.params.channels]
        self._partner = None if self.params.channel == "both" else self._new_partner(self.params.channel, now)
        self._commands = OperatorCommands(self.params, self.channels, self.ports.commands.keep)
        self._command_handler = CommandHandler(self.ports.commands, self.log)
        try:
            self._commands.resume(self.ports.commands.kept)
        except RefusedError as error:
            self._arrangement_lost(str(error))

    def step(self, now: Nanos) -> None:
        self.wake_at(now + CYCLE_NS)
        self._command_handler.serve(now, self._commands, check=require_exact_form)
        findings = [channel.judge(now) for channel in self.channels]
        others = findings[::-1] if self._partner is None else [self._partner.exchange(findings[0], now)]
        for channel, own, other in zip(self.channels, findings, others, strict=True):
            channel.conclude(own, other, now)
        self._set_outputs()

    def _new_channel(self, name: ChannelName, now: Nanos) -> Channel:
        heads = {}
        for head, entry in self.params.heads.items():
            port = self.ports.heads[head].link_a if name == "a" else self.ports.heads[head].link_b
            link = self._link(port, name, link_id(Role.HEAD, entry.id, name), LINK_TIMEOUT_NS, now)
            place = f"{head}, channel {name}"
            log = log_within(self.log, place, f"{place}: ", head=head, channel=name)
            heads[head] = HeadMonitor(entry.id, link, log, now)
        return Channel(name, self.params, heads, Bus(self.ports.bus, self.params, name, self.log), self.log)

    def _new_partner(self, own: ChannelName, now: Nanos) -> Partner:
        peer = link_id(Role.UNIT, self.params.id, "a" if own == "b" else "b")
        link = self._link(self.ports.partner, own, peer, PARTNER_TIMEOUT_NS, now)
        return Partner(link, self.wake_at, log_within(self.log, "partner", "partner: "))

    def _link(
        self, port: Datagrams | None, channel: ChannelName, peer: int, timeout_ns: Nanos, now: Nanos
    ) -> VitalLink:
        if port is None:
            raise ValueError("a link that these settings need has no port")
        own = link_id(Role.UNIT, self.params.id, channel)
        return VitalLink(port, self.ports.key, own=own, peer=peer, timeout_ns=timeout_ns, now=now)

    def _set_outputs(self) -> None:
        """Set the outputs for logs and monitors. An interlocking must read the bus, where clear lapses."""
        first, last = self.channels[0], self.channels[-1]
        states = {status.state for status in first.statuses.values()}
        self.ports.healthy.set(states.isdisjoint((State.FAILED, State.DISTURBED)))
        for name, head in self.ports.heads.items():
            head.working.set(first.heads[name].fault is None and name not in first.failed_elsewhere)
        for name, section in self.ports.sections.items():
            one, other = first.statuses[name], last.statuses[name]
            section.state.set(one.state if one.state is other.state else State.OCCUPIED)
            section.kind.set(one.kind)
            section.from_train.set(one.from_train if one.from_train == other.from_train else 0)

    @alarm(
        "arrangement-lost",
        code=0x300006,
        priority=Priority.HIGH,
        title=Phrase("The sections' arrangement was lost", "Disposición de secciones perdida"),
    )
    def _arrangement_lost(self, reason: str) -> str:
        """The kept record of operators' commands cannot be used. Every section is failed until `defaults`."""
        return (
            f"the record of earlier commands cannot be used: {reason}; "
            "every section is failed until the command: defaults"
        )
