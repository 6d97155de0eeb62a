"""The decoder that turns the detected tones into the carpet's permissions (PA-1)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import SQUELCH_HOLD_NS, TONES, Flag, Line
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import DigitalIn, Nanos


@dataclass(frozen=True)
class TonePorts:
    """The ports of `tone-decoder`."""

    squelch: DigitalIn
    se_tone: Annotated[DigitalIn, TONES["SE"]]
    am_tone: Annotated[DigitalIn, TONES["AM"]]
    vm_tone: Annotated[DigitalIn, TONES["VM"]]
    sl_tone: Annotated[DigitalIn, TONES["SL"]]
    zr_tone: Annotated[DigitalIn, TONES["ZR"]]
    od_tone: Annotated[DigitalIn, TONES["OD"]]
    og_tone: Annotated[DigitalIn, TONES["OG"]]
    se: Flag
    am: Line
    vm: Flag
    sl: Flag
    zr: Flag
    od: Flag
    og: Flag


class ToneDecoder(Controller):
    """Passes each tone on while there is a carrier. With no carrier, a tone can only be another track's."""

    ports: TonePorts
    params: Params
    STATE_VERSION = 1

    _carrier_hold: Annotated[Debounce, Kept("carrier_hold")]

    def start(self, now: Nanos) -> None:
        self._carrier_hold = Debounce(self.wake_at, 0, SQUELCH_HOLD_NS)
        self._pairs = [
            (getattr(self.ports, f"{name}_tone"), getattr(self.ports, name)) for name in map(str.lower, TONES)
        ]

    def step(self, now: Nanos) -> None:
        """During a short dip in the carrier, an output that is on can stay on, but none can come on."""
        squelch = self.ports.squelch.value
        carrier = self._carrier_hold(squelch, now)
        for tone, output in self._pairs:
            if not (carrier and tone.value):
                output.set(False)
            elif squelch:
                output.set(True)
