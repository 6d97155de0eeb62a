"""The sites and the cab radios. A simulation adds the line, its cells, and where each mobile is."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from lineside_boards.recorder.values import Value
from lineside_firmware.runtime import Phrase
from lineside_hal.ports import EventText
from lineside_tools.console.picture import KnownBoard, Picture, Unit, first, number
from lineside_tools.console.views import WIDTH, Scale, View

if TYPE_CHECKING:
    from lineside_hil.runners.by_hand import HandRig
    from lineside_tools.console.words import Words

CAB = "cab-radio"
SUPPLY, BATTERY, TRANSCEIVERS = "supply-transfer", "site-battery", "spare-transceiver"
RING, REPEATERS, REPORTER = "e1-ring", "repeater-alarms", "site-reporter"
LEAST_STEP = 70
_SITE_ALARMS = {
    "feeder": Phrase("The feeder has failed", "Fallo de la línea de 750 V"),
    "catenary": Phrase("The catenary's supply has failed", "Fallo de la alimentación de catenaria"),
    "on-battery": Phrase("The site is on its battery", "Emplazamiento en batería"),
    "battery-low": Phrase("The battery is low", "Batería baja"),
    "battery-weak": Phrase("The battery is weak", "Batería degradada"),
    "battery-unread": Phrase("The battery cannot be read", "Batería sin lectura"),
    "centre": Phrase("The operations centre does not answer", "El centro de operación no responde"),
}
"""The subjects of `site-alarm` that have a headline of their own."""


class Site(NamedTuple):
    """A radio site's board and its equipment."""

    board: KnownBoard
    supply: Unit | None
    battery: Unit | None
    ring: Unit | None
    equipment: dict[str, bool | None]
    """Whether each works."""
    spare_channel: float | None


class Mast(NamedTuple):
    """A site of a simulated line, at its place in the drawing."""

    name: str
    km: float
    x: float
    cells: dict[str, Value]
    """Whether each is on the air."""
    loss_db: Value


class Mobile(NamedTuple):
    """A simulated mobile, at its place in the drawing."""

    name: str
    x: float
    cell: Value


class Line(NamedTuple):
    """The drawing of a line."""

    sites: list[Site]
    cabs: list[Unit]
    masts: Sequence[Mast] = ()
    tunnels: Sequence[tuple[float, float]] = ()
    mobiles: Sequence[Mobile] = ()
    width: float = WIDTH


class Gsmr(View):
    """The console's view of GSM-R."""

    name = "gsmr"
    title = "GSM-R"
    controllers = frozenset({CAB, SUPPLY, BATTERY, TRANSCEIVERS, RING, REPEATERS, REPORTER})

    def draw(self, picture: Picture, part: str, units: Sequence[Unit]) -> Line:
        boards: dict[KnownBoard, list[Unit]] = {}
        for unit in (unit for unit in units if unit.type != CAB):
            boards.setdefault(unit.board, []).append(unit)
        line = Line(list(map(_site, boards.values())), [unit for unit in units if unit.type == CAB])
        if picture.scene is None:
            return line
        plan, names = picture.scene
        width = max(WIDTH, LEAST_STEP * len(plan.sites))
        ends = (plan.line.from_km, plan.line.to_km, plan.sites[0].km, plan.sites[-1].km)
        known = [km for km in ends if km is not None]
        along = Scale(min(known), max(known), 45, width - 45)
        masts = [
            Mast(
                site.name,
                site.km,
                along(site.km),
                {cell.name: picture.plant(f"{cell.name}.is_up") for cell in plan.cells_at[site.name]},
                picture.plant(f"{site.name}.loss_db"),
            )
            for site in plan.sites
        ]
        mobiles = [
            Mobile(name, along(number(picture.plant(f"{name}.km")) or 0), picture.plant(f"{name}.cell"))
            for name in names
        ]
        tunnels = [(along(each.from_km), along(each.to_km)) for each in plan.line.tunnel]
        return line._replace(masts=masts, tunnels=tunnels, mobiles=mobiles, width=width)

    def headline(self, name: str, text: EventText, words: "Words") -> str | None:
        title = _SITE_ALARMS.get(text.subject) if name == "site-alarm" else None
        return None if title is None else words(title)

    def scene(self, rig: "HandRig") -> tuple[Any, list[str]]:
        plant: Any = rig.plant
        return plant.plan, list(_mobiles(plant))

    def sample(self, rig: "HandRig") -> Mapping[str, Value]:
        plant: Any = rig.plant
        return {
            **{f"{name}.km": round(mobile.km, 2) for name, mobile in _mobiles(plant).items()},
            **{f"{name}.is_up": cell.is_up for name, cell in plant.network.cells.items()},
            **{f"{name}.loss_db": sum(site.losses_db) for name, site in plant.sites.items()},
        }


def _mobiles(plant: Any) -> dict[str, Any]:
    return {name: party.mobile for name, party in plant.network.directory.parties.items() if party.mobile}


def _site(units: Sequence[Unit]) -> Site:
    unit, spare = units[0], first(units, TRANSCEIVERS)
    contacts = [port.name for port in unit.board.about.ports if port.name.endswith("_ok")]
    equipment = {port.removesuffix("_ok").replace("_", "-"): unit.flag(port) for port in contacts}
    supply, battery, ring = (first(units, kind) for kind in (SUPPLY, BATTERY, RING))
    return Site(
        unit.board, supply, battery, ring, equipment, spare.number("spare_channel") if spare else None
    )


VIEW = Gsmr()
