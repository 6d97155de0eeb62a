"""What the radio does when an AT command ends. This is data, so that a checkpoint can hold it."""

from enum import StrEnum
from typing import NamedTuple


class Action(StrEnum):
    """What is to be done with an AT command's reply."""

    CONTINUE_SET_UP = "continue-set-up"
    READ_STATUS = "read-status"
    REPORT_FAILURE = "report-failure"
    REPORT_OUTCOME = "report-outcome"
    REPORT_TEXT = "report-text"
    REPORT_CALL_END = "report-call-end"
    REPORT_UPLINK = "report-uplink"
    END_EMERGENCY_TRY = "end-emergency-try"
    CHANGE_GROUPS = "change-groups"
    CONFIRM_GROUPS = "confirm-groups"
    CONNECT_DATA = "connect-data"


class ModemMode(NamedTuple):
    """The mode whose groups were given to the modem, and when. A modem that starts again needs them again."""

    modem_start: int
    """How often the modem had been set up by then."""
    shunting_group: int | None
    """None in train mode."""


class FollowUp(NamedTuple):
    """An action, with whatever it needs besides the reply."""

    action: Action
    about: str = ""
    """For a report: the request, call or number that the driver is told about."""
    settings_done: int = 0
    """For `CONTINUE_SET_UP`: how many lines of settings the modem has had, with this one."""
    mode: ModemMode | None = None
    """For `CONFIRM_GROUPS`: the mode that the command sets."""
