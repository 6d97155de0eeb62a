"""The base of this system's faults and actions."""

from collections.abc import Sequence
from typing import ClassVar, TypeVar

from lineside_boards.reading import unknown
from lineside_hil.scripting.stimuli import Begin, Stimulus
from lineside_hil.scripting.targets import adding, together
from lineside_hil.systems.autopilot.plant import Metro

Item = TypeVar("Item")


class Listed(Stimulus):
    """A fault or action that lasts while an entry is in one of the plant's lists, so two may overlap."""

    TARGETS: ClassVar[Sequence[str]] = ("train",)

    def check_target(self) -> None:
        if self.target not in self.TARGETS:
            raise unknown("target", self.target, self.TARGETS)

    def listing(self, plant: Metro, items: list[Item], item: Item) -> Begin:
        self.check_target()
        return together(adding(item, items), then=plant.equipment.changed)
