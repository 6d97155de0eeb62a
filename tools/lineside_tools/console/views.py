"""The base of the console's views. Each system has one in its `view.py`, which its `view.html` draws."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from lineside_boards import catalogue
from lineside_boards.reading import unknown
from lineside_boards.reading.text import MIB, read_text
from lineside_boards.recorder.values import Value
from lineside_hal.ports import EventText
from lineside_tools import plugins
from lineside_tools.console.forms import Order
from lineside_tools.console.picture import Picture, Unit

if TYPE_CHECKING:
    from lineside_hil.runners.by_hand import HandRig

WIDTH = 1000
"""The width of a drawing, in its own units."""


class View:
    """A page of the console that draws one railway system, whether its boards are real or simulated."""

    name: ClassVar[str] = ""
    """Its system's name in scenarios. It is also the last word of the page's address."""
    title: ClassVar[str] = ""
    """The text of its tab, in English."""
    controllers: ClassVar[Collection[str]] = frozenset()
    """The types of the controllers that it draws."""
    plotted: ClassVar[Mapping[str, Sequence[str]]] = {}
    """The ports that it draws as curves, by their controller's type."""

    def parts(self, units: Sequence[Unit]) -> dict[str, list[Unit]]:
        """Group the units into parts, such as bands or trains. A page draws one part at a time."""
        parts: dict[str, list[Unit]] = {}
        for unit in units:
            parts.setdefault(unit.board.about.place or "", []).append(unit)
        return parts

    def count_troubled(self, picture: Picture, part: str, units: Sequence[Unit]) -> int:
        """Return how many things in a part have an active alarm."""
        return len({unit.board for unit in units if unit.board.name in picture.active})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Any:
        """Return what the template gets as `drawing`."""

    def orders(self, drawing: Any) -> Sequence[Order]:
        """Return the commands that an operator may give on this page."""
        return ()

    def headline(self, name: str, text: EventText, words: Any) -> str | None:
        """For an alarm of its own that has a better one than its trouble code gives."""
        return None

    def scene(self, rig: "HandRig") -> Any:
        """Return the picture's `scene`: what a simulation knows of its railway, and no board does."""

    def places(self, rig: "HandRig") -> Mapping[str, str]:
        """Return what each simulated board's `telemetry.place` would be, by the board's name."""
        return {}

    def sample(self, rig: "HandRig") -> Mapping[str, Value]:
        """Return more signals of the plant. They are kept, and `Picture.plant` gives them by name."""
        return {}


class InstalledView(NamedTuple):
    """A system's view, with the text of its template and the plugin that brought it."""

    view: View
    template: str
    plugin: plugins.Plugin


@cache
def installed_views() -> dict[str, InstalledView]:
    return dict(plugins.contributions("view", "VIEW", _checked))


def all_views() -> dict[str, View]:
    return {name: each.view for name, each in installed_views().items()}


def plotted_ports() -> dict[str, list[str]]:
    """Return the ports that any view draws as curves, by their controller's type."""
    ports: dict[str, list[str]] = {}
    for view in all_views().values():
        for kind, names in view.plotted.items():
            known = ports.setdefault(kind, [])
            known += [name for name in names if name not in known]
    return ports


def _checked(view: object, plugin: plugins.Plugin) -> dict[str, InstalledView]:
    if not isinstance(view, View):
        raise plugins.UnusableError("VIEW must be an instance of a subclass of View")
    if not re.fullmatch(r"[\w-]+", view.name) or not view.title:
        raise plugins.UnusableError("the view needs a title, and a name of letters, digits and hyphens")
    plugins.require_names(view.controllers, "view's controllers")
    for kind in (*view.controllers, *view.plotted):
        if kind not in (known := catalogue.controllers_with(kind)):
            raise plugins.UnusableError(str(unknown("controller", kind, known)))
    for ports in view.plotted.values():
        plugins.require_names(ports, "view's plotted ports")
    if (template := plugin.file("view.html")) is None:
        raise plugins.UnusableError("there is no view.html beside it")
    return {view.name: InstalledView(view, read_text(template, MIB), plugin)}


class Scale(NamedTuple):
    """Turns a place on the railway, from `low` to `high`, into one on a drawing, from `left` to `right`."""

    low: float
    high: float
    left: float = 30
    right: float = WIDTH - 30

    def __call__(self, at: float) -> float:
        share = (min(max(at, self.low), self.high) - self.low) / ((self.high - self.low) or 1)
        return round(self.left + share * (self.right - self.left), 1)

    def holds(self, at: float) -> bool:
        return self.low <= at <= self.high
