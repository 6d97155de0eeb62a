"""What can go wrong on a CBTC line."""

from typing import ClassVar, Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import from_ms
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.cbtc.air import Trouble
from lineside_hil.systems.cbtc.metro import Metro
from lineside_hil.systems.cbtc.trains import EquippedTrain, Runaway, WorksTrain
from lineside_hil.targets import adding, find, together
from lineside_hil.world import World

Wheels = Literal["first", "second", "both"]
_WHEELS = {"first": [0], "second": [1], "both": [0, 1]}


def equipped(name: str, plant: Metro) -> EquippedTrain:
    return find(
        "equipped train", name, {t.vehicle.name: t for t in plant.trains if isinstance(t, EquippedTrain)}
    )


class RadioLoss(Stimulus):
    end: Literal["west", "east", "both"] = "both"
    frame_errors: float = Field(default=1, ge=0, le=1)
    delay_ms: float | None = Field(default=None, gt=0, le=60_000)

    def prepare(self, world: World, plant: Metro) -> Begin:
        targets = {name: [cell.troubles] for name, cell in plant.air.cells.items()}
        for name, ends in plant.radios.items():
            targets[name] = [end.troubles for side, end in ends.items() if self.end in (side, "both")]
        if self.target in plant.air.cells and self.end != "both":
            raise InputError("end has no meaning for a cell")
        errors = self.frame_errors if self.delay_ms is None or "frame_errors" in self.model_fields_set else 0
        return adding(
            Trouble(errors, from_ms(self.delay_ms or 0)), *find("train or cell", self.target, targets)
        )


class Slide(Stimulus):
    wheels: Wheels = "first"

    def prepare(self, world: World, plant: Metro) -> Begin:
        train = equipped(self.target, plant)

        def grease() -> None:
            train.vehicle.is_slippery = bool(train.sensors.loose)

        return together(*(adding(wheel, train.sensors.loose) for wheel in _WHEELS[self.wheels]), then=grease)


class DeadOdometer(Stimulus):
    wheels: Wheels = "first"
    how: Literal["stuck", "silent"] = "stuck"

    def prepare(self, world: World, plant: Metro) -> Begin:
        sensors = equipped(self.target, plant).sensors
        failed = sensors.stuck if self.how == "stuck" else sensors.silent
        return together(*(adding(wheel, failed) for wheel in _WHEELS[self.wheels]))


class WornWheels(Stimulus):
    percent: float = Field(ge=-20, le=20)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(self.percent / 100, equipped(self.target, plant).sensors.worn)


class StuckEffort(Stimulus):
    effort: float = Field(default=1, ge=-1, le=1)

    def prepare(self, world: World, plant: Metro) -> Begin:
        trains = {train.vehicle.name: train for train in plant.trains if isinstance(train, WorksTrain)}
        return adding(self.effort, find("train", self.target, trains).overrides)


class Divide(Stimulus):
    lasts = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        train = equipped(self.target, plant)

        def begin() -> None:
            if (vehicle := train.vehicle).to_west_m == vehicle.to_east_m:
                plant.add(Runaway(vehicle.divide(f"{vehicle.name}-rear", 0.4 * plant.graph.stock.length_m)))
                train.controller.set("whole", False)

        return begin


class DeadBalise(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(
            find("balise", self.target, {str(each): each for each in plant.graph.balises}), plant.dead_balises
        )


class StuckPoint(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        points = {point.name: number for number, point in enumerate(plant.graph.points)}
        return adding(find("point", self.target, points), plant.track.jammed)


class FalseOccupancy(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        circuit = find("circuit", self.target, {each.name: n for n, each in enumerate(plant.graph.circuits)})

        def begin() -> Undo:
            plant.track.load(circuit, 1)
            return lambda: plant.track.load(circuit, -1)

        return begin


class DoorOpen(Stimulus):
    what: ClassVar[str] = "door-open"

    def prepare(self, world: World, plant: Metro) -> Begin:
        platform = find("platform", self.target, {each.entry.name: each for each in plant.platforms})
        return together(adding(self.what, platform.faults), then=platform.show)


class ExitOpen(DoorOpen):
    what = "exit-open"


class Intrusion(DoorOpen):
    what = "intrusion"


class Partition(Stimulus):
    wires: bool = False

    def prepare(self, world: World, plant: Metro) -> Begin:
        pair = find("pair", self.target, plant.equipment.pairs)
        return together(adding(self, pair.cut_links), *[pair.cut_wires] * self.wires)


class KillActive(Stimulus):
    how: Literal["power", "freeze"] = "power"

    def prepare(self, world: World, plant: Metro) -> Begin:
        pair = find("pair", self.target, plant.equipment.pairs)

        def begin() -> Undo:
            unit = pair.units[pair.last_to_act or 0]
            return unit.cut_power() if self.how == "power" else unit.freeze()

        return begin


class Unplug(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        ground = {name: [name] for name in plant.equipment.boards if not name.startswith("train")}
        ground |= {
            name: [f"{name}-a", f"{name}-b"] for name in plant.equipment.pairs if f"{name}-a" in ground
        }
        return together(
            *(adding(name, plant.equipment.unplugged) for name in find("board or pair", self.target, ground))
        )


FAULTS: dict[str, type[Stimulus]] = {
    "radio-loss": RadioLoss,
    "slide": Slide,
    "dead-odometer": DeadOdometer,
    "worn-wheels": WornWheels,
    "stuck-effort": StuckEffort,
    "divide": Divide,
    "dead-balise": DeadBalise,
    "stuck-point": StuckPoint,
    "false-occupancy": FalseOccupancy,
    "door-open": DoorOpen,
    "exit-open": ExitOpen,
    "intrusion": Intrusion,
    "partition": Partition,
    "kill-active": KillActive,
    "unplug": Unplug,
}
