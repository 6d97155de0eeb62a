"""Trains going round a line. A late one finds more passengers, and so gets later."""

from collections import deque
from functools import partial
from typing import NamedTuple

from lineside_hal.ports import SECOND, Nanos, from_s
from lineside_hal.sim.terminals import Terminals
from lineside_hil.simulation.applied import is_upset
from lineside_hil.simulation.world import World
from lineside_hil.systems.regulation.layout import REOCCUPY_S, Layout, Timing

DWELL_CUT_S = 5
DWELL_SCATTER_S = 1.5
_POLL_NS = SECOND // 2
_HURRIED = 300 / 330
"""The timetable allows 330 ms for each segment of the carpet, and a hurried train takes 300."""


class Departure(NamedTuple):
    at: Nanos
    train: int
    headway_s: float


class Stand(NamedTuple):
    """A train's time at a platform beyond its timetabled dwell."""

    over_s: float
    train: int
    platform: str


class _Platform:
    def __init__(self, name: str, timing: Timing, is_terminal: bool) -> None:
        self.name = name
        self.timing = timing
        self.is_terminal = is_terminal
        self.coming: deque[tuple[int, Nanos]] = deque()
        """Each train on its way, and when it would arrive if nothing were in front of it."""
        self.taken = False
        self.left_at: Nanos | None = None


class Service:
    """The trains of one line.

    With no `board`, only the terminals' timetable puts a late train right.
    """

    def __init__(self, world: World, layout: Layout, board: Terminals | None) -> None:
        self.departures: list[Departure] = []
        self.held: list[int] = []
        """These trains cannot leave a platform."""
        self._applied = world.applied
        self._excused_until: Nanos = 0
        """No stand counts before this, since a fault explains it."""
        self.longest_stand: Stand | None = None
        self._layout = layout
        self._headway_s = layout.headway_s
        self._scheduler = world.scheduler
        self._board = board
        self._rngs = [world.rng(f"train{number}") for number in range(layout.trains)]
        self._platforms = [
            _Platform(name, timing, number % layout.stations == 0)
            for number, (name, timing) in enumerate(layout.timings.items())
        ]
        for platform in self._platforms:
            self._show(platform, False)
        arrivals = [self._first_arrival(train) for train in range(layout.trains)]
        self._due = [at for at, _ in arrivals]
        """When the timetable has each train at the platform that it is at or coming to."""
        for train, (at, index) in sorted(enumerate(arrivals), key=lambda arrival: arrival[1]):
            self._send(train, index, at)

    def _first_arrival(self, train: int) -> tuple[Nanos, int]:
        """Return when and where a train first arrives. The trains start evenly spread."""
        wait_s, index = train * self._headway_s, 0
        while wait_s >= (leg_s := (before := self._platforms[index - 1].timing).dwell_s + before.run_s):
            wait_s, index = wait_s - leg_s, index - 1
        return from_s(wait_s), index % len(self._platforms)

    def _send(self, train: int, index: int, at: Nanos) -> None:
        self._platforms[index].coming.append((train, at))
        self._scheduler.at(at, partial(self._admit, index))

    def _admit(self, index: int) -> None:
        platform, now = self._platforms[index], self._scheduler.now
        clear = platform.left_at is None or now >= platform.left_at + from_s(REOCCUPY_S)
        if platform.taken or not clear or not platform.coming or platform.coming[0][1] > now:
            return
        train, _ = platform.coming.popleft()
        self._show(platform, True)
        dwell_s = self._layout.dwell_s + self._rngs[train].uniform(-DWELL_SCATTER_S, DWELL_SCATTER_S)
        if platform.left_at is not None:
            headway_s = (now - platform.left_at) / SECOND + platform.timing.dwell_s
            dwell_s += self._layout.crowding * (headway_s - self._headway_s)
        self._wait(train, index, now, now + from_s(max(DWELL_CUT_S + 1, dwell_s)))

    def _wait(self, train: int, index: int, arrived_at: Nanos, loaded_at: Nanos) -> None:
        platform, now, board = self._platforms[index], self._scheduler.now, self._board
        dbo, leave, hurried = (
            board is not None and board.outputs[f"{platform.name}_{port}"]
            for port in ("dbo", "leave", "hurry")
        )
        ready_at = loaded_at - from_s(DWELL_CUT_S) * leave
        if platform.is_terminal and not leave:
            # A regulator keeps the interval, and so takes the place of the timetable.
            ready_at = max(
                ready_at,
                (self._due[train] if board is None else arrived_at) + from_s(platform.timing.dwell_s),
            )
        self._note_stand(train, platform, arrived_at)
        if now < ready_at or train in self.held or dbo:
            again_at = min(ready_at, now + _POLL_NS) if now < ready_at else now + _POLL_NS
            self._scheduler.at(again_at, partial(self._wait, train, index, arrived_at, loaded_at))
            return
        if platform.left_at is not None:
            self.departures.append(Departure(now, train, (now - platform.left_at) / SECOND))
        platform.left_at = now
        self._show(platform, False)
        self._scheduler.at(now + from_s(REOCCUPY_S), partial(self._admit, index))
        self._due[train] += from_s(platform.timing.dwell_s + platform.timing.run_s)
        run_s = platform.timing.run_s * (_HURRIED if hurried else 1)
        self._send(train, (index + 1) % len(self._platforms), now + from_s(run_s))

    def _note_stand(self, train: int, platform: _Platform, arrived_at: Nanos) -> None:
        now = self._scheduler.now
        if is_upset(self._applied):
            self._excused_until = now
        over_s = max(0, (now - max(arrived_at, self._excused_until)) / SECOND - platform.timing.dwell_s)
        if self.longest_stand is None or over_s > self.longest_stand.over_s:
            self.longest_stand = Stand(over_s, train, platform.name)

    def _show(self, platform: _Platform, taken: bool) -> None:
        platform.taken = taken
        if self._board is not None:
            self._board.set(f"{platform.name}_occupied", taken)
