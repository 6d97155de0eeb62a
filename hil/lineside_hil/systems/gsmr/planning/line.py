"""A GSM-R line as its user describes it. What it leaves out is planned, and what it gives is checked."""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import count, pairwise
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import quoted
from lineside_boards.reading.tables.units import folded
from lineside_firmware.runtime import Params
from lineside_hil.systems.gsmr.planning.budget import NEXT_REPEATER_M, Budget, Coverage, Terrain
from lineside_hil.systems.gsmr.planning.kilometres import MAX_KM, parse_km, worded

MAX_ENTRIES = {"site": 1000, "tunnel": 1000, "repeater": 2000, "cell": 2000}
MAX_TRAFFIC_E = 50
PORTAL_KM = 0.1
"""A site this near a portal has an antenna that looks into the tunnel."""

_TYPED = BeforeValidator(lambda value: parse_km(value) if isinstance(value, str) else value)
Km = Annotated[float, Field(ge=0, le=MAX_KM), _TYPED]
Name = Annotated[str, Field(min_length=1, max_length=60)]
Profile = Annotated[Name, AfterValidator(folded)]
"""Rows that spell one differently must still add up."""


def unused_names(prefix: str, taken: Collection[str | None]) -> Iterator[str]:
    return (name for number in count(1) if (name := f"{prefix}{number}") not in taken)


class Site(Params):
    """A base station and its mast."""

    name: Name
    """The site's name."""
    km: Km
    """The site's kilometre point. It must be in the open, or within 100 m of a portal."""
    height_m: float = Field(default=30, ge=5, le=200)
    """The height of the antennas on the mast."""
    antenna: Literal["x65", "x30"] = "x65"
    """The type of the mast's antennas. An `x30` has 4 dB more gain than an `x65`."""
    terrain: Terrain | None = None
    """The terrain around the site. If this is not set, the line's `terrain` applies."""
    power_dbm: float | None = Field(default=None, ge=0, le=60)
    """The transmitter's power. If this is not set, the budget's `power_dbm` applies."""
    traffic_e: float | None = Field(default=None, ge=0, le=MAX_TRAFFIC_E)
    """The traffic that is offered to the site, in erlangs. If neither this nor `profile` is set, the traffic
    is 1.22 E.
    """
    profile: Profile | None = None
    """The profile whose `traffic` rows give the site's traffic. Give this or `traffic_e`, but not both."""
    spares: int = Field(default=1, ge=0, le=8)
    """How many spare transceivers the site has."""
    ring: Name | None = None
    """The name of the site's E1 ring. The planner puts the sites that name none in rings of up to four, which
    it fills from the far end of the line.
    """
    cable_mm2: float | None = Field(default=None, ge=1, le=400)
    """The section of the cables that supply the site's repeaters. If this is not set, the planner takes the
    thinnest of 4, 6, 10, 16 and 25 mm² that keeps the voltage drop within 7 %.
    """

    @model_validator(mode="after")
    def _has_one_traffic(self) -> Self:
        if self.traffic_e is not None and self.profile is not None:
            raise ValueError("give traffic_e or profile, not both")
        return self


class Tunnel(Params):
    """A tunnel, from one portal to the other."""

    name: Name
    """The tunnel's name."""
    from_km: Km
    """The kilometre point of the first portal."""
    to_km: Km
    """The kilometre point of the second portal, which must be beyond the first."""
    loss_db_per_km: float = Field(default=15, ge=1, le=100)
    """How much the signal falls in each kilometre of the tunnel."""

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.to_km <= self.from_km:
            raise ValueError(f"to_km is {self.to_km:g}; allowed: beyond from_km, {self.from_km:g}")
        return self


class Repeater(Params):
    """A repeater, which a site feeds over a fibre."""

    name: Name
    """The repeater's name."""
    km: Km
    """The repeater's kilometre point."""
    site: Name | None = None
    """The site that feeds the repeater. If this is not set, it is the site of the repeater's `cell`, or else
    the nearest site.
    """
    cell: Name | None = None
    """The cell that the repeater transmits. If the file lists the site's cells and this is not set, it is the
    first of them.
    """


class Cell(Params):
    """A site's first cell is that of its own antennas."""

    name: Name
    """The cell's name."""
    site: Name
    """The site that the cell belongs to. A site's first cell is the one that its mast transmits."""
    channels: list[int] | None = Field(default=None, min_length=1, max_length=19)
    """The cell's channel numbers. If this is not set, the cell gets as many as its site's traffic needs. Each
    is the even channel whose nearest other user is furthest away.
    """
    neighbours: list[str] | None = None
    """The cells to which a call may be handed over. If this is not set, they are the next cell on each side.
    """


class Traffic(Params):
    """The calls of one kind of user."""

    profile: Profile
    """The name of the profile that this row belongs to."""
    users: float = Field(ge=0, le=10_000)
    """How many users of this kind a site serves."""
    calls_per_h: float = Field(ge=0, le=1000)
    """How many calls each user makes in an hour."""
    duration_s: float = Field(ge=0, le=86_400)
    """The mean length of a call."""


