"""Missions: which stop each train goes to next, and when trains enter and leave service."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from lineside_firmware.cbtc.line.routes import Leg, Routes
from lineside_firmware.cbtc.messages import NONE, Order, Report, Unattended
from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_firmware.cbtc.timing import POLLED_SLOTS


@dataclass
class Duty:
    service: int | None = None
    """None for a train that is in the depot, or on its way there."""
    start: int = NONE
    end: int = NONE
    dwell_s: int = 0
    cruise_kmh: int = 0
    is_leaving_service: bool = False
    is_held: bool = False
    is_forbidden: bool = False
    has_left: bool = False


@dataclass
class Record:
    """Of one platform's departures, in seconds of the day."""

    count: int
    first_s: float
    last_s: float
    longest_s: float = 0


class Dispatcher:
    def __init__(self, routes: Routes, timetable: Timetable, log: Callable[[str, str], None]) -> None:
        self._routes, self._graph, self._timetable, self._log = routes, routes.graph, timetable, log
        calls = [
            [self._graph.stop_named[name] for name in service.stops] for service in self._graph.line.service
        ]
        self._next = [dict(pairwise([*stops, stops[0]])) for stops in calls]
        self.duties: dict[int, Duty] = {}
        self.records: dict[int, Record] = {}
        self._in_cell: dict[int, int] = {}

    def step(self, reports: Mapping[int, Report], time_s: float) -> None:
        """`reports` holds the trains that have been heard lately, and that know where they are."""
        period = self._timetable.period_at(time_s)
        for train, report in reports.items():
            duty = self.duties.setdefault(train, Duty())
            if report.arrived and report.stop != duty.start:
                self._arrive(train, duty, report.stop, time_s, period.headway_s)
            elif not report.arrived:
                self._run(duty, report, time_s)
        self._count_cells(reports)
        if period.trains is not None:
            self._balance(reports, period.trains)

    def leg_of(self, train: int) -> Leg | None:
        duty = self.duties.get(train)
        return (
            None if duty is None or NONE in (duty.start, duty.end) else self._routes.leg(duty.start, duty.end)
        )

    def leg_after(self, train: int) -> Leg | None:
        """The one that it will most likely run next."""
        duty = self.duties[train]
        if duty.service is None or duty.is_leaving_service or duty.end not in self._next[duty.service]:
            return None
        return self._routes.leg(duty.end, self._next[duty.service][duty.end])

    def order(self, train: int, stand_down: int) -> Order:
        duty = self.duties[train]
        stays = duty.end == NONE or (
            not duty.has_left and (duty.is_held or self._is_bound_for_a_full_cell(duty))
        )
        unattended = Unattended.FORBIDDEN if duty.is_forbidden else Unattended.SELECTED
        if duty.end == NONE and duty.start in self._graph.depot:
            unattended = Unattended.ASLEEP
        return Order(
            duty.start if stays else duty.end, duty.dwell_s, duty.cruise_kmh, int(unattended), stand_down
        )

    def inject(self, train: int, service: int) -> str:
        """Send it from the depot to the nearest stop of that service. Return why not."""
        duty = self.duties[train]
        if duty.service is not None:
            duty.is_leaving_service = False
            return self._assign(train, service)
        legs = [
            leg
            for stop in self._next[service]
            if duty.start != NONE and (leg := self._routes.leg(duty.start, stop))
        ]
        if duty.end != NONE or not legs:
            return "it is not standing where a route leads to that service"
        duty.service, duty.end, duty.has_left = service, min(legs, key=lambda leg: len(leg.pieces)).end, False
        self._log("train-injected", f"train {train} leaves {self._graph.stops[duty.start].name}")
        return ""

    def _assign(self, train: int, service: int) -> str:
        duty = self.duties[train]
        if not duty.has_left and duty.start in self._next[service]:
            duty.end = self._next[service][duty.start]
        elif duty.end not in self._next[service]:
            return "that service does not call at its next stop"
        duty.service = service
        return ""

    def withdraw(self, train: int) -> str:
        duty = self.duties[train]
        if duty.service is None:
            return "it is not in service"
        if not any(
            self._routes.leg(stop, berth) for stop in self._next[duty.service] for berth in self._graph.depot
        ):
            return "no route leads from its service to a depot"
        duty.is_leaving_service = True
        return ""

    def state(self) -> list[Any]:
        return [
            [(key, list(vars(each).values())) for key, each in table.items()]
            for table in (self.duties, self.records)
        ]

    def adopt(self, state: list[Any]) -> None:
        self.duties = {train: Duty(*fields) for train, fields in state[0]}
        self.records = {platform: Record(*fields) for platform, fields in state[1]}

    def _count_cells(self, reports: Mapping[int, Report]) -> None:
        """A train that is on its way counts in the cell of its next stop too."""
        self._in_cell = {}
        for train, report in reports.items():
            duty, cells = self.duties[train], {self._graph.cell_at(report.at_m)}
            if duty.has_left and duty.end != NONE:
                cells.add(self._cell_of(duty.end))
            for cell in cells:
                self._in_cell[cell] = self._in_cell.get(cell, 0) + 1

    def _is_bound_for_a_full_cell(self, duty: Duty) -> bool:
        """A train with no slot would lose its authority. One slot is left for a train from the other side."""
        cell = self._cell_of(duty.end)
        return (
            self._in_cell.get(cell, 0) >= POLLED_SLOTS - 1
            and duty.start != NONE
            and cell != self._cell_of(duty.start)
        )

    def _cell_of(self, stop: int) -> int:
        return self._graph.cell_at(self._graph.stops[stop].at_m)

    def _arrive(self, train: int, duty: Duty, stop: int, time_s: float, headway_s: float) -> None:
        is_new, duty.start, duty.has_left = duty.start == NONE, stop, False
        if stop in self._graph.depot:
            if not is_new:
                self._log("train-withdrawn", f"train {train} is stabled at {self._graph.stops[stop].name}")
            duty.service, duty.is_leaving_service = None, False
        elif duty.service is None or stop not in self._next[duty.service]:
            duty.service = next((n for n, stops in enumerate(self._next) if stop in stops), None)
        duty.end = NONE if duty.service is None else self._next[duty.service][stop]
        if duty.is_leaving_service and (berth := self._way_to_depot(stop, duty.end)) is not None:
            duty.service, duty.end = None, berth
        duty.dwell_s = 0
        if stop < len(self._graph.platforms):
            since_s = time_s - self.records[stop].last_s if stop in self.records else None
            duty.dwell_s, duty.cruise_kmh = self._timetable.regulate(since_s, headway_s)

    def _way_to_depot(self, stop: int, next_stop: int) -> int | None:
        """A free berth, once the service's next stop is no longer on the way to it."""
        taken = {place for duty in self.duties.values() for place in (duty.start, duty.end)}
        for berth in self._graph.depot:
            leg = None if berth in taken else self._routes.leg(stop, berth)
            if leg is not None and (next_stop == NONE or self._graph.piece_of(next_stop) not in leg.pieces):
                return berth
        return None

    def _run(self, duty: Duty, report: Report, time_s: float) -> None:
        graph, piece = self._graph, self._graph.piece_at(report.track, report.at_m)
        if not duty.has_left and report.speed_mps:
            duty.has_left = True
            if duty.start < len(graph.platforms):
                record = self.records.setdefault(duty.start, Record(0, time_s, time_s))
                record.count, record.longest_s = (
                    record.count + 1,
                    max(record.longest_s, time_s - record.last_s),
                )
                record.last_s = time_s

        def is_on(leg: Leg | None) -> bool:
            if leg is None or leg.direction != report.direction or piece not in leg.pieces:
                return False
            return leg.direction * (report.at_m - graph.stops[leg.end].at_m) < 5

        # A train that was driven by hand, or that a new server has never seen, is put on the leg where it is.
        if NONE in (duty.start, duty.end) or not is_on(self._routes.leg(duty.start, duty.end)):
            for service, start, end in self._legs(duty, report):
                if is_on(self._routes.leg(start, end)):
                    duty.service, duty.start, duty.end, duty.has_left = service, start, end, True
                    return

    def _legs(self, duty: Duty, report: Report) -> Iterator[tuple[int | None, int, int]]:
        services = sorted(enumerate(self._next), key=lambda each: each[0] != duty.service)
        yield from ((service, start, end) for service, stops in services for start, end in stops.items())
        for service, stops in services:
            for stop in sorted(stops, key=lambda stop: abs(self._graph.stops[stop].at_m - report.at_m)):
                yield from ((service, berth, stop) for berth in self._graph.depot)
                yield from ((None, stop, berth) for berth in self._graph.depot if berth == report.stop)

    def _balance(self, reports: Mapping[int, Report], wanted: int) -> None:
        serving = [
            train
            for train, duty in self.duties.items()
            if duty.service is not None and not duty.is_leaving_service
        ]
        if len(serving) > wanted:
            # Whichever is nearest to a depot gets there first.
            near = [train for train in serving if train in reports]
            for train in sorted(near, key=self._stops_to_depot)[: len(serving) - wanted]:
                self.withdraw(train)
        elif len(serving) < wanted and self._next and not any(self._is_leaving_depot(t) for t in serving):
            for train, report in reports.items():
                if (
                    report.is_remote
                    and self.duties[train].start in self._graph.depot
                    and not self.inject(train, 0)
                ):
                    return

    def _is_leaving_depot(self, train: int) -> bool:
        return self.duties[train].start in self._graph.depot

    def _stops_to_depot(self, train: int) -> int:
        duty = self.duties[train]
        stops, stop, count = self._next[duty.service or 0], duty.end, 0
        while stop in stops and count < len(stops) and self._way_to_depot(stop, stops[stop]) is None:
            stop, count = stops[stop], count + 1
        return count
