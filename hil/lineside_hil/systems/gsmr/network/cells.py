"""Cells: their levels along the track, their carriers, and who holds each channel (GR-12)."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.planning.erlang import CHANNELS_PER_TRANSCEIVER
from lineside_hil.systems.gsmr.planning.plan import Plan, PlannedCell
from lineside_hil.systems.gsmr.planning.propagation import HORIZON_KM, NOTHING_DBM, STEP_KM, Floats

SHADOW_KM = 0.2
"""Two places further apart than this are shadowed independently."""
TUNNEL_SHADOW_DB = 3

PRE_EMPTED, NO_CHANNEL, RADIO_FAILURE = "pre-emption", "no channel available", "radio link failure"


@dataclass(eq=False)
class Channel:
    cell: "Cell"
    carrier: int
    priority: int
    lose: Callable[[str], None]
    """Called with the cause, once the channel has been taken away."""

    def release(self) -> None:
        if self in self.cell.channels:
            self.cell.channels.remove(self)


class Cell:
    def __init__(self, context: Context, plan: Plan, planned: PlannedCell, common: Floats) -> None:
        self._context, self.planned, self.name = context, planned, planned.name
        self.neighbours: list[Cell] = []
        self.channels: list[Channel] = []
        self.on_air = list(planned.channels)
        self.is_linked = True
        self._span = span = plan.track.between(planned.km - HORIZON_KM, planned.km + HORIZON_KM)
        self._medians = [(each.owner, plan.track.level_dbm(each, span)) for each in planned.antennas]
        own = _shadows(context, f"shadow {planned.name}", len(common[span]))
        deviation_db = np.where(plan.track.in_tunnel[span], TUNNEL_SHADOW_DB, plan.line.budget.location_db)
        self._shadow_db = deviation_db * (own + common[span]) / math.sqrt(2)
        self._planned_dbm = np.max([level_dbm for _, level_dbm in self._medians], axis=0)
        self.radiate(0, [])

    @property
    def is_up(self) -> bool:
        """Whether mobiles can use it. Without its first carrier, no mobile can find it."""
        return self.is_linked and self.planned.channels[0] in self.on_air

    @property
    def free(self) -> int:
        return CHANNELS_PER_TRANSCEIVER * len(self.on_air) * self.is_up - len(self.channels)

    def radiate(self, loss_db: float, silent: list[str]) -> None:
        """Work out its level along the track. `silent` names the repeaters that give nothing."""
        levels = [level_dbm for owner, level_dbm in self._medians if owner not in silent]
        best_dbm = np.max(levels, axis=0) if levels else NOTHING_DBM
        self._level_dbm: list[float] = (best_dbm + self._shadow_db - loss_db).tolist()

    def level_dbm(self, point: int) -> float | None:
        """Return its level at a point, or None if it is off the air or out of sight."""
        is_heard = self._span.start <= point < self._span.stop and self.is_up
        return self._level_dbm[point - self._span.start] if is_heard else None

    def planned_dbm(self, point: int) -> float:
        """Return the median level that the plan expects at a point."""
        is_near = self._span.start <= point < self._span.stop
        return float(self._planned_dbm[point - self._span.start]) if is_near else NOTHING_DBM

    def take(self, priority: int, lose: Callable[[str], None]) -> Channel | None:
        """Take a channel for a call, or return None if there is none.

        A full cell gives up its least important call, and the latest of those, to a more important one.
        """
        if self.free <= 0:
            if (victim := self._victim(priority)) is None:
                return None
            self._context.log(
                "pre-empted", f"{self.name} is full: priority {priority} displaces {victim.priority}"
            )
            victim.release()
            victim.lose(PRE_EMPTED)
        loads = {each: sum(channel.carrier == each for channel in self.channels) for each in self.on_air}
        carrier = next(each for each in self.on_air if loads[each] < CHANNELS_PER_TRANSCEIVER)
        self.channels.append(channel := Channel(self, carrier, priority, lose))
        return channel

    def equip(self, on_air: list[int], is_linked: bool) -> None:
        """Set which carriers are on the air. The calls on a carrier end with it."""
        self.on_air, self.is_linked = [each for each in self.planned.channels if each in on_air], is_linked
        for channel in list(self.channels):
            if channel in self.channels and not (self.is_up and channel.carrier in self.on_air):
                channel.release()
                channel.lose("equipment failure")

    def _victim(self, priority: int) -> Channel | None:
        lesser = (each for each in reversed(self.channels) if each.priority > priority)
        return max(lesser, key=lambda each: each.priority, default=None)


def _shadows(context: Context, name: str, points: int) -> Floats:
    width = round(SHADOW_KM / STEP_KM)
    noise = context.world.rng(name).normal(size=points + width)
    return np.convolve(noise, np.full(width, width**-0.5), "valid")[:points]


def build_cells(context: Context, plan: Plan) -> dict[str, Cell]:
    """Make the plan's cells, each with its own shadowing.

    What stands near the track shadows every cell, so half of the variance is common to them.
    """
    common = _shadows(context, "shadow", len(plan.track.km))
    cells = {planned.name: Cell(context, plan, planned, common) for planned in plan.cells}
    for cell in cells.values():
        cell.neighbours = [cells[name] for name in cell.planned.neighbours if name != cell.name]
    return cells
