"""A radio that moves along the line, measures the cells, and is handed from one to the next (GR-13)."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from statistics import fmean
from typing import NamedTuple

from lineside_hal.ports import MS, SECOND, Nanos, from_s
from lineside_hil.simulation.trace import Shape
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.layout import HandsetLayout
from lineside_hil.systems.gsmr.network.cells import RADIO_FAILURE, Cell, Channel
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.planning.propagation import NOTHING_DBM

MEASURE_NS = 480 * MS
WINDOW = 4
"""So many measurements are averaged, and so many bad ones in a row lose the link."""
LEAST_DB = 9
"""Of the carrier over interference and noise. At the cab's sensitivity, noise alone leaves this."""
POOR_LEVEL_DBM, POOR_QUALITY_DB, BETTER_DB = -95, 12, 6
SPARE_CHANNELS = 2
"""A handover that is not needed goes only to a cell with this many free."""
RETURN_NS = 30 * SECOND
"""Nor does it go back to the cell that it came from within this time."""
RETUNE_S, ACCESS_S, GIVES_UP_S = (0.12, 0.2), 0.05, 0.32


class Sample(NamedTuple):
    km: float
    level_dbm: float
    """Of the cell that it is on."""
    is_covered: bool
    meant: str
    """The cell that the plan has as the strongest here."""
    deficit_db: float
    """How far that cell is below the plan's level."""


