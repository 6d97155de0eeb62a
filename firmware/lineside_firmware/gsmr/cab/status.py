"""What the modem says of itself and its calls, all in answer to one command line."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from lineside_firmware.gsmr.cab.replies import field_at, fields, number
from lineside_firmware.gsmr.numbering import EMERGENCIES, CallPriority, Service

QUERY = "+CREG?;+CSQ;+CLCC;+CALCC=0"
_REGISTERED = (1, 5)
"""The values of +CREG's <stat> for the home network and for roaming."""
_REPORTS_REGISTRATION = 1
"""The mode of +CREG that the radio's settings choose."""
_VOICE_MODE = 0
_ORIGINATED_HERE = 0

# +CSQ gives the level in steps. A higher number than the top step means that the level is not known.
_LOWEST_LEVEL_DBM, _LEVEL_STEP_DB, _TOP_STEP = -113, 2, 31


class Stage(IntEnum):
    """How far a call has got. Each value is a <stat> of +CLCC."""

    ACTIVE = 0
    HELD = 1
    DIALLING = 2
    ALERTING = 3
    INCOMING = 4
    WAITING = 5


class Membership(IntEnum):
    """The radio's part in a group call. Each value is a <stat> of +CALCC."""

    JOINED = 0
    LEFT = 1
    NOTIFIED = 2


class Call(NamedTuple):
    """A point-to-point call, as the modem lists it."""

    slot: int
    """The modem's index for the call, by which commands name it."""
    stage: Stage
    is_data: bool
    in_conference: bool
    number: str
    priority: int

    @property
    def is_being_set_up(self) -> bool:
        return self.stage not in (Stage.ACTIVE, Stage.HELD)

    @property
    def is_ringing(self) -> bool:
        return self.stage in (Stage.INCOMING, Stage.WAITING)

    @property
    def name(self) -> str:
        """What the display calls it."""
        kind = "data call" if self.is_data else "conference call" if self.in_conference else "call"
        return f"{kind} {self.number or 'unknown'}"

    @property
    def progress(self) -> str:
        """The display's word for its state."""
        return self.stage.name.lower()

    def __str__(self) -> str:
        return f"{self.name}, priority {self.priority}: {self.progress}"


class GroupCall(NamedTuple):
    """A group or broadcast call in the train's area, as the modem lists it."""

    group: int
    area: str
    service: Service
    membership: Membership
    is_own: bool
    """This radio started the call."""
    priority: int

    @property
    def is_emergency(self) -> bool:
        return self.group in EMERGENCIES

    @property
    def name(self) -> str:
        """What the display calls it."""
        kind = "emergency" if self.is_emergency else self.service.name.lower()
        return f"{kind} call {self.group}"

    @property
    def progress(self) -> str:
        """The display's word for its state."""
        return self.membership.name.lower()

    def __str__(self) -> str:
        return f"{self.name}, priority {self.priority}: {self.progress}"


class Status(NamedTuple):
    """The modem's answer to one poll."""

    has_settings: bool = False
    """False once the modem has restarted, since a restart puts +CREG's mode back to 0."""
    is_registered: bool = False
    level_dbm: int | None = None
    calls: tuple[Call, ...] = ()
    groups: tuple[GroupCall, ...] = ()

    @property
    def joined(self) -> GroupCall | None:
        """The group call that the driver is in."""
        return next((each for each in self.groups if each.membership is Membership.JOINED), None)

    @property
    def engaged(self) -> list[Call]:
        """The calls that the driver has made or taken."""
        return [call for call in self.calls if not call.is_ringing]

    @property
    def ringing(self) -> Call | None:
        return next((call for call in self.calls if call.is_ringing), None)

    @property
    def priority(self) -> int:
        """The priority of the driver's most important call. With no call, it ranks below every priority."""
        calls: list[Call | GroupCall] = [*self.engaged, *filter(None, [self.joined])]
        return min((call.priority for call in calls), default=len(CallPriority))


def parse(lines: Iterable[str]) -> Status | None:
    """Return the status in a reply to `QUERY`, or None if the reply is damaged or is to another command."""
    registration: list[int] = []
    level_dbm, calls, groups = None, [], []
    try:
        for line in lines:
            name = line.partition(":")[0]
            if name == "+CREG" and len(found := fields(line)) > 1:
                # With one field it is an unsolicited one.
                registration = [number(found[0]), number(found[1])]
            elif name == "+CSQ" and (steps := number(fields(line)[0])) <= _TOP_STEP:
                level_dbm = _LOWEST_LEVEL_DBM + _LEVEL_STEP_DB * steps
            elif name == "+CLCC":
                calls.append(_call(fields(line)))
            elif name == "+CALCC":
                groups.append(_group_call(fields(line)))
        mode, state = registration
    except (IndexError, ValueError):
        return None
    return Status(
        has_settings=mode == _REPORTS_REGISTRATION,
        is_registered=state in _REGISTERED,
        level_dbm=level_dbm,
        calls=tuple(calls),
        groups=tuple(groups),
    )


def _call(found: list[str]) -> Call:
    """Read `+CLCC: <id>,<dir>,<stat>,<mode>,<mpty>[,<number>,<type>[,<alpha>[,<priority>]]]`."""
    slot, _, stage, mode, in_conference = map(number, found[:5])
    return Call(
        slot=slot,
        stage=Stage(stage),
        is_data=mode != _VOICE_MODE,
        in_conference=bool(in_conference),
        number=field_at(found, 5),
        priority=_priority(field_at(found, 8)),
    )


def _group_call(found: list[str]) -> GroupCall:
    """Read `+CALCC: <GId>,<GCA>,<service>,<stat>,<dir>,<ack_flag>[,<priority>]`."""
    group, _, service, membership, direction, _ = map(number, found[:6])
    # An emergency is known by its group, whatever priority the modem gives or leaves out.
    priority = CallPriority.EMERGENCY.value if group in EMERGENCIES else _priority(field_at(found, 6))
    return GroupCall(
        group=group,
        area=found[1],
        service=Service(service),
        membership=Membership(membership),
        is_own=direction == _ORIGINATED_HERE,
        priority=priority,
    )


def _priority(field: str) -> int:
    """Return a call's priority. One that is missing, or below the railway's range, counts as the lowest."""
    lowest = CallPriority.INFORMATION.value
    return min(number(field), lowest) if field else lowest
