"""A vehicle on the track. It can reverse, roll back, divide, and be run over points."""

from lineside_firmware.cbtc.line.parts import Berth, Platform
from lineside_hil.plants.train import Terrain
from lineside_hil.systems.cbtc.dynamics import Condition, Dynamics
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.track_plan import EAST, WEST, Segment
from lineside_hil.systems.cbtc.trackside import Trackside


class Vehicle:
    """The body of one train: where it is, how it moves, and which segments it occupies."""

    def __init__(
        self,
        name: str,
        track: Trackside,
        hazards: Hazards,
        terrain: Terrain,
        *,
        segments: list[Segment],
        at_m: float,
        length_m: float,
        condition: Condition,
    ) -> None:
        self.name, self._track, self._hazards, self._terrain = name, track, hazards, terrain
        self.at_m = at_m
        """Of its balise reader, which is in its middle until it divides."""
        self.to_west_m = self.to_east_m = length_m / 2
        self.segments = segments
        """Under it, from the west."""
        self.direction = EAST
        self.dynamics = Dynamics(track.plan.line.stock, condition)
        self.velocity_mps = 0.0
        """Towards the east."""
        self.is_wrecked = False
        for segment in segments:
            track.enter(segment, self)

    @property
    def west_m(self) -> float:
        return self.at_m - self.to_west_m

    @property
    def east_m(self) -> float:
        return self.at_m + self.to_east_m

    @property
    def front_m(self) -> float:
        return self.end_m(self.direction)

    @property
    def front_segment(self) -> Segment:
        return self.end_segment(self.direction)

    @property
    def track(self) -> str:
        """The name of the track that is under its balise reader."""
        return next((each for each in self.segments if self.at_m <= each.east_m), self.segments[-1]).track

    @property
    def coasting_mps2(self) -> float:
        """Its forward acceleration with neither traction nor brake."""
        return self.direction * self._gravity_mps2() - self.dynamics.resistance_mps2

    def end_m(self, direction: int) -> float:
        return self.east_m if direction == EAST else self.west_m

    def end_segment(self, direction: int) -> Segment:
        return self.segments[-1 if direction == EAST else 0]

    def stop_within(self, distance_m: float) -> Platform | Berth | None:
        """Return the platform or berth whose mark is that near its middle, if there is one."""
        stops = (each.stop for each in self.segments if each.stop is not None)
        return next((stop for stop in stops if abs(stop.at_m - self.at_m) <= distance_m), None)

    def face(self, direction: int) -> None:
        """Choose the direction in which it runs. This has no effect unless it is at rest."""
        if not self.velocity_mps:
            self.direction = direction

    def step(self, effort: float, braked: float) -> float:
        """Return how far it went towards the east. `Dynamics.step` says what it is given."""
        if self.is_wrecked:
            self.velocity_mps = 0
            return 0
        run_m = self.dynamics.step(self.direction, effort, braked, self._gravity_mps2())
        self.velocity_mps = self.dynamics.velocity_mps
        if run_m:
            self.at_m += run_m
            self._lay(EAST if run_m > 0 else WEST)
        return run_m

    def divide(self, name: str, length_m: float) -> "Vehicle":
        """Leave that much of its rear behind, at the same speed."""
        way = self.direction
        part = Vehicle(
            name,
            self._track,
            self._hazards,
            self._terrain,
            segments=list(self.segments),
            at_m=self.end_m(-way) + way * length_m / 2,
            length_m=length_m,
            condition=Condition(emergency_share=self.dynamics.condition.emergency_share),
        )
        part.face(way)
        part.dynamics.velocity_mps = part.velocity_mps = self.velocity_mps
        # The gangway is lost, and with it a little length.
        if way == EAST:
            self.to_west_m -= length_m + 1
        else:
            self.to_east_m -= length_m + 1
        for vehicle in (self, part):
            vehicle._trim(EAST)
            vehicle._trim(WEST)
        return part

    def wreck(self, hazard: Hazard, text: str) -> None:
        self._hazards.add(hazard, self.name, text)
        self.is_wrecked = True

    def _gravity_mps2(self) -> float:
        return self._terrain.gravity_mps2(self.east_m, self.to_west_m + self.to_east_m)

    def _lay(self, way: int) -> None:
        """Take up the track that its leading end has reached, and give up what its other end has left."""
        first = self.end_segment(way)
        if way * (self.end_m(way) - first.end_m(way)) > 0:
            if (onward := first.onward(way)) is not None:
                self.segments.insert(len(self.segments) if way == EAST else 0, onward)
                self._track.enter(onward, self)
            elif first.is_buffer_stop(way):
                self.wreck(Hazard.COLLISION, "it hits a buffer stop")
            else:
                self.wreck(Hazard.POINTS, f"it derails on {first.points[way].name}")
        self._trim(-way)

    def _trim(self, end: int) -> None:
        while len(self.segments) > 1 and end * (self.end_segment(end).end_m(-end) - self.end_m(end)) >= 0:
            self._track.leave(self.segments.pop(-1 if end == EAST else 0), self)
