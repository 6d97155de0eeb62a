"""The base of every controller that runs as one unit of a hot-standby pair."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, Literal, NamedTuple, Self, TypeVar

from pydantic import Field, model_validator

from lineside_firmware.blocks import CommandHandler, HotStandby, RefusedError, StandbyPorts, no_such
from lineside_firmware.cbtc import packing
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.messages import UnitId
from lineside_firmware.cbtc.network import Peer, PeerPorts, partner_link_ids
from lineside_firmware.cbtc.timing import GROUND_NS
from lineside_firmware.runtime import (
    AlarmDelays,
    Controller,
    Event,
    Kept,
    Params,
    Part,
    Phrase,
    Priority,
    Request,
    Text,
    alarm,
    command,
    event,
)
from lineside_firmware.runtime.commands import HELP
from lineside_firmware.runtime.stored_forms import StateError
from lineside_hal.ports import SECOND, Commands, DigitalOut, Internal, Nanos, Safe

Handover = TypeVar("Handover")

_SPARE_GRACE_NS = 2 * HotStandby.FRESH_NS
"""After a takeover, the partner has this long to stand by before it is reported lost."""
_FIRST_ALARM_NS = 2 * HotStandby.FRESH_NS + max(_SPARE_GRACE_NS, GROUND_NS)
"""A unit that has just started takes command, and then misses its partner or a peer, within this time."""
_VERBS_WHILE_STANDING_BY = ("status", HELP)


@dataclass(frozen=True)
class UnitPorts(StandbyPorts):
    """The ports that every unit has."""

    commands: Commands
    in_command: Annotated[DigitalOut, Safe(False), Internal()]


@dataclass(frozen=True)
class GroundPorts(UnitPorts):
    """The ports of a unit on the ground network."""

    peers: Mapping[str, PeerPorts]


class UnitParams(Params):
    """The settings that every unit has."""

    unit: Literal["a", "b"] = "a"
    """Which unit of its pair this is. Unit `a` takes command if both start together."""

    @property
    def pair(self) -> str:
        """The pair's name on the network."""
        return ""

    @property
    def shared_line(self) -> int:
        """The fingerprint of the line, if the partner must hold the same for their state to make sense."""
        return 0


class Inherited(NamedTuple, Generic[Handover]):
    """The last handover of the unit that was in command before."""

    state: Handover
    sent_after: Nanos
    """It was sent no earlier than this, on this board's clock."""


