"""The regulator, which keeps a line's headways even (PA-52).

It sees only which platforms are occupied. From those it estimates how far round the line each train is, in
seconds of the timetable. That gives the gap ahead of each train, and the gap behind it.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import Annotated, NamedTuple

from pydantic import Field

from lineside_firmware.autopilot.signals import Line
from lineside_firmware.runtime import Controller, Kept, Params, Part, event
from lineside_hal.ports import SECOND, DigitalIn, Nanos, Vital, from_s

RUNS_TO_SEE_ALL = 1.5
"""Within this many of the longest run, every train that was between stations has been seen at one."""


@dataclass(frozen=True)
class StationPorts:
    """The ports for one station."""

    occupied: Annotated[DigitalIn, Vital()]
    dbo: Line
    """Lights the lamp that holds the train at the platform."""
    leave: Line
    """Tells the driver to cut the dwell short."""
    hurry: Line
    """Orders the fastest run to the next station."""


@dataclass(frozen=True)
class RegulationPorts:
    """The ports of `regulation`."""

    stations: Mapping[str, StationPorts]


class Timing(Params):
    """The timetable at one station."""

    dwell_s: float = Field(default=20, ge=5, le=600)
    """How long a train stands at the station."""
    run_s: float = Field(default=80, ge=10, le=1800)
    """How long a train takes to reach the next station."""


class RegulationParams(Params):
    """The settings of `regulation`."""

    stations: dict[str, Timing] = Field(
        default_factory=lambda: {f"s{number}": Timing() for number in range(1, 5)},
        min_length=2,
        max_length=100,
    )
    """Each station's timetable, by name, in the order in which a train calls at them on its round trip."""
    late_s: float = Field(default=4, ge=1, le=60)
    """A train's dwells are cut once it is this late."""
    hurry_s: float = Field(default=12, ge=1, le=120)
    """A train is hurried once it is this late.

    If this is less than a fast run and a short dwell gain together, a hurried train arrives early.
    """
    large_s: float = Field(default=30, ge=10, le=600)
    """Trains are held once any gap is this much longer than the mean gap.

    They are held until no gap is longer by more than half of this.
    """
    max_hold_s: float = Field(default=180, ge=10, le=900)
    """The longest time for which a train is held beyond its dwell."""


class _Station(Part):
    """What the regulator knows of one station, and its orders to the train there."""

    arrived_at: Annotated[Nanos | None, Kept("arrived_at")]
    """When the train at the platform arrived, or None while the platform is empty."""
    departures: Annotated[deque[Nanos], Kept("departures")]
    """When each train left that has not yet reached the next station."""
    holding: Annotated[bool, Kept("holding")]
    leaving: Annotated[bool, Kept("leaving")]
    hurrying: Annotated[bool, Kept("hurrying")]

    def __init__(self, name: str, ports: StationPorts, timing: Timing, offset_s: float) -> None:
        self.name = name
        self.ports = ports
        self.timing = timing
        self.offset_s = offset_s
        self.arrived_at = None
        self.departures = deque()
        self.holding = self.leaving = self.hurrying = False


class _Train(NamedTuple):
    """The estimated place of one train."""

    place_s: float
    """How far round the line it is, in seconds of the timetable."""
    station: _Station | None
    """Where it stands, or None between stations."""


