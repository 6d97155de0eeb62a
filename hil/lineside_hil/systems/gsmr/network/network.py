"""The whole network of a line."""

from functools import partial

from lineside_boards.declared import check_name
from lineside_boards.reading import InputError
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.layout import ControllerLayout, HandsetLayout, Layout, Role
from lineside_hil.systems.gsmr.network.cells import Cell, build_cells
from lineside_hil.systems.gsmr.network.exchange import Exchange
from lineside_hil.systems.gsmr.network.groups import Groups
from lineside_hil.systems.gsmr.network.mobile import Mobile
from lineside_hil.systems.gsmr.network.parties import Directory, Party
from lineside_hil.systems.gsmr.planning.kilometres import worded
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.standards import ALL_DRIVERS, TRAIN_EMERGENCY, Priority, Service

MEAN_CALL_S = 90
_FIRST_NUMBERS: dict[Role, int] = {"driver": 81001, "staff": 82001, "controller": 83001}
TRAIN_GROUPS = {
    (Service.GROUP, ALL_DRIVERS),
    (Service.GROUP, TRAIN_EMERGENCY),
    (Service.BROADCAST, ALL_DRIVERS),
}


class Network:
    def __init__(self, context: Context, plan: Plan, layout: Layout) -> None:
        self.context, self._plan, self._max_distance_km = context, plan, layout.max_distance_km
        self.cells = build_cells(context, plan)
        self.directory = Directory(context, layout.barred)
        self.exchange = Exchange(context, self.directory)
        self.groups = Groups(context, self.directory, list(self.cells.values()), layout.group_area)
        self._random = context.world.random("background")
        for cell in self.cells.values() if layout.background else ():
            self._offer_later(cell)

    def add_mobile(self, layout: HandsetLayout, role: Role) -> Party:
        from_km, to_km = self._plan.line.ends_km
        for key, km in (("km", layout.km), ("to_km", layout.to_km)):
            if km is not None and not from_km <= km <= to_km:
                raise InputError(f"{key} is {worded(km)}; allowed: from {worded(from_km)} to {worded(to_km)}")
        party = self._add(layout.name, role)
        party.mobile = Mobile(
            self.context, self._plan, list(self.cells.values()), layout, self._max_distance_km
        )
        party.mobile.on_move.append(partial(self.groups.look, party))
        party.groups = set(TRAIN_GROUPS)
        return party

    def add_controller(self, layout: ControllerLayout) -> Party:
        self.directory.posts.append((layout, party := self._add(layout.name, "controller")))
        return party

    def cell_near(self, km: float) -> Cell:
        return min(self.cells.values(), key=lambda cell: abs(cell.planned.km - km))

    def _add(self, name: str, role: Role) -> Party:
        parties = self.directory.parties
        if check_name(name) in parties:
            raise InputError(f"the name {name} is given twice")
        number = _FIRST_NUMBERS[role] + sum(party.role == role for party in parties.values())
        parties[name] = Party(name, str(number), role)
        return parties[name]

    def _offer_later(self, cell: Cell) -> None:
        if cell.planned.traffic_e > 0:
            wait_s = self._random.expovariate(cell.planned.traffic_e / MEAN_CALL_S)
            self.context.after((wait_s, wait_s), partial(self._offer, cell))

    def _offer(self, cell: Cell) -> None:
        """Offer a cell one call of its other users.

        Other users' calls come at random, at the lowest priority, and add up to the planned traffic.
        """
        self.context.counts["offered"] += 1
        if channel := cell.take(Priority.INFORMATION.value, lambda cause: None):
            lasts_s = self._random.expovariate(1 / MEAN_CALL_S)
            self.context.after((lasts_s, lasts_s), channel.release)
        else:
            self.context.counts["blocked"] += 1
        self._offer_later(cell)
