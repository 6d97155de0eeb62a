"""A view for each system: a module here with a `VIEW`, a template, and its words. None edits another's."""

import importlib
import pkgutil
from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from lineside_boards.recorder.values import Value
from lineside_tools.console.picture import Picture, Unit

if TYPE_CHECKING:
    from lineside_hil.by_hand import HandRig
    from lineside_tools.console.words import Words

WIDTH = 1000
"""Of a drawing, in its own units."""


class Order(NamedTuple):
    """A command that an operator may give. The console sends no others."""

    title: str
    board: str
    verbs: Mapping[str, str]
    """Each button's label, by the command's first words."""
    choices: Sequence[str] = ()
    """For the word that follows them. With a `pattern`, they are only suggestions."""
    pattern: str = ""
    hint: str = ""


class View:
    name: ClassVar[str] = ""
    """Its system's name on the rig."""
    title: ClassVar[str] = ""
    controllers: ClassVar[frozenset[str]] = frozenset()
    """The types whose boards it draws."""
    plotted: ClassVar[Mapping[str, Sequence[str]]] = {}
    """The ports that it draws as curves, by their controller's type."""

    def parts(self, units: Sequence[Unit]) -> dict[str, list[Unit]]:
        """It draws one at a time: a band, a train or a line."""
        parts: dict[str, list[Unit]] = {}
        for unit in units:
            parts.setdefault(unit.board.about.place or "", []).append(unit)
        return parts

    def troubled(self, picture: Picture, part: str, units: Sequence[Unit]) -> int:
        """How many things in it have an alarm."""
        return len({unit.board for unit in units if unit.board.name in picture.active})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Any:
        """What its template gets."""

    def orders(self, drawing: Any) -> Sequence[Order]:
        return ()

    def headline(self, name: str, text: str, words: "Words") -> str | None:
        """For an alarm of its own that has a better one than its trouble code gives."""
        return None

    def survey(self, rig: "HandRig") -> Any:
        """What a simulation knows of its railway, and no board does. It becomes the picture's `scene`."""

    def places(self, rig: "HandRig") -> Mapping[str, str]:
        """What each simulated board's `telemetry.place` would be."""
        return {}

    def sample(self, rig: "HandRig") -> Mapping[str, Value]:
        """More of the plant's signals, to be kept for looking back."""
        return {}


@cache
def all_views() -> dict[str, View]:
    modules = (importlib.import_module(each.name) for each in pkgutil.iter_modules(__path__, f"{__name__}."))
    return {module.VIEW.name: module.VIEW for module in modules}


class Scale(NamedTuple):
    """From a place on the railway to one across a drawing."""

    low: float
    high: float
    left: float = 30
    right: float = WIDTH - 30

    def __call__(self, at: float) -> float:
        share = (min(max(at, self.low), self.high) - self.low) / ((self.high - self.low) or 1)
        return round(self.left + share * (self.right - self.left), 1)

    def holds(self, at: float) -> bool:
        return self.low <= at <= self.high
