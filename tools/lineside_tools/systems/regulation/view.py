"""A regulator's stations: where a train stands, and what it is told."""

from collections.abc import Sequence

from lineside_tools.console.picture import Picture, Unit
from lineside_tools.console.views import View


class Regulation(View):
    """The console's view of traffic regulation."""

    name = "regulation"
    title = "Regulation"
    controllers = frozenset({"regulation"})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> list[tuple[Unit, list[str]]]:
        return [(unit, list(unit.params.stations)) for unit in units]


VIEW = Regulation()
