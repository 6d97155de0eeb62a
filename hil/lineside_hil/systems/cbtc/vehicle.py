"""The train plant, laid on a graph of track. It can reverse, roll back, and be run over points."""

from collections.abc import Mapping

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.line.parts import GRAVITY_MPS2
from lineside_hil.plants.train import ADHESION, Stock, Terrain, Train
from lineside_hil.systems.cbtc.hazards import Hazard, Hazards
from lineside_hil.systems.cbtc.trackside import Trackside

STEP_S = 0.1
_MASS_KG = 180_000
_EMERGENCY_RESERVE = 1.12


def terrains(graph: Graph) -> dict[int, Terrain]:
    """The train plant only runs forwards, so for the west it gets the line's mirror image."""
    gradients = graph.line.gradient
    return {
        EAST: Terrain((each.from_m, each.to_m, each.percent) for each in gradients),
        WEST: Terrain((-each.to_m, -each.from_m, -each.percent) for each in gradients),
    }


def stock_of(graph: Graph, length_m: float, traction: float, service: float) -> Stock:
    """It weighs its load, and so gives those shares of the line's figures whatever it carries."""
    rated = graph.stock
    return Stock(
        length_m=length_m,
        tare_kg=_MASS_KG,
        traction_n=_MASS_KG * rated.traction_mps2 * traction,
        base_speed_mps=rated.base_kmh * KMH,
        motored_share=0.8,
        service_brake_n=_MASS_KG * rated.service_brake_mps2 * service,
        emergency_brake_n=_MASS_KG * rated.emergency_brake_mps2 * _EMERGENCY_RESERVE,
        rolling_mps2=0.02,
        drag_n_s2_m2=6,
    )


class Vehicle:
    def __init__(
        self,
        name: str,
        track: Trackside,
        hazards: Hazards,
        stock: Stock,
        ground: Mapping[int, Terrain],
        pieces: list[int],
        at_m: float,
    ) -> None:
        self.name, self._track, self._hazards, self._ground = name, track, hazards, ground
        self._graph = track.graph
        self.at_m = at_m
        """Of its balise reader, which is in its middle until it divides."""
        self.to_west_m = self.to_east_m = stock.length_m / 2
        self.pieces = pieces
        """Under it, from the west."""
        self.direction = EAST
        self.velocity_mps = self._back_mps = 0.0
        """Towards the east."""
        self.is_slippery = self.is_wrecked = False
        self._train = self._facing(stock)
        for piece in pieces:
            track.enter(piece, self)

    @property
    def west_m(self) -> float:
        return self.at_m - self.to_west_m

    @property
    def east_m(self) -> float:
        return self.at_m + self.to_east_m

    @property
    def front_m(self) -> float:
        return self.east_m if self.direction == EAST else self.west_m

    @property
    def front_piece(self) -> int:
        return self.pieces[-1 if self.direction == EAST else 0]

    @property
    def track(self) -> int:
        """Under its reader."""
        pieces = self._graph.pieces
        return next(
            (pieces[n] for n in self.pieces if self.at_m <= pieces[n].east_m), pieces[self.pieces[-1]]
        ).track

    @property
    def push_mps2(self) -> float:
        return self._train.coasting_mps2()

    def face(self, direction: int) -> None:
        """It takes effect only at rest."""
        if direction != self.direction and not self.velocity_mps:
            self.direction = direction
            self._train = self._facing(self._train.stock)

    def step(self, effort: float, is_braked: bool) -> float:
        """Return how far it went towards the east."""
        train = self._train
        if self.is_wrecked:
            self.velocity_mps = 0
            return 0
        worst_mps2 = self._graph.stock.emergency_brake_mps2
        train.grip_mps2 = worst_mps2 if self.is_slippery else ADHESION["dry"] * GRAVITY_MPS2
        before_m = train.position_m
        train.step(min(effort, 0) if is_braked else effort, is_braked)
        if self._back_mps or not train.speed_mps:
            self._back_mps = max(0, self._back_mps + train.backwards_mps2() * STEP_S)
            train.position_m -= self._back_mps * STEP_S
        self.velocity_mps = self.direction * (train.speed_mps - self._back_mps)
        if run_m := self.direction * (train.position_m - before_m):
            self.at_m += run_m
            self._lay(EAST if run_m > 0 else WEST)
        return run_m

    def divide(self, name: str, length_m: float) -> "Vehicle":
        """Leave that much of its rear behind, at the same speed."""
        way, rear_m = self.direction, self.west_m if self.direction == EAST else self.east_m
        stock = stock_of(self._graph, length_m, 1, 1)
        part = Vehicle(
            name,
            self._track,
            self._hazards,
            stock,
            self._ground,
            list(self.pieces),
            rear_m + way * length_m / 2,
        )
        part.face(way)
        part._train.speed_mps, part.velocity_mps = self._train.speed_mps, self.velocity_mps
        # The gangway is lost, and with it a little length.
        if way == EAST:
            self.to_west_m -= length_m + 1
        else:
            self.to_east_m -= length_m + 1
        for vehicle in (self, part):
            vehicle._trim(EAST)
            vehicle._trim(WEST)
        return part

    def _facing(self, stock: Stock) -> Train:
        front = self.direction * self.at_m + stock.length_m / 2
        return Train(stock, self._ground[self.direction], 0, ADHESION["dry"], front, STEP_S)

    def _lay(self, way: int) -> None:
        graph, first = self._graph, self.pieces[-1 if way == EAST else 0]
        if way * ((self.east_m if way == EAST else self.west_m) - graph.pieces[first].end_m(way)) > 0:
            if (onward := graph.onward(first, way, self._track.lies)) is not None:
                self.pieces.insert(len(self.pieces) if way == EAST else 0, onward)
                self._track.enter(onward, self)
            elif (point := graph.joints[way][first].point) is None:
                self.wreck(Hazard.COLLISION, "it hits a buffer stop")
            else:
                self.wreck(Hazard.POINTS, f"it derails on {graph.points[point].name}")
        self._trim(-way)

    def _trim(self, end: int) -> None:
        index, end_m = (-1, self.east_m) if end == EAST else (0, self.west_m)
        while (
            len(self.pieces) > 1 and end * (self._graph.pieces[self.pieces[index]].end_m(-end) - end_m) >= 0
        ):
            self._track.leave(self.pieces.pop(index), self)

    def wreck(self, hazard: Hazard, text: str) -> None:
        self._hazards.add(hazard, self.name, text)
        self.is_wrecked = True
