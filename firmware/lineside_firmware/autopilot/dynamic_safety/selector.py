"""Gives the brake permit the SD chain of the mode in use (PA-14), and compares the two (PA-25)."""

from dataclasses import dataclass

from lineside_firmware.autopilot.signals import Flag, just_one
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import DigitalIn, Nanos


@dataclass(frozen=True)
class ChainSelectorPorts:
    pa: DigitalIn
    cmc: DigitalIn
    sd3_pa: DigitalIn
    sd3_cmc: DigitalIn
    sd3: Flag
    selected: Flag
    chains_ok: Flag


class ChainSelector(Controller):
    ports: ChainSelectorPorts
    params: Params

    def start(self, now: Nanos) -> None:
        self._alike = True

    def step(self, now: Nanos) -> None:
        """Both chains always run on the same crossings, so they differ only if one has failed."""
        ports = self.ports
        selected = just_one(ports.pa, ports.cmc)
        pa, cmc = ports.sd3_pa.value, ports.sd3_cmc.value
        if pa or cmc:
            self._alike = pa and cmc
        ports.sd3.set(selected and (pa if ports.pa.value else cmc))
        ports.selected.set(selected)
        ports.chains_ok.set(self._alike)
