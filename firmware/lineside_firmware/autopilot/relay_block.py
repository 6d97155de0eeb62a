"""One cab's relay block, RL: traction authority, the doors and the VAI lamp (PA-45)."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.autopilot.modes import Mode
from lineside_firmware.autopilot.signals import PROOF_OF_STANDSTILL, Line, may_be
from lineside_firmware.blocks import Debounce
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_hal.ports import MS, Bits, DigitalIn, Heartbeat, Nanos, Safe, StateIn, WordOut

# The highest traction notch that is allowed: T5, T2 in CLT2, and T1 on the rear pickups.
FULL_TRACTION, CLT2_TRACTION, APPROACH_TRACTION = 5, 2, 1

DOOR_DELAY_NS = 200 * MS
"""Traction is off for this long before a door opens. A contact may bounce, or the train be just starting."""


@dataclass(frozen=True)
class RelayPorts:
    """The ports of `relay-block`."""

    mode: StateIn[Mode]
    line_present: DigitalIn
    brake_applied: DigitalIn
    ald_isolated: DigitalIn
    standstill: DigitalIn
    doors_closed: DigitalIn
    rear_approach: DigitalIn
    right_enabled: DigitalIn
    left_enabled: DigitalIn
    ask_right: DigitalIn
    ask_left: DigitalIn
    vai: Line
    rat: Line
    traction_limit: Annotated[WordOut, Bits(3), Safe(0)]
    open_right: Line
    open_left: Line
    relays_enable: Heartbeat


class RelayBlock(Controller):
    """Authorises traction and opens the doors, and never does both at once."""

    ports: RelayPorts
    params: Params
    needs_proof = PROOF_OF_STANDSTILL
    STATE_VERSION = 1

    _right_delay: Annotated[Debounce, Kept("right_delay")]
    _left_delay: Annotated[Debounce, Kept("left_delay")]

    def start(self, now: Nanos) -> None:
        self._right_delay = Debounce(self.wake_at, DOOR_DELAY_NS)
        self._left_delay = Debounce(self.wake_at, DOOR_DELAY_NS)

    def step(self, now: Nanos) -> None:
        ports = self.ports
        mode = ports.mode.value or Mode.OFF
        piloted = mode in (Mode.PA, Mode.CMC)
        # The other modes get no door tone, so in them the driver chooses the side.
        stands = ports.standstill.value and mode is not Mode.OFF
        right = stands and ports.ask_right.value and (ports.right_enabled.value or not piloted)
        left = stands and ports.ask_left.value and (ports.left_enabled.value or not piloted)

        station_stop = piloted and (may_be(ports.right_enabled) or may_be(ports.left_enabled))
        permitted = mode is Mode.CLT2 or (mode is not Mode.OFF and ports.line_present.value)
        shut = ports.doors_closed.value and not (right or left)
        rat = permitted and shut and not (station_stop or may_be(ports.brake_applied))
        limit = FULL_TRACTION
        if mode is Mode.CLT2:
            limit = CLT2_TRACTION
        elif piloted and may_be(ports.rear_approach):
            limit = APPROACH_TRACTION

        ports.vai.set(may_be(ports.ald_isolated))
        ports.rat.set(rat)
        ports.traction_limit.set(limit if rat else 0)
        ports.open_right.set(self._right_delay(right, now))
        ports.open_left.set(self._left_delay(left, now))
        if mode is not Mode.OFF:
            ports.relays_enable.renew()
