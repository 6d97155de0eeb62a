"""Subscribers, their parts in calls, and how the network finds one from a number (GR-12)."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto

from lineside_hal.ports import Nanos
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.layout import ControllerLayout, Role
from lineside_hil.systems.gsmr.network.cells import Cell, Channel
from lineside_hil.systems.gsmr.network.mobile import Mobile
from lineside_hil.systems.gsmr.quality import Timing
from lineside_hil.systems.gsmr.standards import EMERGENCIES, FollowMe, Service, Stage

INTERNATIONAL_CODE = "071"


class News(Enum):
    RINGING = auto()
    CONNECTED = auto()
    ENDED = auto()
    DATA = auto()
    TEXT = auto()
    NOTIFIED = auto()
    GROUP_ENDED = auto()
    UPLINK = auto()


@dataclass(eq=False)
class Party:
    name: str
    number: str
    role: Role
    mobile: Mobile | None = None
    """A controller is on a fixed line."""
    legs: list["Leg"] = field(default_factory=list)
    takes_waiting: bool = True
    forwarding: dict[int, str] = field(default_factory=dict)
    """By +CCFC's reason."""
    groups: set[tuple[int, int]] = field(default_factory=set)
    """Each is a service and a group."""
    joined: "GroupCall | None" = None
    asked_at: Nanos | None = None
    """When its user last asked for something, if that is not yet under way."""
    listeners: list[Callable[[News, object], None]] = field(default_factory=list)

    @property
    def is_reachable(self) -> bool:
        return self.mobile is None or self.mobile.is_heard

    @property
    def engaged(self) -> list["Leg"]:
        return [leg for leg in self.legs if leg.stage < Stage.INCOMING]

    def tell(self, news: News, about: object) -> None:
        for listener in self.listeners:
            listener(news, about)

    def began(self) -> Nanos | None:
        asked_at, self.asked_at = self.asked_at, None
        return asked_at


@dataclass(eq=False)
class Leg:
    party: Party
    slot: int
    stage: Stage
    is_outgoing: bool
    number: str
    """Of the other end."""
    priority: int
    rate: int | None
    """Bits a second, for data."""
    other: "Leg | None" = None
    in_conference: bool = False
    set_up: Timing | None = None
    cause: str = ""
    """Why it ended."""
    busy_until: Nanos = 0
    """With data that it has sent."""


@dataclass(eq=False)
class GroupCall:
    """A group, broadcast or emergency call that is in progress."""

    service: Service
    group: int
    area: int
    priority: int
    cells: Sequence[Cell]
    originator: Party | None
    spoke_at: Nanos
    channels: dict[Cell, Channel] = field(default_factory=dict)
    notified: dict[Party, bool] = field(default_factory=dict)
    """Those who know of it, and whether each has left it."""
    joining: dict[Party, Timing] = field(default_factory=dict)
    talker: Party | None = None

    def __str__(self) -> str:
        return f"{'emergency' if self.group in EMERGENCIES else self.service.name.lower()} call {self.group}"


class Directory:
    def __init__(self, context: Context, barred: Mapping[Role, Sequence[Role]]) -> None:
        self._context, self._barred = context, barred
        self.parties: dict[str, Party] = {}
        self.posts: list[tuple[ControllerLayout, Party]] = []
        self.functional: dict[str, Party] = {}

    def find(self, caller: Party, number: str) -> Party | None:
        """Return the subscriber that a number reaches, if there is one.

        A short code goes by the caller's cell, as the network knows no nearer place.
        """
        if number.startswith("1"):
            cell = caller.mobile.cell if caller.mobile else None
            here = (
                party
                for post, party in self.posts
                if cell and post.code == number and post.holds(cell.planned.km)
            )
            return next(here, None)
        return self.functional.get(number) or next(
            (each for each in self.parties.values() if each.number == number), None
        )

    def is_barred(self, caller: Party, callee: Party) -> bool:
        return callee.role in self._barred.get(caller.role, ())

    def follow_me(self, party: Party, request: str) -> str | None:
        """Return the outcome, or None for a service that the network does not have."""
        if not (found := re.fullmatch(rf"(\*\*|##|\*#){FollowMe.CODE}\*([0-9]*)\*\*\*[^#]*#", request)):
            return None
        operation, number = found[1], found[2].removeprefix(INTERNATIONAL_CODE)
        if not re.fullmatch(f"{INTERNATIONAL_CODE}[2346][0-9]{{7,10}}", found[2]):
            return FollowMe.UNKNOWN_NUMBER
        holder = self.functional.get(number)
        if operation == "*#":
            return f"03 {holder.number}" if holder else FollowMe.NOT_REGISTERED
        if operation == "##":
            if holder is not party:
                return FollowMe.NOT_REGISTERED
            del self.functional[number]
            self._context.log("deregistered", f"{party.name} is no longer {number}")
            return FollowMe.ERASED
        if holder not in (None, party):
            return FollowMe.TAKEN
        if holder is None:
            self._context.log("registered", f"{party.name} is {number}")
        self.functional[number] = party
        return FollowMe.REGISTERED
