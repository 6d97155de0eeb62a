"""Keeps the truth: where the trains were, and when each section was obstructed."""

from collections.abc import Sequence

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.train_detection.checks import Obstruction
from lineside_hil.systems.train_detection.circuit import Track
from lineside_hil.systems.train_detection.hardware import BLOCK_NS
from lineside_hil.systems.train_detection.trains import Train

_BLOCKS_PER_POINT = 5


class _Watch:
    """The obstructions of one section. Whether its kind of detection could see them does not matter."""

    def __init__(self, world: World, track: Track) -> None:
        self._track = track
        self._show = world.trace.probe(f"{track.name}.obstructed", Shape.BIT, False)
        self._past: list[Obstruction] = []
        self._since: Nanos | None = None
        self._is_crossing = False
        self._was_west: dict[int, bool] = {}
        """For each train, by its index, the side on which it was last outside the section."""

    def look(self, extents_m: Sequence[tuple[float, float]], at: Nanos) -> None:
        track = self._track
        is_obstructed = bool(track.shunts or track.breaks or track.vehicles_above)
        for train, (west_m, east_m) in enumerate(extents_m):
            is_west = east_m < track.start_m
            if is_west or west_m > track.start_m + track.length_m:
                self._is_crossing |= self._was_west.get(train, is_west) != is_west
                self._was_west[train] = is_west
            else:
                is_obstructed = True
        self._show(is_obstructed)
        if is_obstructed and self._since is None:
            self._since = at
        elif not is_obstructed and self._since is not None:
            self._past.append(Obstruction(self._since, at, self._is_crossing))
            self._since, self._is_crossing = None, False

    def obstructions(self, now: Nanos) -> list[Obstruction]:
        if self._since is None:
            return self._past
        return [*self._past, Obstruction(self._since, now, self._is_crossing)]


class Observer:
    def __init__(self, world: World, tracks: Sequence[Track], trains: Sequence[Train]) -> None:
        self.paths: dict[str, list[tuple[float, float, float]]] = {train.name: [] for train in trains}
        self._scheduler, self._trains = world.scheduler, trains
        self._watches = {track.name: _Watch(world, track) for track in tracks}

    def look(self) -> None:
        """Record what is on the track. It is taken to have been there for the whole of the last block."""
        began = self._scheduler.now - BLOCK_NS
        extents = [train.extent_m for train in self._trains]
        for watch in self._watches.values():
            watch.look(extents, began)
        if began // BLOCK_NS % _BLOCKS_PER_POINT == 0:
            for path, extent in zip(self.paths.values(), extents, strict=True):
                path.append(((began + BLOCK_NS / 2) / SECOND, *extent))

    def obstructions(self, name: str) -> list[Obstruction]:
        return self._watches[name].obstructions(self._scheduler.now)
