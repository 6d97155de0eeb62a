"""What the train senses as it moves: the pickups, the phonic wheel, the transmitter and the standstill."""

import math

from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.carpet import Carpet
from lineside_hil.systems.autopilot.equipment import Equipment
from lineside_hil.systems.autopilot.planning.line import REAR_PICKUP_M
from lineside_hil.systems.autopilot.receivers import (
    AnalogueFrontEnd,
    Demodulator,
    Move,
    SoftwareFrontEnd,
    Tones,
)
from lineside_hil.systems.autopilot.specification import TEETH
from lineside_hil.systems.autopilot.wheels import Wheels

WHEEL_M = 0.98
TRANSMITTER_M = 2.0
STANDSTILL_MPS = 0.03
"""The zero-speed relay picks up while neither speed sensor shows more than this."""
# The carpet lies on the right of cab A, which is the left of cab B.
PICKUPS = {"front-pickup": ("pickup_a_right", 0), "rear-pickup": ("pickup_b_left", REAR_PICKUP_M)}


class Sensors:
    def __init__(
        self, world: World, equipment: Equipment, carpet: Carpet, wheels: Wheels, software: bool
    ) -> None:
        self.dead: list[str] = []
        """Failed pickups and speed sensors."""
        self.behind_m = 0.0
        """How far the pickup in use is behind the front ones."""
        self._equipment = equipment
        self._carpet = carpet
        self._wheels = wheels
        medium = world.medium()
        self._front_end = (
            SoftwareFrontEnd(world, equipment, carpet)
            if software
            else AnalogueFrontEnd(medium, equipment, carpet)
        )
        self._cml = Demodulator(medium, "cml", equipment.cml, ("front_squelch",))
        self._cml_levels: tuple[bool, bool] | None = None

    def follow(self, move: Move) -> None:
        equipment, carpet, dead = self._equipment, self._carpet, self.dead
        at, from_m, to_m = move
        found: dict[str, Tones] = {}
        in_use = None
        for name, (relay, behind_m) in PICKUPS.items():
            found[name] = None if name in dead else carpet.tones(from_m - behind_m)
            if equipment.safety.outputs[relay]:
                in_use, self.behind_m = found[name], behind_m
        self._front_end.follow(Move(at, from_m - self.behind_m, to_m - self.behind_m), in_use)

        self._cml.hear(found["front-pickup"])
        if (levels := (found["rear-pickup"] is not None, from_m < carpet.depot_end_m)) != self._cml_levels:
            self._cml_levels = levels
            equipment.cml.set("rear_squelch", levels[0])
            equipment.cml.set("depot_wire", levels[1])

        self._sense_wheels(self._wheels.roll(move))

    def _sense_wheels(self, turn: Move) -> None:
        """Give the boards what the wheels' sensors show.

        Everything that the boards know of the speed comes from here, and none of it from the train.
        """
        equipment = self._equipment
        has_wheel, has_transmitter = "wheel" not in self.dead, "transmitter" not in self.dead
        if has_wheel and (teeth := turn.every(math.pi * WHEEL_M / TEETH)):
            equipment.chronometry.pulses("wheel", teeth)
            equipment.cml.pulses("wheel", teeth)
        if has_transmitter:
            equipment.cml.pulses("transmitter", turn.every(TRANSMITTER_M))
        standstill = self._wheels.rim_mps < STANDSTILL_MPS or not (has_wheel or has_transmitter)
        if standstill != equipment.standstill:
            equipment.standstill = standstill
            equipment.changed()
