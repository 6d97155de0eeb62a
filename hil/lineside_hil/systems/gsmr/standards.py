"""The numbers that the simulated network and modem take from the standards.

docs/systems/gsmr/cab-radio.md lists them, and says which were checked against a standard's text.
"""

from enum import IntEnum


class Stage(IntEnum):
    """The state of a call, as +CLCC gives it (3GPP TS 27.007)."""

    ACTIVE = 0
    HELD = 1
    DIALLING = 2
    ALERTING = 3
    INCOMING = 4
    WAITING = 5


class Service(IntEnum):
    """The teleservice of a call to a group, as it is dialled."""

    GROUP = 17
    BROADCAST = 18


class Priority(IntEnum):
    """EIRENE's five levels. A lower number pre-empts a higher."""

    EMERGENCY = 0
    CONTROL_COMMAND = 1
    DRIVERS_GROUP = 2
    OPERATION = 3
    INFORMATION = 4


class FollowMe:
    """The service that ties a functional number to a subscriber, and its outcomes (3GPP TS 23.094)."""

    CODE = "214"
    REGISTERED = "01"
    ERASED = "02"
    UNKNOWN_NUMBER = "41"
    TAKEN = "61"
    NOT_REGISTERED = "62"


BLOCK_CENTRE = "1500"
ALL_DRIVERS = 200
TRAIN_EMERGENCY = 299
SHUNTING_GROUPS = range(500, 530)
SHUNTING_EMERGENCY = 599
EMERGENCIES = (TRAIN_EMERGENCY, SHUNTING_EMERGENCY)
MAX_CONFERENCE = 6
"""Parties, with the one that makes it (GR-11)."""

_TELEPHONE_CALL_TYPES = ("8", "9", "0")
_GROUP_PRIORITIES = {ALL_DRIVERS: Priority.DRIVERS_GROUP, **dict.fromkeys(EMERGENCIES, Priority.EMERGENCY)}


def call_priority(number: str) -> Priority:
    """Return the priority at which a handset or a controller dials that number."""
    if number.startswith(_TELEPHONE_CALL_TYPES):
        return Priority.INFORMATION
    return Priority.CONTROL_COMMAND if number == BLOCK_CENTRE else Priority.OPERATION


def group_priority(group: int) -> Priority:
    return _GROUP_PRIORITIES.get(group, Priority.OPERATION)
