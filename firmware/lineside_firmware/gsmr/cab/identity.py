"""Who the radio is on the network: its functional number, and the groups that it hears (GR-11, GR-12)."""

import re
from typing import Annotated

from lineside_firmware.blocks import WakeAt
from lineside_firmware.gsmr.cab.display import Display
from lineside_firmware.gsmr.cab.functional_number import FunctionalNumber
from lineside_firmware.gsmr.cab.groups import Groups
from lineside_firmware.gsmr.cab.modem import Modem
from lineside_firmware.runtime import Kept, Part
from lineside_hal.ports import Commands, Nanos

_STORED = re.compile(r"1 (?:(?P<number>2[0-9]{7,10})|-) (?:(?P<shunting_group>5[0-2][0-9])|-)")
"""The stored line: its format, the functional number and the shunting group. A hyphen stands for none."""


class Identity(Part):
    """Holds the functional number and the mode, and stores both so that they outlast the board's restart."""

    number: Annotated[FunctionalNumber, Kept("functional_number")]
    groups: Annotated[Groups, Kept("groups")]

    def __init__(
        self, modem: Modem, display: Display, wake_at: WakeAt, store: Commands, international_code: str
    ) -> None:
        self._modem, self._store = modem, store
        self.number = FunctionalNumber(modem, display, wake_at, international_code, self._save)
        self.groups = Groups(modem, display, wake_at, self._save)
        if stored := _STORED.fullmatch(store.kept):
            self.number.wanted = stored["number"]
            self.groups.shunting_group = int(stored["shunting_group"]) if stored["shunting_group"] else None

    def step(self, now: Nanos) -> None:
        if not self._modem.is_current:
            return
        # The groups come first, because without them the radio would not hear an emergency call.
        if self.groups.is_listening:
            self.number.step(now)
        else:
            self.groups.read_sim(now)

    def _save(self) -> None:
        self._store.keep(f"1 {self.number.wanted or '-'} {self.groups.shunting_group or '-'}")
