"""Missions: which stop each train goes to next, and when trains enter and leave service."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum
from itertools import pairwise
from typing import Annotated, NamedTuple

from lineside_firmware.cbtc.line.routes import Leg, Routes
from lineside_firmware.cbtc.messages import NO_STOP, Order, Report, Unattended, UnitId
from lineside_firmware.cbtc.supervision.departures import DepartureLog
from lineside_firmware.cbtc.supervision.timetable import NO_CAP_KMH, Timetable
from lineside_firmware.cbtc.timing import POLLED_SLOTS
from lineside_firmware.runtime import Kept, Log, Part, Scratch, event

_FULL_CELL = POLLED_SLOTS - 1
"""No train is sent into a cell that has this many. One slot is left for a train from the other side."""
_OVERRUN_M = 5
"""A train that is less than this far past its stop is still on the leg to it."""
_FIRST_SERVICE = 0
"""The service on which the timetable injects trains."""


@dataclass
class Duty:
    """What one train is to do."""

    service: int | None = None
    """It is None for a train that is in the depot, or on its way there."""
    start: int = NO_STOP
    """The stop at which the train stands, or last stood."""
    end: int = NO_STOP
    """The stop that it goes to next."""
    dwell_s: int = 0
    cruise_kmh: int = NO_CAP_KMH
    is_leaving_service: bool = False
    is_held: bool = False
    is_mto_forbidden: bool = False
    has_left: bool = False
    """Whether it has left `start`."""


class Refusal(Enum):
    """Why a train cannot be injected or withdrawn. Each value is what the operator is told."""

    NO_ROUTE_TO_SERVICE = "it is not standing where a route leads to that service"
    NEXT_STOP_NOT_SERVED = "that service does not call at its next stop"
    NOT_IN_SERVICE = "it is not in service"
    NO_ROUTE_TO_DEPOT = "no route leads from its service to a depot"


class _Trip(NamedTuple):
    """A leg that a train may be running, and the service that it would then be on."""

    service: int | None
    start: int
    end: int


class Dispatcher(Part):
    """Gives each train its duty, by the services of the line and the timetable."""

    duties: Annotated[dict[int, Duty], Kept("duties")]
    departures: Annotated[DepartureLog, Kept("departures")]
    _trains_in_cell: Annotated[Counter[int], Scratch()]

    def __init__(self, routes: Routes, timetable: Timetable, log: Log) -> None:
        self._routes, self._graph, self._timetable, self.log = routes, routes.graph, timetable, log
        rounds = [[self._graph.stop_named[name] for name in each.stops] for each in self._graph.line.service]
        self._next_stop = [dict(pairwise([*stops, stops[0]])) for stops in rounds]
        """For each service, the stop that follows each of its stops."""
        self.duties = {}
        self.departures = DepartureLog(self._graph)
        self._trains_in_cell = Counter()

    def step(self, reports: Mapping[int, Report], time_s: float) -> None:
        """Follow the trains. `reports` has those that have been heard lately, and know where they are."""
        period = self._timetable.period_at(time_s)
        for train, report in reports.items():
            duty = self.duties.setdefault(train, Duty())
            if report.arrived and report.stop != duty.start:
                self._arrive(train, duty, report.stop, time_s, period.headway_s)
            elif not report.arrived:
                self._run(duty, report, time_s)
        self._count_trains_in_cells(reports)
        if period.trains is not None:
            self._keep_in_service(period.trains, reports)

    def leg_of(self, train: int) -> Leg | None:
        """Return the leg that the train is running, or is about to run."""
        duty = self.duties.get(train)
        if duty is None or NO_STOP in (duty.start, duty.end):
            return None
        return self._routes.leg(duty.start, duty.end)

    def leg_after(self, train: int) -> Leg | None:
        """Return the leg that the train will most likely run after this one."""
        duty = self.duties[train]
        if duty.service is None or duty.is_leaving_service or duty.end not in self._next_stop[duty.service]:
            return None
        return self._routes.leg(duty.end, self._next_stop[duty.service][duty.end])

    def order(self, train: int, stand_down: UnitId) -> Order:
        duty = self.duties[train]
        stays = duty.end == NO_STOP or (
            not duty.has_left and (duty.is_held or self._is_bound_for_a_full_cell(duty))
        )
        if duty.end == NO_STOP and duty.start in self._graph.depot:
            unattended = Unattended.ASLEEP
        else:
            unattended = Unattended.FORBIDDEN if duty.is_mto_forbidden else Unattended.SELECTED
        return Order(
            stop=duty.start if stays else duty.end,
            dwell_s=duty.dwell_s,
            cruise_kmh=duty.cruise_kmh,
            unattended=unattended,
            stand_down=stand_down,
        )

    def inject(self, train: int, service: int) -> Refusal | None:
        """Put a train on a service, or return why not. From the depot, it goes to the nearest stop."""
        duty = self.duties[train]
        if duty.service is not None:
            duty.is_leaving_service = False
            return self._change_service(duty, service)
        if duty.start == NO_STOP or duty.end != NO_STOP:
            return Refusal.NO_ROUTE_TO_SERVICE
        legs = [leg for stop in self._next_stop[service] if (leg := self._routes.leg(duty.start, stop))]
        if not legs:
            return Refusal.NO_ROUTE_TO_SERVICE
        duty.service, duty.end, duty.has_left = service, min(legs, key=lambda leg: len(leg.pieces)).end, False
        self._injected(train, self._graph.stops[duty.start].name)
        return None

    def withdraw(self, train: int) -> Refusal | None:
        """Have a train go to the depot when its service next passes there, or return why not."""
        duty = self.duties[train]
        if duty.service is None:
            return Refusal.NOT_IN_SERVICE
        stops = self._next_stop[duty.service]
        if not any(self._routes.leg(stop, berth) for stop in stops for berth in self._graph.depot):
            return Refusal.NO_ROUTE_TO_DEPOT
        duty.is_leaving_service = True
        return None

    def _change_service(self, duty: Duty, service: int) -> Refusal | None:
        if not duty.has_left and duty.start in self._next_stop[service]:
            duty.end = self._next_stop[service][duty.start]
        elif duty.end not in self._next_stop[service]:
            return Refusal.NEXT_STOP_NOT_SERVED
        duty.service = service
        return None

    def _count_trains_in_cells(self, reports: Mapping[int, Report]) -> None:
        """A train that is on its way also counts in the cell of its next stop."""
        self._trains_in_cell.clear()
        for train, report in reports.items():
            duty, cells = self.duties[train], {self._graph.cell_at(report.at_m)}
            if duty.has_left and duty.end != NO_STOP:
                cells.add(self._cell_of(duty.end))
            for cell in cells:
                self._trains_in_cell[cell] += 1

    def _is_bound_for_a_full_cell(self, duty: Duty) -> bool:
        """A train that found no slot there would lose its authority."""
        cell = self._cell_of(duty.end)
        is_full = self._trains_in_cell[cell] >= _FULL_CELL
        return is_full and duty.start != NO_STOP and cell != self._cell_of(duty.start)

    def _cell_of(self, stop: int) -> int:
        return self._graph.cell_at(self._graph.stops[stop].at_m)

    def _is_platform(self, stop: int) -> bool:
        return stop < len(self._graph.platforms)

    def _arrive(self, train: int, duty: Duty, stop: int, time_s: float, headway_s: float) -> None:
        """Give a train that has reached a stop its next one, and its dwell."""
        is_first_seen = duty.start == NO_STOP
        duty.start, duty.has_left = stop, False
        if stop in self._graph.depot:
            if not is_first_seen:
                self._withdrawn(train, self._graph.stops[stop].name)
            duty.service, duty.is_leaving_service = None, False
        elif duty.service is None or stop not in self._next_stop[duty.service]:
            duty.service = next(
                (number for number, stops in enumerate(self._next_stop) if stop in stops), None
            )
        duty.end = NO_STOP if duty.service is None else self._next_stop[duty.service][stop]
        if duty.is_leaving_service and (berth := self._berth_to_leave_for(stop, duty.end)) is not None:
            duty.service, duty.end = None, berth
        duty.dwell_s = 0
        if self._is_platform(stop):
            regulation = self._timetable.regulate(self.departures.since_last_s(stop, time_s), headway_s)
            duty.dwell_s, duty.cruise_kmh = regulation.dwell_s, regulation.cruise_kmh

    def _berth_to_leave_for(self, stop: int, next_stop: int) -> int | None:
        """Return a free berth in the depot, once the service's next stop is no longer on the way to it."""
        taken = {place for duty in self.duties.values() for place in (duty.start, duty.end)}
        for berth in self._graph.depot:
            leg = None if berth in taken else self._routes.leg(stop, berth)
            if leg is not None and (
                next_stop == NO_STOP or self._graph.piece_of(next_stop) not in leg.pieces
            ):
                return berth
        return None

    def _run(self, duty: Duty, report: Report, time_s: float) -> None:
        """Follow a train between stops."""
        if not duty.has_left and report.speed_mps:
            duty.has_left = True
            if self._is_platform(duty.start):
                self.departures.record(duty.start, time_s)
        # A train that was driven by hand, or that a new server has never seen, is put on the leg where it is.
        if NO_STOP in (duty.start, duty.end) or not self._is_on_leg(report, duty.start, duty.end):
            for trip in self._possible_trips(duty, report):
                if self._is_on_leg(report, trip.start, trip.end):
                    duty.service, duty.start, duty.end, duty.has_left = (
                        trip.service,
                        trip.start,
                        trip.end,
                        True,
                    )
                    return

    def _is_on_leg(self, report: Report, start: int, end: int) -> bool:
        graph, leg = self._graph, self._routes.leg(start, end)
        if leg is None or leg.direction != report.direction:
            return False
        past_end_m = leg.direction * (report.at_m - graph.stops[end].at_m)
        return graph.piece_at(report.track, report.at_m) in leg.pieces and past_end_m < _OVERRUN_M

    def _possible_trips(self, duty: Duty, report: Report) -> Iterator[_Trip]:
        """Yield the likeliest first: the legs of its own service, then of others, then those of the depot."""
        depot = self._graph.depot
        services = sorted(range(len(self._next_stop)), key=lambda service: service != duty.service)
        for service in services:
            yield from (_Trip(service, start, end) for start, end in self._next_stop[service].items())
        for service in services:
            stops = self._next_stop[service]
            for stop in sorted(stops, key=lambda stop: abs(self._graph.stops[stop].at_m - report.at_m)):
                yield from (_Trip(service, berth, stop) for berth in depot)
                yield from (_Trip(None, stop, berth) for berth in depot if berth == report.stop)

    def _keep_in_service(self, wanted: int, reports: Mapping[int, Report]) -> None:
        """Withdraw trains, or inject one at a time, until that many are in service."""
        serving = [
            train
            for train, duty in self.duties.items()
            if duty.service is not None and not duty.is_leaving_service
        ]
        if len(serving) > wanted:
            # The trains that are nearest to a depot get there first.
            heard = [train for train in serving if train in reports]
            for train in sorted(heard, key=self._stops_to_depot)[: len(serving) - wanted]:
                self.withdraw(train)
        elif len(serving) < wanted and self._next_stop and not any(map(self._starts_in_depot, serving)):
            for train, report in reports.items():
                if (
                    report.is_remote
                    and self._starts_in_depot(train)
                    and self.inject(train, _FIRST_SERVICE) is None
                ):
                    return

    def _starts_in_depot(self, train: int) -> bool:
        return self.duties[train].start in self._graph.depot

    def _stops_to_depot(self, train: int) -> int:
        """Return how many more stops the train would call at, before it could leave for the depot."""
        duty = self.duties[train]
        next_stop, stop, count = self._next_stop[duty.service or _FIRST_SERVICE], duty.end, 0
        while (
            stop in next_stop
            and count < len(next_stop)
            and self._berth_to_leave_for(stop, next_stop[stop]) is None
        ):
            stop, count = next_stop[stop], count + 1
        return count

    @event("train-injected")
    def _injected(self, train: int, stop: str) -> str:
        """A train that was out of service has been put on a service, by the timetable or by an operator."""
        return f"train {train} leaves {stop}"

    @event("train-withdrawn")
    def _withdrawn(self, train: int, berth: str) -> str:
        """A train has reached a berth in the depot."""
        return f"train {train} is stabled at {berth}"
