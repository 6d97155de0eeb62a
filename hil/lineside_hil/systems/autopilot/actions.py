"""What the signaller, the regulator and the driver can do."""

from collections.abc import Callable

from pydantic import Field

from lineside_hal.ports import MS, from_s
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.layout import ModeName
from lineside_hil.systems.autopilot.listed import Listed
from lineside_hil.systems.autopilot.planning.line import REAR_PICKUP_M
from lineside_hil.systems.autopilot.plant import Metro
from lineside_hil.systems.autopilot.specification import Mode

_WATCH_NS = 100 * MS


class StopSignal(Stimulus):
    """The signal that is the target shows stop, until `until_s` or until `wait_s` has passed."""

    wait_s: float | None = Field(default=None, ge=0, le=3600)
    """The signal clears once the train has stood at it for this long."""
    draw_up_m: float | None = Field(default=None, ge=0, le=REAR_PICKUP_M)
    """In CMC, the driver stops this far beyond the place where PA would stop."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        post, scheduler = plant.signal(self.target), world.scheduler

        def watch() -> None:
            last = plant.journal.stops[-1] if plant.journal.stops else None
            stands = last and last.place == post.name and not plant.train.speed_mps
            if last and stands and scheduler.now >= last.at + from_s(self.wait_s or 0):
                world.trace.log("rig", "action-ended", f"{post.name} clears")
                post.show(False)
            elif post.at_stop:
                scheduler.at(scheduler.now + _WATCH_NS, watch)

        def begin() -> Undo:
            post.show(True)
            plant.driver.draws_up_m = self.draw_up_m or 0
            if self.wait_s is not None:
                watch()
            return lambda: post.show(False)

        return begin


class Dbo(Listed):
    """The DBO lamp lights for the `train`."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.listing(plant, plant.equipment.holds, self.target)


class _Instant(Listed):
    """An action that happens at one moment, and does not last."""

    lasts = False

    def doing(self, plant: Metro, action: Callable[[], None]) -> Begin:
        self.check_target()

        def begin() -> None:
            action()
            plant.equipment.changed()

        return begin


class SelectMode(_Instant):
    """The `driver` selects a driving mode. After an emergency stop, the driver waits for this action."""

    TARGETS = ("driver",)
    mode: ModeName
    """The mode that is selected."""
    authorised: bool = True
    """Whether the control centre gives its authority for a mode with less protection."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        def select() -> None:
            controls = plant.equipment.controls
            controls.selector, controls.authority, plant.driver.waits = (
                Mode(self.mode),
                self.authorised,
                False,
            )

        return self.doing(plant, select)


class SpeedOrder(_Instant):
    """The control centre changes the speed order that the `carpet` sends."""

    TARGETS = ("carpet",)
    beat_hz: float = Field(ge=0, le=2000)
    """The new beat. The beat is 500 Hz when a run begins."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return self.doing(plant, lambda: setattr(plant.carpet, "beat_hz", self.beat_hz))


ACTIONS: dict[str, type[Stimulus]] = {
    "stop-signal": StopSignal,
    "dbo": Dbo,
    "select-mode": SelectMode,
    "speed-order": SpeedOrder,
}
