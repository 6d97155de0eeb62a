"""The CML-CMR block's cable energy, and the speed limit that goes with it (PA-41, PA-42)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import SQUELCH_HOLD_NS, TONES, Flag, just_one, may_be
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import Controller, Params
from lineside_hal.ports import Bits, DigitalIn, Internal, Nanos, Safe, WordOut

VM_KMH, CARRIER_KMH, APPROACH_KMH, CMR_KMH = 50, 25, 15, 35


@dataclass(frozen=True)
class CmlLimitPorts:
    pa: DigitalIn
    cmc: DigitalIn
    cml: DigitalIn
    cmr: DigitalIn
    front_squelch: DigitalIn
    rear_squelch: DigitalIn
    depot_wire: DigitalIn
    vm: Annotated[DigitalIn, TONES["VM"]]
    zr: Annotated[DigitalIn, TONES["ZR"]]
    dr_key: DigitalIn
    pilot_armed: DigitalIn
    """The PA-CMC block's cable energy."""
    limit_kmh: Annotated[WordOut, Bits(6), Safe(0), Internal()]
    """0 with no energy."""
    selected: Flag


class CmlLimit(Controller):
    ports: CmlLimitPorts
    params: Params

    def start(self, now: Nanos) -> None:
        self._source_hold = Debounce(self.wake_at, 0, SQUELCH_HOLD_NS)
        self._armed = False
        self._cancelled = True

    def step(self, now: Nanos) -> None:
        """A stop signal ends the carrier. Once energy is lost, only ZR or the depot's wire restores it."""
        ports = self.ports
        front, wire = ports.front_squelch.value, ports.depot_wire.value
        heard = self._source_hold(front or ports.rear_squelch.value or wire, now)
        self._armed = heard and (self._armed or wire or (front and ports.zr.value))

        others = (ports.front_squelch, ports.rear_squelch, ports.depot_wire, ports.pilot_armed)
        # Once cancelled, CMR needs the key to be let go and turned again.
        self._cancelled = any(map(may_be, others)) or (self._cancelled and may_be(ports.dr_key))

        selected = just_one(ports.cml, ports.cmr) and not (may_be(ports.pa) or may_be(ports.cmc))
        limit_kmh = 0
        if selected and ports.cmr.value:
            limit_kmh = CMR_KMH if ports.dr_key.value and not self._cancelled else 0
        elif selected and self._armed:
            on_carpet = front and not may_be(ports.depot_wire)
            limit_kmh = (VM_KMH if ports.vm.value else CARRIER_KMH) if on_carpet else APPROACH_KMH
        ports.limit_kmh.set(limit_kmh)
        ports.selected.set(selected)