class Unit(Controller, Generic[Handover]):
    """One unit of a pair. Only the unit in command works, and the other starts from its last handover."""

    HANDOVER: type[Handover]
    """The record that `work` returns, and that `take_over` is given. `STATE_VERSION` covers its layout."""

    ports: UnitPorts
    params: UnitParams

    has_spare: Annotated[bool, Kept("has_spare")]
    _standby: Annotated[HotStandby, Kept("standby")]
    _is_working: Annotated[bool, Kept("is_working")]
    """Whether it was in command when this cycle began."""
    _is_spare_lost: Annotated[bool, Kept("missed_spare")]
    _spare_due: Annotated[Nanos, Kept("spare_due")]
    _commands: CommandHandler

    @classmethod
    def alarm_delays(cls, params: UnitParams) -> AlarmDelays:
        return AlarmDelays(answers_s=_FIRST_ALARM_NS / SECOND)

    def is_due_to_held_outputs(self, alarm: Event) -> bool:
        """A unit that cannot claim command, or send, is answered by nobody."""
        return alarm.name in ("peer-lost", "spare-lost")

    def start(self, now: Nanos) -> None:
        params = self.params
        self.unit_id = UnitId[params.unit.upper()]
        ids = partner_link_ids(params.pair, params.shared_line, self.STATE_VERSION or 1)
        self._standby = HotStandby(
            self.ports, self.wake_at, own=ids[self.unit_id], partner=ids[self.unit_id.partner], now=now
        )
        self._commands = CommandHandler(self.ports.commands, self.log)
        self.has_spare = False
        self._is_working = self._is_spare_lost = False
        self._spare_due = now
        self.prepare(now)

    @abstractmethod
    def prepare(self, now: Nanos) -> None:
        """Forget everything, and set every output to its safe value."""

    @abstractmethod
    def take_over(self, inherited: Inherited[Handover] | None, now: Nanos) -> None:
        """Take command, after `prepare`. Nothing is inherited unless the partner was heard to the end."""

    @abstractmethod
    def work(self, now: Nanos) -> Handover:
        """Run one cycle in command, and return all that a successor would need."""

    @abstractmethod
    def describe(self, now: Nanos) -> str:
        """Return what `status` says of the unit's work."""

    def stand_by(self, now: Nanos) -> bytes:
        """Run one cycle out of command, and return anything that the unit in command should know."""
        return b""

    def command_owners(self) -> Sequence[Part]:
        """Return the parts that declare operators' commands."""
        return (self,)

    def pack_handover(self, handover: Handover, now: Nanos) -> bytes:
        """Return what the unit in command sends to its partner."""
        return packing.pack(handover)

    def read_handover(self, data: bytes) -> Handover | None:
        """Return the handover in what the partner sent, if there is one. Raise `StateError` if it is bad."""
        return packing.unpack(self.HANDOVER, data)

    def step(self, now: Nanos) -> None:
        standby = self._standby
        if standby.step(now) != self._is_working:
            self._change_role(now)
        if self._is_working:
            self._watch_spare(now)
        if self.ports.commands.received:
            self._commands.serve(now, *self.command_owners(), check=self._refuse_while_standing_by)
        if standby.in_command:
            standby.share(self.pack_handover(self.work(now), now), now)
        else:
            standby.share(self.stand_by(now), now)

    def connect(self, ports: GroundPorts, name: str, now: Nanos, line: int = 0) -> Peer:
        """Return a new link to that pair or station. With a `line`, the peer must hold the same one."""
        return Peer(ports.peers, ports.key, self.log, own=self.params.pair, name=name, now=now, line=line)

    def stand_down_if(self, named: UnitId, now: Nanos) -> None:
        """Hand over if this is the unit that the supervisor names. So a repeated order acts only once."""
        if named == self.unit_id:
            self._standby.hand_over(now)

    @command("status", only_reads=True)
    def status(self, now: Nanos, ignored: Annotated[str, Text(shown="...")] = "") -> str:
        """Say whether this unit is in command. If it is, say whether it has a spare, and what it is doing."""
        if not self._is_working:
            return "standing by"
        return f"in command, with {'a' if self.has_spare else 'no'} spare\n{self.describe(now)}"

    @command("changeover")
    def changeover(self, now: Nanos) -> str:
        """Hand command to the partner. It is refused unless the partner is standing by."""
        if not self._standby.hand_over(now):
            raise RefusedError("its partner is not standing by")
        return "its partner takes over"

    def _refuse_while_standing_by(self, request: Request) -> None:
        if not (self._standby.in_command or request.command.verb in _VERBS_WHILE_STANDING_BY):
            raise RefusedError("this unit is standing by; give it to the other")

    def _change_role(self, now: Nanos) -> None:
        self._is_working = self._standby.in_command
        self.ports.in_command.set(self._is_working)
        if self._is_working:
            self._spare_due = now + _SPARE_GRACE_NS
            self._take_command(now)
        else:
            self._stood_down()
            self.prepare(now)

    def _take_command(self, now: Nanos) -> None:
        shared, inherited = self._standby.shared(now, commanding=True), None
        try:
            if shared is not None and (state := self.read_handover(shared.data)) is not None:
                inherited = Inherited(state, shared.sent_after)
        except StateError:
            # A cold takeover assumes the worst, and so it is safe whatever the partner was doing.
            shared = None
        self._took_command(is_cold=shared is None)
        self.take_over(inherited, now)

    def _watch_spare(self, now: Nanos) -> None:
        self.has_spare = self._standby.has_spare(now)
        if self.has_spare and self._is_spare_lost:
            self._is_spare_lost = False
            self._spare_ready()
        elif not (self.has_spare or self._is_spare_lost) and now >= self._spare_due:
            self._is_spare_lost = True
            self._spare_lost()

    @event("in-command")
    def _took_command(self, is_cold: bool) -> str:
        """The unit has taken command. A cold takeover is one with no state from its partner."""
        return "it takes command, cold" if is_cold else "it takes over from its partner"

    @event("standing-by")
    def _stood_down(self) -> str:
        """The unit has given up command."""
        return "it has given up command"

    @alarm(
        "spare-lost",
        code=0x400001,
        priority=Priority.MEDIUM,
        title=Phrase("The spare unit is lost", "Unidad de reserva perdida"),
        ended_by="spare-ready",
    )
    def _spare_lost(self) -> str:
        """The unit in command has no partner that could take over."""
        return "its partner is dead or cut off, or holds another line"

    @event("spare-ready")
    def _spare_ready(self) -> str:
        """The partner stands by again."""
        return "its partner stands by"


class ZoneParams(UnitParams):
    """The settings of a pair that serves one zone."""

    zone: str = ""
    """The name of its zone, which the line must have."""
    line: Line = Field(default_factory=Line)
    """The line, as its line file gives it."""

    @model_validator(mode="after")
    def _is_on_the_line(self) -> Self:
        if (names := [zone.name for zone in self.line.zone]) and self.zone not in names:
            raise ValueError(f"zone: {no_such('zone', self.zone, names)} (the line has {', '.join(names)})")
        return self

    @property
    def shared_line(self) -> int:
        return self.line.fingerprint

    @property
    def number(self) -> int:
        """The zone's number, counted from the west."""
        return next((n for n, zone in enumerate(self.line.graph.zones) if zone.name == self.zone), 0)
