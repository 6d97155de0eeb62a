"""What can upset the service."""

from lineside_boards.reading import unknown
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.simulation.world import World
from lineside_hil.systems.regulation.plant import Comparison


class HoldTrain(Stimulus):
    """The train that is the target, such as `train1`, is kept at a platform."""

    def prepare(self, world: World, plant: Comparison) -> Begin:
        trains = {f"train{number + 1}": number for number in range(plant.layout.trains)}
        if self.target not in trains:
            raise unknown("train", self.target, trains)

        def release() -> None:
            plant.released_at = world.scheduler.now
            for service in plant.services.values():
                service.held.remove(trains[self.target])

        def begin() -> Undo:
            for service in plant.services.values():
                service.held.append(trains[self.target])
            return release

        return begin


FAULTS: dict[str, type[Stimulus]] = {"hold-train": HoldTrain}
