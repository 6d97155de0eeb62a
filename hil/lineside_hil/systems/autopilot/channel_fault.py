"""The one fault that lies inside a controller: a stuck channel of dynamic safety."""

from typing import Any, Literal

from lineside_boards.reading import InputError, unknown
from lineside_firmware.autopilot.dynamic_safety.chain import DynamicSafety
from lineside_hal.ports import Nanos
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.plant import Metro


class _StuckChannel:
    """Stands in for a channel, and always gives the same outputs. The real one runs on behind it."""

    def __init__(self, working: Any, outputs: tuple[bool, bool]) -> None:
        self.working = working
        self.due: Nanos = 0
        self._outputs = outputs

    def update(self, *inputs: object) -> tuple[bool, bool]:
        self.working.update(*inputs)
        return self._outputs


class ChannelStuck(Stimulus):
    """The outputs of one channel of `safety.sd-pa` or `safety.sd-cmc` stick. The board must be simulated.

    The fault lies inside the firmware, so it ends when the controllers next restart.
    """

    channel: Literal["first", "second"] = "first"
    """The channel that sticks."""
    says: Literal["safe", "unsafe"] = "safe"
    """Whether the stuck channel reports a safe speed or an unsafe one."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        chains = {f"safety.{name}": name for name in plant.equipment.sd_chains}
        if self.target not in chains:
            raise unknown("target", self.target, chains)
        world.simulated("safety")
        level = (self.says == "safe") == (self.channel == "first")

        def begin() -> Undo | None:
            chain = world.controllers["safety"].get(chains[self.target])
            if not isinstance(chain, DynamicSafety):
                raise InputError(f"{self.target} is not running yet, so its channel cannot stick")
            stuck = _StuckChannel(getattr(chain, self.channel), (level, level))
            setattr(chain, self.channel, stuck)
            return lambda: setattr(chain, self.channel, stuck.working)

        return begin
