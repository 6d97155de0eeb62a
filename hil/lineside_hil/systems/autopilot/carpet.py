"""The carpet as laid and fed: what a pickup finds at each place. Places are a `Plan`'s."""

from bisect import bisect_right
from collections.abc import Sequence

from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.planning.plan import Approach, Plan, Programme

LAYING_ERROR_M = 0.003
"""The standard deviation of a crossing's place."""


class _Cable:
    def __init__(self, programme: Programme, errors_m: dict[float, float]) -> None:
        self.programme = programme
        self.crossings_m = [at_m + errors_m[at_m] for at_m in programme.crossings_m]
        self._edges_m = sorted({edge for zone in programme.zones for edge in zone[:2]})
        # The first and last zones reach a little past the cable's ends, which laying has moved.
        inner = [
            frozenset(z.tone for z in programme.zones if z.from_m <= edge < z.to_m)
            for edge in self._edges_m[:-1]
        ]
        self._tones = [inner[0], *inner, inner[-1]]

    def covers(self, at_m: float) -> bool:
        return self.crossings_m[0] <= at_m < self.crossings_m[-1]

    def tones(self, at_m: float) -> frozenset[str]:
        return self._tones[bisect_right(self._edges_m, at_m)]


class SignalPost:
    def __init__(self, world: World, approach: Approach, cable: _Cable) -> None:
        self.approach = approach
        self.cable = cable
        self.name = approach.signal.name
        self.at_stop = False
        self.diverting = False
        """Its own cable is the one that is fed."""
        self._record = world.trace.probe(f"{self.name}.at_stop", Shape.BIT, False)

    def show(self, at_stop: bool) -> None:
        self.at_stop = at_stop
        self.diverting |= at_stop
        self._record(at_stop)


class Carpet:
    def __init__(self, world: World, plan: Plan) -> None:
        programmes = [plan.running, *(approach.programme for approach in plan.approaches)]
        # Where two cables part or meet, they share a crossing.
        places_m = sorted({at_m for programme in programmes for at_m in programme.crossings_m})
        errors_m = dict(
            zip(places_m, world.rng("carpet").normal(0, LAYING_ERROR_M, len(places_m)).tolist(), strict=True)
        )
        self._running = _Cable(plan.running, errors_m)
        self.signals = [SignalPost(world, each, _Cable(each.programme, errors_m)) for each in plan.approaches]
        self.depot_end_m = self._running.crossings_m[0] + 1 if plan.line.depot else 0.0
        self.beat_hz = 500.0
        self.lost: list[str] = []
        """The tones that have failed, or "carrier"."""

    def tones(self, at_m: float) -> frozenset[str] | None:
        """Return the tones at that place, or None where there is no carrier."""
        post = self._post(at_m)
        if "carrier" in self.lost or not self._running.covers(at_m):
            return None
        if post is None:
            tones = self._running.tones(at_m)
        elif not post.at_stop:
            tones = post.cable.tones(at_m)
        elif at_m < post.approach.dead_m:
            tones = post.cable.tones(at_m) - {"ZR"}
        else:
            return None
        return tones.difference(self.lost) if self.lost else tones

    def crossings_m(self, at_m: float) -> Sequence[float]:
        """Return all the crossings of the cable that is fed at that place."""
        return self._cable(at_m).crossings_m

    def speed_mps(self, at_m: float) -> float:
        return self._cable(at_m).programme.speed_mps(at_m)

    def follow(self, from_m: float, to_m: float) -> None:
        """Note that the train has moved.

        A signal that has cleared goes back to the running cable once that is harmless.
        """
        for post in self.signals:
            if post.diverting and not post.at_stop:
                crossings_m = post.cable.crossings_m
                crossed = bisect_right(crossings_m, from_m) != bisect_right(crossings_m, to_m)
                if not post.cable.covers(to_m) or (crossed and to_m < post.approach.release_m):
                    post.diverting = False

    def _post(self, at_m: float) -> SignalPost | None:
        for post in self.signals:
            if post.diverting and post.cable.covers(at_m):
                return post
        return None

    def _cable(self, at_m: float) -> _Cable:
        post = self._post(at_m)
        return self._running if post is None else post.cable
