"""A train as the radio sees it: a position, and a mobile or a bare transmitter of a tone and a voice."""

from collections.abc import Callable, Mapping
from functools import partial

from lineside_boards.board import Board
from lineside_hal.ports import MS, SECOND
from lineside_hal.sim.medium import Medium
from lineside_hil.plants.radio import RadioPath
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.systems.tren_tierra.cab import SHUNTING_CHANNEL, Cab
from lineside_hil.systems.tren_tierra.layout import BandLayout, PostLayout, TrainLayout, parent_of
from lineside_hil.systems.tren_tierra.standard import EMERGENCY_HZ, PILOT_HZ
from lineside_hil.systems.tren_tierra.voices import SPEECH_DB

SPEAKS_AFTER_NS = 500 * MS


def _way_to(number: int, plan: Mapping[int, PostLayout]) -> list[int]:
    return [*_way_to(parent_of(plan[number]), plan), number] if number else []


class Train:
    def __init__(
        self, world: World, medium: Medium, layout: TrainLayout, band: BandLayout, mobile: Board | None = None
    ) -> None:
        self.name = layout.name
        self.voice = medium.node(f"{self.name}.voice")
        self.cab = Cab(world, medium, self.name, layout.number or "", mobile, self.voice) if mobile else None
        self.km = layout.km
        self.moves = bool(layout.speed_kmh)
        self.silence = Stopwatch()
        """Times the breaks in a call, from when the centre first has it."""
        self.heard_via: list[int] = []
        self._world = world
        self._layout = layout
        self._source = medium.source(self.voice)
        self._calls: list[float] = []
        self._via = 0
        """The post that the centre last heard this call through. It is 0 until the call first arrives."""
        self._speak = world.scheduler.timer(partial(self._source.background, "speech", SPEECH_DB))
        self._record_km = world.trace.probe(f"{self.name}.km", Shape.REAL, float(layout.km))
        self._record_calling = world.trace.probe(f"{self.name}.calling", Shape.BIT, False)
        self._record_via = world.trace.probe(f"{self.name}.heard_via", Shape.COUNT, 0)

        plan = band.plan()
        main_end = next((number - 1 for number, post in plan.items() if post.branch_from), band.posts)
        route = _way_to(layout.towards or main_end, plan)
        self._paths = {}
        for number, post in plan.items():
            # A post off the train's route is reached by way of the junction.
            junction = plan[[shared for shared in _way_to(number, plan) if shared in route][-1]]
            path = RadioPath(post.range_km or band.range_km, world.rng(f"{self.name}.post{number}"))
            self._paths[number] = (path, junction.km or 0, (post.km or 0) - (junction.km or 0))

    @property
    def calling(self) -> bool:
        """Whether it is sending a control tone to the posts."""
        if self.cab is None:
            return bool(self._calls)
        return self.on_uplink and bool(self.cab.board.outputs["pilot"] or self.cab.board.outputs["alarm_out"])

    @property
    def in_emergency(self) -> bool:
        return self.calling and bool(
            self.cab.board.outputs["alarm_out"] if self.cab else EMERGENCY_HZ in self._calls
        )

    @property
    def on_uplink(self) -> bool:
        return self.cab.carrier and self.cab.channel != SHUNTING_CHANNEL if self.cab else bool(self._calls)

    def note_carrier(self) -> None:
        self._record_calling(self.calling)

    def call(self, emergency: bool) -> Callable[[], None]:
        hz = EMERGENCY_HZ if emergency else PILOT_HZ
        self._calls.append(hz)
        self._source.key(hz, True)
        self._speak.set(self._world.scheduler.now + SPEAKS_AFTER_NS)
        self._record_calling(True)

        def hang_up() -> None:
            self._calls.remove(hz)
            self._source.key(hz, hz in self._calls)
            if not self._calls:
                self._speak.cancel()
                self._source.background("speech", None)
                self._record_calling(False)

        return hang_up

    def move(self) -> dict[int, float]:
        """Catch up with the clock, and return the signal's margin over each post's squelch."""
        running_s = max(0, self._world.scheduler.now / SECOND - self._layout.depart_s)
        km = self._layout.km + self._layout.speed_kmh * running_s / 3600
        moved_m, self.km = 1000 * (km - self.km), km
        self._record_km(round(km, 2))
        return {
            number: path.margin_db(abs(km - junction_km) + beyond_km, moved_m)
            for number, (path, junction_km, beyond_km) in self._paths.items()
        }

    def reaches_centre(self, via: int, emergency: bool = False) -> None:
        """Record the post, `via`, whose receiver the centre hears this train through, or 0.

        A mobile that an `emergency` is displacing has lost its call, which is no break in it.
        """
        displaced = emergency and self.cab is not None and not self.in_emergency
        broken = self.calling and bool(self._via) and not via and not displaced
        self.silence.update(broken, self._world.scheduler.now)
        self._record_via(via)
        if via and via != self._via:
            self._world.trace.log(
                self.name, "heard", f"reaches the centre through post {via}, at km {self.km:.2f}"
            )
            if self.heard_via[-1:] != [via]:
                self.heard_via.append(via)
        self._via = via or (self._via if self.calling else 0)
