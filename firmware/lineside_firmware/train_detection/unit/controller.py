"""The unit's controller: one channel or both, their ports, and the operator."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.blocks import Debounce, RefusedError, VitalLink
from lineside_firmware.runtime import Controller
from lineside_firmware.train_detection.interlocking import State
from lineside_firmware.train_detection.messages import LINK_TIMEOUT_NS, ChannelName, link_id
from lineside_firmware.train_detection.unit.bus import Bus
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.commands import Operator
from lineside_firmware.train_detection.unit.findings import PARTNER_TIMEOUT_NS, Findings, Partner
from lineside_firmware.train_detection.unit.head_watch import START_NS, HeadWatch
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hal.ports import MS, Batched, Bulk, Can, Commands, Datagrams, Key, Nanos, Safe, StateOut, Vital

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
    ports: UnitPorts
    params: UnitParams

    def start(self, now: Nanos) -> None:
        self.channels = [self._channel(name, now) for name in self.params.channels]
        self._partner = None
        if self.params.channel != "both":
            peer = link_id("unit", self.params.id, "a" if self.params.channel == "b" else "b")
            link = self._link(self.ports.partner, self.params.channel, peer, PARTNER_TIMEOUT_NS, now)
            self._partner = Partner(link)
        self._alone = Debounce(self.wake_at, START_NS)
        self._operator = Operator(self.params, self.channels, self.ports.commands.keep)
        try:
            self._operator.resume(self.ports.commands.kept)
        except RefusedError as error:
            text = f"the record of earlier commands cannot be used: {error}"
            self.log("arrangement-lost", f"{text}; every section is failed until the command: defaults")

    def step(self, now: Nanos) -> None:
        self.wake_at(now + CYCLE_NS)
        for command in self.ports.commands.received:
            self._obey(command, now)
        findings = [channel.judge(now) for channel in self.channels]
        others = (
            findings[::-1] if self._partner is None else [self._exchange(self._partner, findings[0], now)]
        )
        for channel, own, other in zip(self.channels, findings, others, strict=True):
            channel.conclude(own, other, now)
        self._show()

    def _channel(self, name: ChannelName, now: Nanos) -> Channel:
        heads = {}
        for head, entry in self.params.heads.items():
            port = self.ports.heads[head].link_a if name == "a" else self.ports.heads[head].link_b
            link = self._link(port, name, link_id("head", entry.id, name), LINK_TIMEOUT_NS, now)
            heads[head] = HeadWatch(f"{head}, channel {name}", entry.id, link, self.log, now)
        return Channel(name, self.params, heads, Bus(self.ports.bus, self.params, name, self.log), self.log)

    def _link(
        self, port: Datagrams | None, channel: ChannelName, peer: int, timeout_ns: Nanos, now: Nanos
    ) -> VitalLink:
        if port is None:
            raise ValueError("a link that these settings need has no port")
        own = link_id("unit", self.params.id, channel)
        return VitalLink(port, self.ports.key, own=own, peer=peer, timeout_ns=timeout_ns, now=now)

    def _exchange(self, partner: Partner, own: Findings, now: Nanos) -> Findings | None:
        other, was_alone = partner.exchange(own, now), self._alone.value
        if self._alone(other is None, now) and not was_alone:
            self.log("channels-disagree", f"partner: {partner.problem}")
        elif was_alone and other is not None:
            self.log("channels-agree", "partner: the other channel is heard")
        return other

    def _obey(self, command: str, now: Nanos) -> None:
        try:
            answer = self._operator.obey(command, now)
        except RefusedError as error:
            self.ports.commands.answer(command, False, str(error))
            self.log("command-refused", f"{command}: {error}")
        else:
            self.ports.commands.answer(command, True, answer)
            if command.split()[0] not in ("status", "help"):
                self.log("command-done", f"{command}: {answer}")

    def _show(self) -> None:
        """For logs and monitors. An interlocking must read the bus, where a clear state lapses."""
        first, last = self.channels[0], self.channels[-1]
        states = {status.state for status in first.statuses.values()}
        self.ports.healthy.set(states.isdisjoint((State.FAILED, State.DISTURBED)))
        for name, head in self.ports.heads.items():
            head.working.set(not first.heads[name].fault and name not in first.failed_elsewhere)
        for name, section in self.ports.sections.items():
            one, other = first.statuses[name], last.statuses[name]
            section.state.set(one.state if one.state is other.state else State.OCCUPIED)
            section.kind.set(one.kind)
            section.from_train.set(one.from_train * (one.from_train == other.from_train))
