"""What can go wrong on a CBTC line. A train's own faults are in `train_faults`."""

from typing import ClassVar, Literal

from pydantic import Field

from lineside_boards.reading import InputError
from lineside_hal.ports import from_ms, from_s
from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
from lineside_hil.scripting.targets import adding, find, together
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc import train_faults
from lineside_hil.systems.cbtc.air import RadioFault
from lineside_hil.systems.cbtc.doors import PlatformFault
from lineside_hil.systems.cbtc.plant import Metro


class RadioLoss(Stimulus):
    """The radio of the target train or cell loses frames, or delays them."""

    end: Literal["west", "east", "both"] = "both"
    """The end of the train whose radio has the fault. A cell has no ends."""
    frame_errors: float = Field(default=1, ge=0, le=1)
    """The share of the frames that are lost."""
    delay_ms: float | None = Field(default=None, gt=0, le=60_000)
    """The delay. Given without `frame_errors`, it only delays, and nothing is lost."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        targets = {name: [cell.faults] for name, cell in plant.air.cells.items()}
        for name, ends in plant.radios.items():
            targets[name] = [end.faults for side, end in ends.items() if self.end in (side, "both")]
        if self.target in plant.air.cells and self.end != "both":
            raise InputError("end has no meaning for a cell")
        errors = self.frame_errors if self.delay_ms is None or "frame_errors" in self.model_fields_set else 0
        return adding(
            RadioFault(frame_errors=errors, delay_ns=from_ms(self.delay_ms or 0)),
            *find("train or cell", self.target, targets),
        )


class DeadBalise(Stimulus):
    """A balise cannot be read. The target is its ID, in quotes."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return together(adding(self._balise(plant), plant.balises.dead), then=plant.balises.lay)

    def _balise(self, plant: Metro) -> int:
        return find("balise", self.target, {str(each.id): each.id for each in plant.line.balise})


class MisplacedBalise(DeadBalise):
    """A balise is not where the line file says. The target is its ID, in quotes."""

    by_m: float = Field(ge=-100, le=100)
    """How far it lies to the east of its place in the line file."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        misplacing = adding((self._balise(plant), self.by_m), plant.balises.misplaced)
        return together(misplacing, then=plant.balises.lay)


class StuckPoint(Stimulus):
    """The target point can go back to where it was, but it cannot go across."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(find("point", self.target, plant.track.plan.points), plant.track.jammed)


class FalseOccupancy(Stimulus):
    """The target circuit reads occupied, even with nothing on it."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        circuit = find("circuit", self.target, plant.track.circuits)

        def begin() -> Undo:
            circuit.shunt(1)
            return lambda: circuit.shunt(-1)

        return begin


class PoorShunt(Stimulus):
    """The relay of the target circuit is slow to drop."""

    drop_s: float = Field(default=1, gt=0, le=600)
    """The time that its relay takes to drop."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        return adding(from_s(self.drop_s), find("circuit", self.target, plant.track.circuits).drops_ns)


class LostShunt(Stimulus):
    """The target circuit reads clear, whatever is on it."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        circuit = find("circuit", self.target, plant.track.circuits)
        return together(adding(self, circuit.lost_shunts), then=circuit.settle)


class DoorOpen(Stimulus):
    """A platform door of the target platform is open."""

    what: ClassVar[PlatformFault] = PlatformFault.DOOR_OPEN

    def prepare(self, world: World, plant: Metro) -> Begin:
        platform = find("platform", self.target, {each.entry.name: each for each in plant.platforms})
        return together(adding(self.what, platform.faults), then=platform.show)


class ExitOpen(DoorOpen):
    """An emergency door of the target platform is open."""

    what = PlatformFault.EXIT_OPEN


class Intrusion(DoorOpen):
    """The detector of the target platform sees an intrusion on the track."""

    what = PlatformFault.INTRUSION


class Partition(Stimulus):
    """The link between the two units of the target pair is cut."""

    wires: bool = False
    """With true, the wires from their relays' contacts are cut too."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        pair = find("pair", self.target, plant.equipment.pairs)
        return together(adding(self, pair.cut_links), *[pair.cut_wires] * self.wires)


class KillActive(Stimulus):
    """The unit in command of the target pair fails."""

    how: Literal["power", "freeze"] = "power"
    """Whether the unit loses its power or freezes."""

    def prepare(self, world: World, plant: Metro) -> Begin:
        pair = find("pair", self.target, plant.equipment.pairs)

        def begin() -> Undo:
            unit = pair.units[pair.last_to_act or 0]
            return unit.cut_power() if self.how == "power" else unit.freeze()

        return begin


class Unplug(Stimulus):
    """The target ground board or pair is off the network, except for the link to its partner."""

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
