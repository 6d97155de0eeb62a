"""Makes the modem listen to the groups of train mode, or to those of shunting mode (GR-11)."""

from collections.abc import Callable
from typing import Annotated, NamedTuple

from lineside_firmware.blocks import Deadline, WakeAt
from lineside_firmware.gsmr.cab.channel import AtCommand, Reply
from lineside_firmware.gsmr.cab.display import REQUEST_FAILED, Display
from lineside_firmware.gsmr.cab.follow_ups import Action, FollowUp, ModemMode
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.replies import field_at, fields
from lineside_firmware.gsmr.numbering import (
    ALL_DRIVERS,
    EMERGENCIES,
    SHUNTING_EMERGENCY,
    SHUNTING_GROUPS,
    TRAIN_EMERGENCY,
)
from lineside_firmware.runtime import Kept, Part, RefusedError, event
from lineside_hal.ports import SECOND, Nanos

SIM_NS = 5 * SECOND
"""The time allowed for a command that reads or writes the SIM."""
RETRY_NS = SECOND
_GROUP_CALLS, _BROADCASTS = "+CGCS", "+CBCS"
"""The commands for the SIM's two lists of groups."""


class _Subscription(NamedTuple):
    """One group in one of the SIM's lists."""

    command: str
    group: str


_MANAGED = [
    _Subscription(command, str(group))
    for group in (ALL_DRIVERS, *EMERGENCIES, *SHUNTING_GROUPS)
    for command in (_GROUP_CALLS, _BROADCASTS)
]
"""The radio switches only these off. It leaves any other group on the SIM as it is."""


class Groups(Part):
    """Gives the modem its groups whenever the mode has changed, or the modem has been set up again."""

    shunting_group: Annotated[int | None, Kept("shunting_group")]
    """None in train mode."""
    _modem_mode: Annotated[ModemMode | None, Kept("modem_mode")]
    """The mode that the modem last accepted."""
    _missing_from_sim: Annotated[list[str], Kept("missing_from_sim")]
    """The groups that the SIM was last found to lack, so that the driver is told only once."""
    _next_try: Annotated[Deadline, Kept("next_try")]

    def __init__(
        self, modem: Modem, display: Display, wake_at: WakeAt, on_change: Callable[[], None]
    ) -> None:
        """`on_change` is called whenever `shunting_group` has been set."""
        self._modem, self.log, self._on_change = modem, display.log, on_change
        self.shunting_group = self._modem_mode = None
        self._missing_from_sim = []
        self._next_try = Deadline(wake_at)

    @property
    def ordinary_group(self) -> int:
        return ALL_DRIVERS if self.shunting_group is None else self.shunting_group

    @property
    def emergency_group(self) -> int:
        return TRAIN_EMERGENCY if self.shunting_group is None else SHUNTING_EMERGENCY

    @property
    def is_listening(self) -> bool:
        """Whether the modem has the groups of the present mode."""
        return self._modem_mode == self._wanted_mode

    @property
    def _wanted_mode(self) -> ModemMode:
        return ModemMode(self._modem.starts, self.shunting_group)

    def set_mode(self, shunting_group: int | None) -> None:
        """Change to shunting mode with that group, or with None to train mode."""
        if self._modem.status.calls or self._modem.status.joined:
            raise RefusedError("the mode cannot change during a call")
        self.shunting_group = shunting_group
        self._on_change()

    def read_sim(self, now: Nanos) -> None:
        """Ask which groups the SIM has. The reply goes to `change`."""
        if self._next_try.passed(now):
            self._next_try.set(now + RETRY_NS)
            self._modem.add(
                AtCommand(f"{_GROUP_CALLS}?;{_BROADCASTS}?", FollowUp(Action.CHANGE_GROUPS), SIM_NS)
            )

    def change(self, reply: Reply) -> None:
        """Switch the new groups on and only then the old ones off, so that no emergency call is missed."""
        if not reply.is_ok:
            return
        is_on = {
            _Subscription(line[: len(_GROUP_CALLS)], field_at(fields(line), 0)): line.endswith(",1")
            for line in reply.lines
        }
        wanted = [
            _Subscription(_GROUP_CALLS, str(group)) for group in (self.emergency_group, self.ordinary_group)
        ]
        if missing := [each.group for each in wanted if each not in is_on]:
            if self._missing_from_sim != missing:
                self._group_missing(missing[0])
            self._missing_from_sim = missing
            return
        if (broadcasts := _Subscription(_BROADCASTS, str(self.ordinary_group))) in is_on:
            wanted.append(broadcasts)
        changes = [f"{each.command}={each.group},1" for each in wanted]
        changes += [
            f"{each.command}={each.group},0" for each in _MANAGED if is_on.get(each) and each not in wanted
        ]
        self._modem.add(
            AtCommand(";".join(changes), FollowUp(Action.CONFIRM_GROUPS, mode=self._wanted_mode), SIM_NS)
        )

    def confirm(self, mode: ModemMode, reply: Reply) -> None:
        """Take the modem's reply to the command that `change` gave it."""
        if reply.is_ok:
            self._modem_mode, self._missing_from_sim = mode, []
            self._mode_set(mode.shunting_group)

    @event("radio-mode")
    def _mode_set(self, shunting_group: int | None) -> str:
        """The modem is listening to the groups of train mode, or to those of shunting mode."""
        return "train mode" if shunting_group is None else f"shunting mode, group {shunting_group}"

    @REQUEST_FAILED
    def _group_missing(self, group: str) -> str:
        """The SIM lacks a group that the radio's mode needs."""
        return f"the SIM has no group {group}"