class Mobile:
    def __init__(
        self,
        context: Context,
        plan: Plan,
        cells: Sequence[Cell],
        layout: HandsetLayout,
        max_distance_km: float,
    ) -> None:
        self._context, self._plan, self._cells, self._layout = context, plan, cells, layout
        self.name, self._max_distance_km = layout.name, max_distance_km
        self._random = context.world.random(f"mobile {layout.name}")
        self.cell: Cell | None = None
        self.channel: Channel | None = None
        self.level_dbm = NOTHING_DBM
        self.is_on = True
        self.shields: list[object] = []
        """While there is any, it hears nothing."""
        self.on_move: list[Callable[[], None]] = []
        """Called when it has another cell, or none."""
        self.samples: list[Sample] = []
        self.cells_in_call: set[str] = set()
        self.most_cells = 0
        self.breaks_until: Nanos = 0
        self._window: deque[dict[Cell, float]] = deque(maxlen=WINDOW)
        self._bad = 0
        self._left: tuple[Cell | None, Nanos] = (None, 0)
        self._wanted_since: Nanos | None = None
        self._holds_off_until: Nanos = 0
        self._record = context.world.trace.probe(
            f"{layout.name}.cell", Shape.TEXT, "none", ("none", *(c.name for c in cells))
        )
        context.after((0, MEASURE_NS / SECOND), self._measure)

    @property
    def km(self) -> float:
        layout = self._layout
        way_km = 0 if layout.to_km is None else layout.to_km - layout.km
        hours = max(0, self._context.now / SECOND - layout.starts_s) / 3600
        return layout.km + math.copysign(
            min(abs(way_km), hours * (layout.speed_kmh or self._plan.line.speed_kmh)), way_km
        )

    @property
    def is_heard(self) -> bool:
        """Whether its cell hears it. It may believe itself on a cell that it can no longer reach."""
        return self.cell is not None and not self.shields and not self._bad

    def seize(self, priority: int, lose: Callable[[str], None]) -> bool:
        """Take a channel, and return whether it has one.

        All of a mobile's calls share one channel, at the priority of the most important.
        """
        if self.channel is None and self.cell is not None and self.is_heard:
            self.channel = self.cell.take(priority, partial(self._lose, lose))
            self.cells_in_call, self._wanted_since = {self.cell.name}, None
        if self.channel is not None:
            self.channel.priority = min(self.channel.priority, priority)
            self.most_cells = max(self.most_cells, 1)
        return self.channel is not None

    def release(self) -> None:
        if self.channel is not None:
            self.channel.release()
        self.channel = None

    def switch(self, is_on: bool) -> None:
        self.is_on = is_on
        if not is_on:
            self._window.clear()
            self._move(None)

    def _lose(self, lose: Callable[[str], None], cause: str) -> None:
        self.channel = None
        lose(cause)

    def _measure(self) -> None:
        context, km = self._context, self.km
        context.world.scheduler.at(context.now + MEASURE_NS, self._measure)
        if not self.is_on:
            return
        point, levels = self._plan.track.point(km), dict[Cell, float]()
        noise_db = self._plan.line.budget.time_db
        for cell in () if self.shields else self._cells:
            if (level_dbm := cell.level_dbm(point)) is not None:
                levels[cell] = level_dbm + self._random.gauss(0, noise_db)
        self._window.append(levels)
        self._bad = 0 if self.cell and self._quality_db(self.cell, levels) >= LEAST_DB else self._bad + 1
        if self.channel is not None and self._bad >= WINDOW:
            self._fail_link(self.channel)
        if self.channel is None:
            self._reselect(levels)
        elif context.now >= self._holds_off_until:
            self._decide(self.channel, km)
        self.level_dbm = levels.get(self.cell, NOTHING_DBM) if self.cell else NOTHING_DBM
        if not self.samples or self.samples[-1].km != km:
            meant = max(self._cells, key=lambda cell: cell.planned_dbm(point))
            is_covered = bool(self.level_dbm >= self._plan.track.required_dbm[point])
            deficit_db = meant.planned_dbm(point) - levels.get(meant, NOTHING_DBM)
            self.samples.append(Sample(km, self.level_dbm, is_covered, meant.name, deficit_db))

    def _quality_db(self, cell: Cell, levels: dict[Cell, float]) -> float:
        carrier = self.channel.carrier if self.channel and cell is self.cell else cell.planned.channels[0]
        others_dbm = [
            level for other, level in levels.items() if other is not cell and carrier in other.on_air
        ]
        noise_dbm = self._plan.line.budget.cab_sensitivity_dbm - LEAST_DB
        return levels.get(cell, NOTHING_DBM) - 10 * math.log10(
            sum(10 ** (dbm / 10) for dbm in (noise_dbm, *others_dbm))
        )

    def _mean_dbm(self, cell: Cell) -> float:
        return sum(levels.get(cell, NOTHING_DBM) for levels in self._window) / len(self._window)

    def _reselect(self, levels: dict[Cell, float]) -> None:
        """Choose a cell while it has no call. It may then go to any cell, listed or not."""
        best = max(levels, key=levels.__getitem__, default=None)
        if best is not None and self._quality_db(best, levels) >= LEAST_DB:
            if self.cell is None or self._bad or self._mean_dbm(best) > self._mean_dbm(self.cell) + BETTER_DB:
                self._move(best)
        elif self._bad >= WINDOW:
            self._move(None)

    def _decide(self, channel: Channel, km: float) -> None:
        own, now = channel.cell, self._context.now
        own_dbm = self._mean_dbm(own)
        needs = {
            "level": own_dbm < POOR_LEVEL_DBM,
            "quality": fmean(self._quality_db(own, levels) for levels in self._window) < POOR_QUALITY_DB,
            "distance": _distance_km(own, km) > self._max_distance_km,
        }
        cause = next((name for name, holds in needs.items() if holds), None)
        for target in sorted(self._candidates(own), key=self._mean_dbm, reverse=True):
            level_dbm, is_open = self._mean_dbm(target), target.free >= SPARE_CHANNELS
            is_open &= target is not self._left[0] or now >= self._left[1] + RETURN_NS
            if not target.is_up or _distance_km(target, km) > self._max_distance_km:
                continue
            if cause and level_dbm > (POOR_LEVEL_DBM if cause == "distance" else own_dbm):
                return self._hand_over(channel, target, cause)
            if is_open and level_dbm > own_dbm + BETTER_DB:
                return self._hand_over(channel, target, "better cell")
            if is_open and own.free <= 0 and level_dbm > POOR_LEVEL_DBM + BETTER_DB:
                return self._hand_over(channel, target, "load")
        self._wanted_since = (self._wanted_since or now) if cause else None
        return None

    def _candidates(self, own: Cell) -> Sequence[Cell]:
        return own.neighbours

    def _hand_over(self, old: Channel, target: Cell, cause: str) -> None:
        """Move the call to another cell.

        The call breaks until an access burst gets through. If none does in time, it goes back.
        """
        context, began = self._context, self._wanted_since or self._context.now
        margin_db = self._quality_db(target, self._window[-1]) - LEAST_DB
        break_s = self._random.uniform(*RETUNE_S)
        while break_s <= GIVES_UP_S and self._random.gauss(margin_db, 2) < 0:
            break_s += ACCESS_S
        new = target.take(old.priority, old.lose) if break_s <= GIVES_UP_S else None
        context.quality.add("handover_success", new is not None)
        if new is None:
            self._wanted_since = began
            context.log("handover-failed", f"{self.name}: {old.cell.name} to {target.name}, for {cause}")
            return
        old.release()
        self.channel, self._wanted_since, self._left = new, None, (old.cell, context.now)
        self.breaks_until, self._holds_off_until = (
            context.now + from_s(break_s),
            context.now + WINDOW * MEASURE_NS,
        )
        self.cells_in_call.add(target.name)
        self.most_cells = max(self.most_cells, len(self.cells_in_call))
        context.quality.add("handover_break_s", break_s)
        context.quality.add("handover_s", (self.breaks_until - began + WINDOW * MEASURE_NS) / SECOND)
        place = f"{old.cell.name} to {target.name} at km {self.km:.2f}"
        context.log("handover", f"{self.name}: {place}, for {cause}, with a break of {1000 * break_s:.0f} ms")
        self._move(target)

    def _fail_link(self, channel: Channel) -> None:
        """Lose the call. No other cell took it in time, so this counts as a handover that failed."""
        self._context.quality.add("handover_success", False)
        channel.release()
        channel.lose(RADIO_FAILURE)

    def _move(self, cell: Cell | None) -> None:
        if cell is not self.cell:
            self.cell, self._bad = cell, 0
            self._record(cell.name if cell else "none")
            for listener in self.on_move:
                listener()


def _distance_km(cell: Cell, km: float) -> float:
    return min(abs(antenna.km - km) for antenna in cell.planned.antennas)
