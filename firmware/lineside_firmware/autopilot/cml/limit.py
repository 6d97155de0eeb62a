"""The CML-CMR block's cable energy, and the speed limit that goes with it (PA-41, PA-42)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.signals import SQUELCH_HOLD_NS, TONES, Flag, just_one, may_be
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import Bits, DigitalIn, Internal, Nanos, Safe, WordOut

VM_KMH, CARRIER_KMH, APPROACH_KMH, CMR_KMH = 50, 25, 15, 35
"""Limits: with the VM tone, with the carrier alone, on the depot's wire or the rear pickups, and in CMR."""


@dataclass(frozen=True)
class CmlLimitPorts:
    """The ports of `cml-limit`."""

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
    """The speed limit, or 0 while the block has no energy."""
    selected: Flag


class CmlLimit(Controller):
    """Chooses the speed limit from the driving mode, and from what the pickups receive."""

    ports: CmlLimitPorts
    params: Params
    STATE_VERSION = 1

    _carrier_hold: Annotated[Debounce, Kept("carrier_hold")]
    """It is on while either pickup has the carrier, or the depot's wire is received."""
    _armed: Annotated[bool, Kept("armed")]
    _cmr_cancelled: Annotated[bool, Kept("cmr_cancelled")]

    def start(self, now: Nanos) -> None:
        self._carrier_hold = Debounce(self.wake_at, 0, SQUELCH_HOLD_NS)
        self._armed = False
        self._cmr_cancelled = True

    def step(self, now: Nanos) -> None:
        """A stop signal ends the carrier. Once energy is lost, only ZR or the depot's wire restores it."""
        ports = self.ports
        front, wire = ports.front_squelch.value, ports.depot_wire.value
        has_carrier = self._carrier_hold(front or ports.rear_squelch.value or wire, now)
        self._armed = has_carrier and (self._armed or wire or (front and ports.zr.value))

        other_energies = (ports.front_squelch, ports.rear_squelch, ports.depot_wire, ports.pilot_armed)
        has_other_energy = any(map(may_be, other_energies))
        # Once cancelled, CMR needs the key to be let go and turned again.
        self._cmr_cancelled = has_other_energy or (self._cmr_cancelled and may_be(ports.dr_key))

        selected = just_one(ports.cml, ports.cmr) and not (may_be(ports.pa) or may_be(ports.cmc))
        limit_kmh = 0
        if selected and ports.cmr.value:
            limit_kmh = CMR_KMH if ports.dr_key.value and not self._cmr_cancelled else 0
        elif selected and self._armed:
            on_carpet = front and not may_be(ports.depot_wire)
            limit_kmh = (VM_KMH if ports.vm.value else CARRIER_KMH) if on_carpet else APPROACH_KMH
        ports.limit_kmh.set(limit_kmh)
        ports.selected.set(selected)