class Price(Params):
    """One row of a price list."""

    item: Name
    """An item that the planner counts, or the name of an item of your own."""
    price: float = Field(ge=0, le=1e12)
    """The price of one unit, in the line's `currency`."""
    per: Literal["site", "repeater", "km", "line"] | None = None
    """What an item of your own is counted by. An item that the planner counts must not have this key."""


class Route(Params):
    """What holds for the whole line."""

    from_km: Km | None = None
    """The kilometre point at which the line begins. If this is not set, it begins at the first site or
    portal.
    """
    to_km: Km | None = None
    """The kilometre point at which the line ends. If this is not set, it ends at the last site or portal."""
    speed_kmh: float = Field(default=350, gt=0, le=500)
    """The line's top speed, which decides how far the cells must overlap."""
    coverage: Coverage = "adif"
    """The required level. `adif` is -85 dBm in the open and -70 dBm in a tunnel. `voice` is -98 dBm. `etcs`
    is -95 dBm up to 220 km/h, and -92 dBm above that speed.
    """
    terrain: Terrain = "open"
    """The kind of terrain, for the Okumura-Hata model."""
    repeater_spacing_m: float = Field(default=1800, ge=200, le=int(NEXT_REPEATER_M))
    """The distance between the repeaters that the planner places. It uses a shorter one in a tunnel whose
    loss is too high for this distance.
    """
    currency: str = Field(default="EUR", max_length=10)
    """The currency of the prices."""


class Line(Route):
    """A whole line file."""

    description: str = ""
    """Free text, which the report shows."""
    budget: Budget = Field(default_factory=Budget)
    """The figures of the link budget."""
    site: list[Site] = Field(min_length=1, max_length=MAX_ENTRIES["site"])
    """The sites."""
    tunnel: list[Tunnel] = Field(default_factory=list, max_length=MAX_ENTRIES["tunnel"])
    """The tunnels, which must not overlap."""
    repeater: list[Repeater] = Field(default_factory=list, max_length=MAX_ENTRIES["repeater"])
    """The repeaters whose places you choose."""
    cell: list[Cell] = Field(default_factory=list, max_length=MAX_ENTRIES["cell"])
    """The cells that you define."""
    traffic: list[Traffic] = Field(default_factory=list)
    """The rows of the traffic profiles."""
    price: list[Price] = Field(default_factory=list)
    """The price list."""

    @property
    def ends_km(self) -> tuple[float, float]:
        """The two ends of the line. One that is not given is at the outermost site or portal."""
        places = [each.km for each in self.site]
        places += (km for each in self.tunnel for km in (each.from_km, each.to_km))
        return (
            min(places) if self.from_km is None else self.from_km,
            max(places) if self.to_km is None else self.to_km,
        )

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = {
            kind: [each.name for each in getattr(self, kind)]
            for kind in ("site", "tunnel", "repeater", "cell")
        }
        for kind, found in (names | {"price": [each.item for each in self.price]}).items():
            if twice := [name for name, times in Counter(found).items() if times > 1]:
                raise InputError(f"the {kind} {quoted(twice[0])} is given twice")
        names["profile"] = list(dict.fromkeys(each.profile for each in self.traffic))
        uses = [(site.name, "profile", site.profile) for site in self.site]
        uses += ((each.name, "site", each.site) for each in self.repeater)
        uses += ((each.name, "cell", each.cell) for each in self.repeater)
        uses += ((cell.name, "site", cell.site) for cell in self.cell)
        uses += ((cell.name, "cell", other) for cell in self.cell for other in cell.neighbours or ())
        for user, kind, name in uses:
            if name is not None and name not in names[kind]:
                raise InputError(f"{user}: {unknown(kind, name, names[kind])}")
        owners = {cell.name: cell.site for cell in self.cell}
        for each in self.repeater:
            if each.cell and each.site not in (None, owners[each.cell]):
                raise InputError(f"{each.name}: its cell, {each.cell}, is not at its site, {each.site}")
        return self

    @model_validator(mode="after")
    def _places_agree(self) -> Self:
        from_km, to_km = self.ends_km
        if to_km <= from_km:
            raise InputError(
                f"the line runs from {worded(from_km)} to {worded(to_km)}; give from_km and a larger to_km"
            )
        for first, second in pairwise(sorted(self.tunnel, key=lambda each: each.from_km)):
            if second.from_km < first.to_km:
                raise InputError(f"the tunnels {first.name} and {second.name} overlap")
        for one, other in pairwise(sorted(self.site, key=lambda each: each.km)):
            if one.km == other.km:
                raise InputError(f"the sites {one.name} and {other.name} are both at {worded(one.km)}")
        for tunnel in self.tunnel:
            for site in self.site:
                if tunnel.from_km + PORTAL_KM < site.km < tunnel.to_km - PORTAL_KM:
                    raise InputError(
                        f"{site.name} is inside {tunnel.name}; allowed: at a portal, or in the open"
                    )
        return self
