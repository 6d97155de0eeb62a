"""The whole line, built from a scenario's keys."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import ClassVar

from lineside_boards import catalogue
from lineside_boards.board_file import load_board
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.result import Diagram, Plot, Table, Verdict
from lineside_hil.simulation.trace import Shape
from lineside_hil.simulation.world import World
from lineside_hil.system import Plant
from lineside_hil.systems.gsmr import diagrams, measures
from lineside_hil.systems.gsmr.cab import Cab
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.layout import Layout
from lineside_hil.systems.gsmr.network.network import Network
from lineside_hil.systems.gsmr.network.parties import Party
from lineside_hil.systems.gsmr.network.people import Person
from lineside_hil.systems.gsmr.planning.line_file import load_line
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.site.equipped import EquippedSite
from lineside_hil.systems.gsmr.site.sites import Site
from lineside_hil.systems.gsmr.standards import Stage


class Railway(Plant):
    EVENTS: ClassVar[Sequence[str]] = (
        *("connected", "released", "dropped", "call-failed", "forwarded", "held", "conference", "pre-empted"),
        *("handover", "handover-failed", "registered", "deregistered", "text-delivered"),
        *("group-started", "group-ended", "joined", "left", "talker", "modem-reset", "battery-flat"),
    )

    def __init__(self, world: World, layout: Layout) -> None:
        self._world, self._context = world, Context(world)
        self.quality = self._context.quality
        with located("line"):
            self.plan = Plan(load_line(layout.line, world.folder))
        self.network = network = Network(self._context, self.plan, layout)
        self.sites = self._build_sites(layout)
        self.equipped = [site for site in self.sites.values() if isinstance(site, EquippedSite)]
        self.cabs: dict[str, Cab] = {}
        self.people: dict[str, Person] = {}
        for number, train in enumerate(layout.train, 1):
            with located(f"train[{number}]"):
                (board := load_board(train.board, world.folder)).find(catalogue.controller("cab-radio"))
                self.cabs[train.name] = Cab(network, train, board)
        for number, handset in enumerate(layout.handset, 1):
            with located(f"handset[{number}]"):
                self.people[handset.name] = Person(network, network.add_mobile(handset, "staff"))
        for number, post in enumerate(layout.controller, 1):
            with located(f"controller[{number}]"):
                self.people[post.name] = Person(network, network.add_controller(post))
        self._mobiles = [party.mobile for party in network.directory.parties.values() if party.mobile]
        self._hearing = {
            name: world.trace.probe(f"{name}.hears", Shape.TEXT, "nobody")
            for name in network.directory.parties
        }
        self._context.on_log = partial(self._context.after, (0, 0), self._note_hearing)

    def event_sources(self) -> Iterable[str]:
        return ["network", *(f"{name}.modem" for name in self.cabs)]

    def invariants(self) -> Iterator[Verdict]:
        return measures.invariants(self.equipped, self._context.now)

    def service(self) -> Mapping[str, float]:
        seconds, sites = self._world.trace.seconds, [site.name for site in self.equipped]
        return {
            **{
                f"seconds in calls at {n}": seconds(f"{n}.hears", lambda x: x != "nobody")
                for n in self._hearing
            },
            **{f"seconds of supply at {n}": seconds(f"{n}.loads_on", lambda x: x != "none") for n in sites},
        }

    def metrics(self) -> Mapping[str, float | None]:
        metrics = measures.of_network(self._context, self._mobiles)
        return metrics | measures.of_sites(self.sites.values(), self.equipped, self._context.now)

    def tables(self) -> list[Table]:
        directory, tables = self.network.directory, [self.quality.table()] if self.cabs else []
        numbers = [
            (name, party.number, " ".join(n for n, holder in directory.functional.items() if holder is party))
            for name, party in directory.parties.items()
        ]
        tables.append(Table("Subscribers", ("name", "number", "functional number"), numbers))
        if self.equipped:
            alarms = [(site.name, name) for site in self.equipped for name in site.alarms_at_centre]
            tables.append(Table("Alarms at the centre", ("site", "alarm"), alarms))
        return tables

    def diagrams(self) -> Iterator[Plot | Diagram]:
        now = self._context.now
        yield from (diagrams.levels(self.plan, mobile) for mobile in self._mobiles if len(mobile.samples) > 1)
        for site in self.equipped:
            if len(site.autonomies) > 1:
                yield diagrams.autonomy(site)
            yield from diagrams.site_signals(site, self._world.trace, now)
        signals = [
            f"{name}.{signal}" for name in self.cabs for signal in ("cell", "hears", "radio.radio_state")
        ]
        if signals:
            yield Diagram("The trains", signals, 0, now)

    def _build_sites(self, layout: Layout) -> dict[str, Site]:
        entries = {site.name: site for site in self.plan.sites}
        with located("sites"):
            for name in layout.sites:
                if find("site", name, entries).spares != 1:
                    raise InputError(
                        f"{name} has {entries[name].spares} spares, but a site's board works with one"
                    )
        sites: dict[str, Site] = {}
        for name, entry in entries.items():
            if name not in layout.sites:
                sites[name] = Site(self.network, self.plan, entry)
                continue
            with located("site_board"):
                board = load_board(layout.site_board, self._world.folder)
                for controller in ("supply-transfer", "site-battery", "e1-ring"):
                    board.find(catalogue.controller(controller))
                sites[name] = EquippedSite(self.network, self.plan, entry, board)
        for ring in self.plan.rings:
            for site in (members := [sites[stop.site] for stop in ring.stops]):
                site.ring, site.cuts = members, members[0].cuts
            members[0].refresh_ring()
        return sites

    def _note_hearing(self) -> None:
        for name, party in self.network.directory.parties.items():
            self._hearing[name](_hears(party))


def _hears(party: Party) -> str:
    others = [leg.other for leg in party.legs if leg.other and leg.stage is leg.other.stage is Stage.ACTIVE]
    return (
        " ".join([*(leg.party.name for leg in others), *([str(party.joined)] if party.joined else [])])
        or "nobody"
    )
