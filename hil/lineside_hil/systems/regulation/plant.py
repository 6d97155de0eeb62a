"""Runs the line twice, with the same random draws and faults: with its regulator, and without."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import ClassVar

from lineside_boards import catalogue
from lineside_boards.board_file import load_board
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Diagram, Plot, Table, Verdict
from lineside_hil.simulation.world import World
from lineside_hil.system import Plant
from lineside_hil.systems.regulation import diagrams
from lineside_hil.systems.regulation.layout import Layout
from lineside_hil.systems.regulation.service import Service

EVEN_S = 15
"""Headways have recovered once every one is this near the timetable's."""
LONGEST_STAND_S = 300
"""Beyond a platform's dwell."""


class Comparison(Plant):
    """One line that is run twice, with its regulator and without."""

    EVENTS: ClassVar[Sequence[str]] = ("hold",)

    def __init__(self, world: World, layout: Layout) -> None:
        self.layout = layout
        self.released_at: Nanos = 0
        """When a fault last let a train go."""
        self._world = world
        board = load_board(layout.board, world.folder)
        stations = {name: timing._asdict() for name, timing in layout.timings.items()}
        regulator = world.add_board(
            "regulator",
            board.with_settings(board.find(catalogue.controller("regulation")), {"stations": stations}),
        )
        self.services = {
            "regulated": Service(world, layout, regulator),
            "unregulated": Service(world, layout, None),
        }

    def invariants(self) -> Iterable[Verdict]:
        return ()

    def progress(self) -> Iterator[Verdict]:
        name = f"no train stands {LONGEST_STAND_S} s past its dwell without a fault or an order"
        if (stand := self.services["regulated"].longest_stand) is None:
            yield Verdict(name, True, "none has reached a platform yet")
        else:
            detail = f"the longest was train{stand.train + 1}'s, {stand.over_s:.0f} s at {stand.platform}"
            yield Verdict(name, stand.over_s <= LONGEST_STAND_S, detail)

    def metrics(self) -> Mapping[str, float | None]:
        with_s, without_s = (self._recovery_s(service) for service in self.services.values())
        return {
            "recovery_s": with_s,
            "unregulated_recovery_s": without_s,
            "recovery_saved_s": None if with_s is None or without_s is None else round(without_s - with_s, 1),
        }

    def tables(self) -> Sequence[Table]:
        rows = [
            (
                name,
                _seconds(self._recovery_s(service)),
                sum(error_s > EVEN_S for _, error_s in self._errors(service)),
                _seconds(max((each.headway_s for each in service.departures), default=None)),
            )
            for name, service in self.services.items()
        ]
        title = f"Headways, timetabled at {self.layout.headway_s:.0f} s"
        return [Table(title, ("line", "recovery", "uneven departures", "longest"), rows)]

    def diagrams(self) -> Iterator[Diagram | Plot]:
        errors = {name: self._errors(service) for name, service in self.services.items()}
        end = self._world.scheduler.now
        yield diagrams.headway_errors(errors, self.layout.headway_s, EVEN_S, self.released_at, end)
        yield from diagrams.orders(list(self.layout.timings), end)

    def _errors(self, service: Service) -> list[tuple[Nanos, float]]:
        headway_s = self.layout.headway_s
        return [(each.at, abs(each.headway_s - headway_s)) for each in service.departures]

    def _recovery_s(self, service: Service) -> float | None:
        """Return the time from a train's release to the last uneven departure.

        If those never end, that is about the end of the run.

        It has no value while a train is held, or until a headway has been measured since its release.
        """
        if service.held or not any(each.at >= self.released_at for each in service.departures):
            return None
        last = max((at for at, error_s in self._errors(service) if error_s > EVEN_S), default=0)
        return round(max(0, last - self.released_at) / SECOND, 1)


def _seconds(time_s: float | None) -> str:
    return "no value" if time_s is None else f"{time_s:.0f} s"
