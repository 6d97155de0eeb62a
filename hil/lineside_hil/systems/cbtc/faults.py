"""What can go wrong on a CBTC line. A train's own faults are in `train_faults`."""

from typing import ClassVar, Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import from_ms, from_s
from lineside_hil.stimuli import Begin, Stimulus, Undo
from lineside_hil.systems.cbtc import train_faults
from lineside_hil.systems.cbtc.air import Trouble
from lineside_hil.systems.cbtc.metro import Metro
from lineside_hil.targets import adding, find, together
from lineside_hil.world import World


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


class DeadBalise(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return together(adding(self._balise(plant), plant.balises.dead), then=plant.balises.lay)

    def _balise(self, plant: Metro) -> int:
        return find("balise", self.target, {str(each.id): each.id for each in plant.line.balise})


class MisplacedBalise(DeadBalise):
    by_m: float = Field(ge=-100, le=100)

    def prepare(self, world: World, plant: Metro) -> Begin:
        misplacing = adding((self._balise(plant), self.by_m), plant.balises.misplaced)
        return together(misplacing, then=plant.balises.lay)


class StuckPoint(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(find("point", self.target, plant.track.plan.points), plant.track.jammed)


class FalseOccupancy(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        circuit = find("circuit", self.target, plant.track.circuits)

        def begin() -> Undo:
            circuit.shunt(1)
            return lambda: circuit.shunt(-1)

        return begin


class PoorShunt(Stimulus):
    drop_s: float = Field(default=1, gt=0, le=600)

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(from_s(self.drop_s), find("circuit", self.target, plant.track.circuits).drops_ns)


class LostShunt(Stimulus):
    def prepare(self, world: World, plant: Metro) -> Begin:
        circuit = find("circuit", self.target, plant.track.circuits)
        return together(adding(self, circuit.lost_shunts), then=circuit.settle)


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
    **train_faults.FAULTS,
    "dead-balise": DeadBalise,
    "misplaced-balise": MisplacedBalise,
    "stuck-point": StuckPoint,
    "false-occupancy": FalseOccupancy,
    "poor-shunt": PoorShunt,
    "lost-shunt": LostShunt,
    "door-open": DoorOpen,
    "exit-open": ExitOpen,
    "intrusion": Intrusion,
    "partition": Partition,
    "kill-active": KillActive,
    "unplug": Unplug,
}
