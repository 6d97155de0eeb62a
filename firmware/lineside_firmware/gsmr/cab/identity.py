"""Who the radio is on the network: its functional number, and the groups that it hears (GR-11, GR-12).

Both are kept through the board's restart. The groups are told to the modem whenever it has been set up.
"""

import re
from functools import partial

from lineside_firmware.blocks import Deadline, RefusedError, WakeAt
from lineside_firmware.gsmr import numbering
from lineside_firmware.gsmr.cab.channel import NETWORK_NS, Command, Reply
from lineside_firmware.gsmr.cab.driver import Display
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.gsmr.cab.replies import fields
from lineside_firmware.gsmr.numbering import (
    ALL_DRIVERS,
    EMERGENCIES,
    SHUNTING_EMERGENCY,
    SHUNTING_GROUPS,
    TRAIN_EMERGENCY,
)
from lineside_hal.ports import SECOND, Commands, Nanos

ANSWER_NS = 10 * SECOND
SIM_NS = 5 * SECOND
RETRY_NS = SECOND
_KEPT = re.compile(r"1 (2[0-9]{7,10}|-) (5[0-2][0-9]|-)")
"""The format, the functional number and the shunting group."""


class Identity:
    def __init__(
        self, modem: Modem, display: Display, wake_at: WakeAt, store: Commands, network: str
    ) -> None:
        self._modem, self._display, self._store, self._network = modem, display, store, network
        kept = _KEPT.fullmatch(store.kept)
        self._wanted = kept[1] if kept and kept[1] != "-" else ""
        self.shunting = int(kept[2]) if kept and kept[2] != "-" else None
        self.number = ""
        """The functional number, once the network has confirmed it."""
        self._to_erase = ""
        self._asked = ""
        self._lacking: list[str] = []
        self._groups_told: tuple[int, int | None] | None = None
        """Which start of the modem was told, and of which mode."""
        self._ask_again, self._tell_again = Deadline(wake_at), Deadline(wake_at)

    @property
    def groups(self) -> tuple[int, int]:
        """The ordinary one and the emergency one."""
        return (
            (ALL_DRIVERS, TRAIN_EMERGENCY) if self.shunting is None else (self.shunting, SHUNTING_EMERGENCY)
        )

    @property
    def is_listening(self) -> bool:
        return self._groups_told == (self._modem.starts, self.shunting)

    @property
    def _is_unsettled(self) -> bool:
        return bool(self._to_erase) or self._wanted != self.number

    def register(self, number: str) -> None:
        if self._wanted not in ("", number) or self._to_erase:
            raise RefusedError(f"{self._wanted or self._to_erase} must be deregistered first")
        self._wanted, self.number = number, ""
        self._ask_again.set(0)
        self._keep()

    def deregister(self) -> None:
        if not self._wanted:
            raise RefusedError("no train number is registered")
        self._to_erase, self._wanted, self.number = self._wanted, "", ""
        self._ask_again.set(0)
        self._keep()

    def shunt(self, group: int | None) -> None:
        if self._modem.status.calls or self._modem.status.joined:
            raise RefusedError("the mode cannot change during a call")
        self.shunting = group
        self._keep()

    def step(self, now: Nanos) -> None:
        modem = self._modem
        if not modem.is_current:
            return
        if not self.is_listening:
            if self._tell_again.passed(now):
                self._tell_again.set(now + RETRY_NS)
                modem.do(Command("+CGCS?;+CBCS?", self._change_groups, SIM_NS))
        elif modem.status.is_registered and self._is_unsettled and self._ask_again.passed(now):
            self._asked, operation = (self._to_erase, "##") if self._to_erase else (self._wanted, "**")
            self._ask_again.set(now + ANSWER_NS)
            request = f"{operation}{numbering.FOLLOW_ME}*{self._network}{self._asked}***#"
            modem.do(Command(f'+CUSD=1,"{request}"', None, NETWORK_NS))

    def hear(self, line: str) -> None:
        """The network's answer is an unsolicited result. Any that is not understood is asked for again."""
        outcome, number = (*fields(line), "", "")[1][:2], self._asked
        if number and number == self._to_erase and outcome in (numbering.ERASED, numbering.NOT_REGISTERED):
            self._to_erase = ""
            self._display.tell("number-erased", f"{number} is deregistered")
        elif number and number == self._wanted and outcome == numbering.REGISTERED:
            self.number = number
            self._display.tell("number-registered", f"registered as {number}")
        elif number and number == self._wanted and outcome in (numbering.TAKEN, numbering.UNKNOWN_NUMBER):
            self._wanted = ""
            self._keep()
            cause = "another radio has it" if outcome == numbering.TAKEN else "the network does not know it"
            self._display.tell("request-failed", f"registering {number} failed: {cause}")
        else:
            return
        self._asked = ""
        self._ask_again.set(0)

    def _change_groups(self, reply: Reply) -> None:
        """The new are switched on before the old go off, so that there is no deaf moment."""
        if not reply.is_ok:
            return
        listed = {(line[:5], *fields(line)[:1]): line.endswith(",1") for line in reply.lines}
        ordinary, emergency = map(str, self.groups)
        if lacking := [group for group in (emergency, ordinary) if ("+CGCS", group) not in listed]:
            if self._lacking != lacking:
                self._display.tell("request-failed", f"the SIM has no group {lacking[0]}")
            self._lacking = lacking
            return
        wanted = [
            ("+CGCS", emergency),
            ("+CGCS", ordinary),
            *[("+CBCS", ordinary)] * (("+CBCS", ordinary) in listed),
        ]
        ours = (str(group) for group in (ALL_DRIVERS, *EMERGENCIES, *SHUNTING_GROUPS))
        active = [(name, group) for group in ours for name in ("+CGCS", "+CBCS") if listed.get((name, group))]
        changes = [f"{name}={group},1" for name, group in wanted]
        changes += (f"{name}={group},0" for name, group in active if (name, group) not in wanted)
        then = partial(self._changed, self._modem.starts, self.shunting)
        self._modem.do(Command(";".join(changes), then, SIM_NS))

    def _changed(self, start: int, shunting: int | None, reply: Reply) -> None:
        if reply.is_ok:
            self._groups_told, self._lacking = (start, shunting), []
            self._display.tell(
                "radio-mode", "train mode" if shunting is None else f"shunting mode, group {shunting}"
            )

    def _keep(self) -> None:
        self._store.keep(f"1 {self._wanted or '-'} {self.shunting or '-'}")