class Regulation(Controller):
    """Hurries a late train and cuts its dwells. In a large delay, it holds the trains around the gap."""

    ports: RegulationPorts
    params: RegulationParams
    STATE_VERSION = 1

    _stations: Annotated[list[_Station], Kept("stations")]
    _knows_all_at: Annotated[Nanos, Kept("knows_all_at")]
    """No order is given before this moment, because some trains may not have been seen yet."""
    _large_delay: Annotated[bool, Kept("large_delay")]

    def start(self, now: Nanos) -> None:
        timings = self.params.stations
        *offsets_s, self._round_trip_s = accumulate(
            (each.dwell_s + each.run_s for each in timings.values()), initial=0.0
        )
        self._stations = [
            _Station(name, self.ports.stations[name], timing, offset_s)
            for (name, timing), offset_s in zip(timings.items(), offsets_s, strict=True)
        ]
        self._knows_all_at = now + from_s(RUNS_TO_SEE_ALL * max(each.run_s for each in timings.values()))
        self._large_delay = False

    def step(self, now: Nanos) -> None:
        self._follow_trains(now)
        trains = list(self._trains(now)) if now >= self._knows_all_at else []
        places_s = [train.place_s for train in trains]
        places_s += [first_s + self._round_trip_s for first_s in places_s[:1]]
        gaps_s = [ahead_s - own_s for own_s, ahead_s in pairwise(places_s)]
        mean_s = self._round_trip_s / max(1, len(trains))
        threshold_s = self.params.large_s / 2 if self._large_delay else self.params.large_s
        self._large_delay = max(gaps_s, default=0) - mean_s > threshold_s
        # Lateness is measured from the earliest train. If it were measured by the gap ahead, hurrying one
        # train would make the next one late.
        leads_s = [train.place_s - number * mean_s for number, train in enumerate(trains)]
        for number, (_, station) in enumerate(trains):
            if station is not None:
                self._order(station, gaps_s[number], gaps_s[number - 1], max(leads_s) - leads_s[number], now)
        for station in self._stations:
            station.ports.dbo.set(station.holding)
            station.ports.leave.set(station.leaving)
            station.ports.hurry.set(station.hurrying)

    def _order(self, station: _Station, ahead_s: float, behind_s: float, late_s: float, now: Nanos) -> None:
        """In a large delay, hold a train that is nearer the one ahead than the one behind."""
        params = self.params
        dwell_left_s = station.timing.dwell_s - (now - (station.arrived_at or 0)) / SECOND
        hold = self._large_delay and behind_s - ahead_s > params.late_s and -dwell_left_s < params.max_hold_s
        if hold and not station.holding:
            self._train_held(station.name, ahead_s, behind_s)
        station.holding = hold
        # A late train must not lose more of its dwell than it has to make up.
        station.leaving = not hold and late_s > max(params.late_s, dwell_left_s)
        station.hurrying = station.leaving and late_s > params.hurry_s

    def _follow_trains(self, now: Nanos) -> None:
        """Note each arrival and each departure."""
        for number, station in enumerate(self._stations):
            occupied, approaching = station.ports.occupied.value, self._stations[number - 1].departures
            if occupied and station.arrived_at is None:
                station.arrived_at = now
                if approaching:
                    approaching.popleft()
            elif not occupied and station.arrived_at is not None:
                station.arrived_at = None
                station.holding = station.leaving = station.hurrying = False
                station.departures.append(now)
            # A train that has been taken out of service must not leave a gap for ever.
            if approaching and now - approaching[0] > from_s(self._round_trip_s + self.params.max_hold_s):
                approaching.popleft()

    def _trains(self, now: Nanos) -> Iterator[_Train]:
        """Yield the trains in their order round the line.

        An overdue train is taken to be just about to depart, or just about to arrive.
        """
        for station in self._stations:
            dwell_s, run_s = station.timing.dwell_s, station.timing.run_s
            if station.arrived_at is not None:
                yield _Train(station.offset_s + min(dwell_s, (now - station.arrived_at) / SECOND), station)
            for left_at in reversed(station.departures):
                yield _Train(station.offset_s + dwell_s + min(run_s, (now - left_at) / SECOND), None)

    @event("hold")
    def _train_held(self, station: str, ahead_s: float, behind_s: float) -> str:
        """The regulator has lit a station's DBO lamp, to hold the train there during a large delay."""
        return f"DBO at {station}: the gaps are {ahead_s:.0f} s ahead and {behind_s:.0f} s behind"
