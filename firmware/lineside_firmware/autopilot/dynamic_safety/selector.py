"""The choice between the SD chains of PA and CMC (PA-14), and their comparison (PA-25)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import Flag, just_one
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import DigitalIn, Nanos


@dataclass(frozen=True)
class ChainSelectorPorts:
    """The ports of `chain-selector`."""

    pa: DigitalIn
    cmc: DigitalIn
    sd3_pa: DigitalIn
    sd3_cmc: DigitalIn
    sd3: Flag
    selected: Flag
    chains_ok: Flag


class ChainSelector(Controller):
    """Passes on the SD3 of the mode that is in use, and reports whether the two chains agree."""

    ports: ChainSelectorPorts
    params: Params
    STATE_VERSION = 1

    _chains_agree: Annotated[bool, Kept("chains_agree")]

    def start(self, now: Nanos) -> None:
        self._chains_agree = True

    def step(self, now: Nanos) -> None:
        """Both chains always run on the same crossings, so they differ only if one has failed."""
        ports = self.ports
        selected = just_one(ports.pa, ports.cmc)
        pa, cmc = ports.sd3_pa.value, ports.sd3_cmc.value
        if pa or cmc:
            self._chains_agree = pa and cmc
        ports.sd3.set(selected and (pa if ports.pa.value else cmc))
        ports.selected.set(selected)
        ports.chains_ok.set(self._chains_agree)
