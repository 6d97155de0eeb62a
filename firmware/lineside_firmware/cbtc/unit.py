"""What every controller that runs as a hot-standby pair has in common."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from lineside_firmware.blocks import HotStandby, Message, RefusedError, StandbyPorts, no_such
from lineside_firmware.cbtc.line import Line
from lineside_firmware.cbtc.messages import UNITS
from lineside_firmware.cbtc.network import Peer, PeerPorts, link_id
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import Commands, DigitalOut, Internal, Nanos, Safe

Obey = Callable[[list[str], Nanos], str]


@dataclass(frozen=True)
class UnitPorts(StandbyPorts):
    commands: Commands
    in_command: Annotated[DigitalOut, Safe(False), Internal()]


@dataclass(frozen=True)
class GroundPorts(UnitPorts):
    peers: Mapping[str, PeerPorts]


class UnitParams(Params):
    unit: Literal["a", "b"] = "a"

    @property
    def pair(self) -> str:
        """Its name on the network."""
        return ""

    @property
    def shared_line(self) -> int:
        """The fingerprint of the line, if the partner must hold the same for their state to make sense."""
        return 0


class Unit(Controller):
    """Only the unit in command works. The other listens to it, and starts from its last state."""

    ports: UnitPorts
    params: UnitParams

    def start(self, now: Nanos) -> None:
        params = self.params
        self.number = UNITS.index(params.unit)
        first = link_id(f"{params.pair} pair", params.shared_line) & ~3
        self._standby = HotStandby(
            self.ports, self.wake_at, own=first + self.number, partner=first + 3 - self.number, now=now
        )
        self.has_spare = False
        self._is_working = self._missed_spare = False
        self._spare_due = now
        self.prepare(now)

    @abstractmethod
    def prepare(self, now: Nanos) -> None:
        """Forget everything, and set every output to its safe value."""

    @abstractmethod
    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        """It follows `prepare`. Nothing is inherited if the partner was not heard to the end."""

    @abstractmethod
    def work(self, now: Nanos) -> bytes:
        """One cycle in command. Return what a successor would need."""

    @abstractmethod
    def describe(self, now: Nanos) -> str: ...

    def stand_by(self, now: Nanos) -> bytes:
        """One cycle out of command. Return anything that the other unit should know."""
        return b""

    def commands(self) -> dict[str, Obey]:
        """Those that need this unit to be in command."""
        return {"changeover": self._changeover}

    def step(self, now: Nanos) -> None:
        standby = self._standby
        if standby.step(now) != self._is_working:
            self._change_role(now)
        if self._is_working:
            self._watch_spare(now)
        for text in self.ports.commands.received:
            self._obey(text, now)
        state = self.work(now) if standby.in_command else self.stand_by(now)
        standby.share(state, now)

    def connect(self, ports: GroundPorts, name: str, now: Nanos, line: int = 0) -> Peer:
        return Peer(ports.peers, ports.key, self.log, own=self.params.pair, name=name, now=now, line=line)

    def stand_down_if(self, unit: int, now: Nanos) -> None:
        """The supervisor names the unit, so that an order which is repeated acts once."""
        if unit == self.number:
            self._standby.hand_over(now)

    def _change_role(self, now: Nanos) -> None:
        self._is_working = self._standby.in_command
        self.ports.in_command.set(self._is_working)
        if self._is_working:
            inherited = self._standby.shared(now, commanding=True)
            self.log(
                "in-command", "it takes over from its partner" if inherited else "it takes command, cold"
            )
            self._spare_due = now + 2 * HotStandby.FRESH_NS
            self.take_over(inherited, now)
        else:
            self.log("standing-by", "it has given up command")
            self.prepare(now)

    def _watch_spare(self, now: Nanos) -> None:
        self.has_spare = self._standby.has_spare(now)
        if self.has_spare == self._missed_spare and (self.has_spare or now >= self._spare_due):
            self._missed_spare = not self.has_spare
            if self.has_spare:
                self.log("spare-ready", "its partner stands by")
            else:
                self.log("spare-lost", "its partner is dead or cut off, or holds another line")

    def _obey(self, text: str, now: Nanos) -> None:
        name, *words = text.lower().split() or [""]
        commands = self.commands()
        try:
            if name == "status":
                role = (
                    f"in command, with {'a' if self.has_spare else 'no'} spare\n" if self._is_working else ""
                )
                answer = role + self.describe(now) if role else "standing by"
            elif name not in commands:
                known = ["status", *commands]
                raise RefusedError(f"{no_such('command', name, known)} (there are {', '.join(known)})")
            elif not self._standby.in_command:
                raise RefusedError("this unit is standing by; give it to the other")
            else:
                answer = commands[name](words, now)
                self.log("command-done", f"{text}: {answer.partition(chr(10))[0]}")
        except RefusedError as error:
            self.log("command-refused", f"{text}: {error}")
            self.ports.commands.answer(text, False, str(error))
        else:
            self.ports.commands.answer(text, True, answer)

    def _changeover(self, words: list[str], now: Nanos) -> str:
        if words:
            raise RefusedError("only the supervisor can name other pairs; give changeover alone")
        if not self._standby.hand_over(now):
            raise RefusedError("its partner is not standing by")
        return "its partner takes over"


class ZoneParams(UnitParams):
    """For a pair that serves one zone."""

    zone: str = ""
    line: Line = Field(default_factory=Line)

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
        return next((n for n, zone in enumerate(self.line.graph.zones) if zone.name == self.zone), 0)
