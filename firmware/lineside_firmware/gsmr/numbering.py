"""Numbers, groups and priorities of the EIRENE numbering plan (GR-12)."""

from enum import IntEnum, StrEnum


class CallPriority(IntEnum):
    """A call's priority. A call with a lower number pre-empts one with a higher number."""

    EMERGENCY = 0
    CONTROL_COMMAND = 1
    DRIVERS_GROUP = 2
    OPERATION = 3
    INFORMATION = 4


class Service(IntEnum):
    """The kind of a call to a group, by its service code. In a broadcast only the originator talks."""

    GROUP = 17
    BROADCAST = 18


PRIMARY_CONTROLLER, BLOCK_CENTRE = "1200", "1500"

ALL_DRIVERS, TRAIN_EMERGENCY = 200, 299
SHUNTING_GROUPS, SHUNTING_EMERGENCY = range(500, 530), 599
EMERGENCIES = (TRAIN_EMERGENCY, SHUNTING_EMERGENCY)

LEAD_DRIVER = 1
MAX_CONFERENCE = 6

_TRAIN_CALL_TYPE = "2"
_OPERATION_CALL_TYPES = "1234567"
"""A number's first digit is its call type. These reach controllers, trains and teams, and not telephones."""

FOLLOW_ME = "214"
"""The service that ties a functional number to a subscriber (3GPP TS 23.094)."""


class FollowMeOutcome(StrEnum):
    """The two digits that begin the network's answer to a Follow Me request."""

    REGISTERED = "01"
    ERASED = "02"
    UNKNOWN_NUMBER = "41"
    TAKEN = "61"
    NOT_REGISTERED = "62"


def functional_number(train: int, function: int = LEAD_DRIVER) -> str:
    """Return the call type, then a train number of five to eight digits, and then a function code."""
    return f"{_TRAIN_CALL_TYPE}{train:05}{function:02}"


def call_priority(number: str) -> CallPriority:
    """Return the priority of a call to a number, if the driver gives none."""
    if number == BLOCK_CENTRE:
        return CallPriority.CONTROL_COMMAND
    return CallPriority.OPERATION if number[0] in _OPERATION_CALL_TYPES else CallPriority.INFORMATION


def group_priority(group: int) -> CallPriority:
    if group in EMERGENCIES:
        return CallPriority.EMERGENCY
    return CallPriority.DRIVERS_GROUP if group == ALL_DRIVERS else CallPriority.OPERATION
