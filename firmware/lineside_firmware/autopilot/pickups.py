"""The choice of which of the four pickups feed the receiver (PA-4).

The middle car has two ends, A and B, and each end has a pickup on either side. Left and right are as seen
from that end's cab.
"""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.autopilot.signals import Line, just_one
from lineside_firmware.runtime import Controller, Kept, Params, event
from lineside_hal.ports import DigitalIn, Nanos, from_s


@dataclass(frozen=True)
class PickupPorts:
    """The ports of `pickup-selector`."""

    cab_a: DigitalIn
    cab_b: DigitalIn
    cmc: DigitalIn
    standstill: DigitalIn
    squelch: DigitalIn
    se: DigitalIn
    zr: DigitalIn
    pickup_a_right: Line
    pickup_a_left: Line
    pickup_b_right: Line
    pickup_b_left: Line
    rear_approach: Line


class PickupParams(Params):
    """The settings of `pickup-selector`."""

    approach_s: float = Field(default=20, ge=1, le=60)
    """The longest time for which the rear pickups may replace the front ones."""


class PickupSelector(Controller):
    """Selects the leading pickups, or the rear ones while a train in CMC draws up to a stop signal."""

    ports: PickupPorts
    params: PickupParams
    STATE_VERSION = 1

    _had_carrier: Annotated[bool, Kept("had_carrier")]
    _rear_until: Annotated[Nanos, Kept("rear_until")]
    """When the rear pickups' turn ends. It is 0 if they have not taken over since the last standstill."""

    def start(self, now: Nanos) -> None:
        self._had_carrier = False
        self._rear_until: Nanos = 0

    def step(self, now: Nanos) -> None:
        ports = self.ports
        # SE lies over the end of a stop programme. Anywhere else, a lost carrier is a fault.
        lost = self._had_carrier and not ports.squelch.value
        self._had_carrier = ports.squelch.value
        if not ports.cmc.value or ports.standstill.value:
            self._rear_until = 0
        elif lost and ports.se.value and not self._rear_until:
            self._rear_until = now + from_s(self.params.approach_s)
            self._rear_approach_began()
        if rear := now < self._rear_until:
            self.wake_at(self._rear_until)

        cab_known = just_one(ports.cab_a, ports.cab_b)
        end_a = cab_known and ports.cab_a.value != rear
        end_b = cab_known and not end_a
        # Only the front right pickup may re-arm the pilot, so that the next track's carpet cannot.
        both_sides = rear or not (ports.zr.value or ports.standstill.value)
        ports.pickup_a_right.set(end_a)
        ports.pickup_a_left.set(end_a and both_sides)
        ports.pickup_b_right.set(end_b)
        ports.pickup_b_left.set(end_b and both_sides)
        ports.rear_approach.set(rear)

    @event("rear-approach")
    def _rear_approach_began(self) -> str:
        """In CMC, the front pickups have lost the carrier before a stop signal, so the rear ones are used."""
        return "the rear pickups take over, with traction limited to T1"
