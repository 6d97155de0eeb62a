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
    name: Name
    km: Km
    height_m: float = Field(default=30, ge=5, le=200)
    antenna: Literal["x65", "x30"] = "x65"
    terrain: Terrain | None = None
    power_dbm: float | None = Field(default=None, ge=0, le=60)
    traffic_e: float | None = Field(default=None, ge=0, le=MAX_TRAFFIC_E)
    profile: Profile | None = None
    spares: int = Field(default=1, ge=0, le=8)
    ring: Name | None = None
    cable_mm2: float | None = Field(default=None, ge=1, le=400)

    @model_validator(mode="after")
    def _has_one_traffic(self) -> Self:
        if self.traffic_e is not None and self.profile is not None:
            raise ValueError("give traffic_e or profile, not both")
        return self


class Tunnel(Params):
    name: Name
    from_km: Km
    to_km: Km
    loss_db_per_km: float = Field(default=15, ge=1, le=100)

    @model_validator(mode="after")
    def _has_length(self) -> Self:
        if self.to_km <= self.from_km:
            raise ValueError(f"to_km is {self.to_km:g}; allowed: beyond from_km, {self.from_km:g}")
        return self


class Repeater(Params):
    name: Name
    km: Km
    site: Name | None = None
    cell: Name | None = None


class Cell(Params):
    """A site's first cell is that of its own antennas."""

    name: Name
    site: Name
    channels: list[int] | None = Field(default=None, min_length=1, max_length=19)
    neighbours: list[str] | None = None


class Traffic(Params):
    profile: Profile
    users: float = Field(ge=0, le=10_000)
    calls_per_h: float = Field(ge=0, le=1000)
    duration_s: float = Field(ge=0, le=86_400)


class Price(Params):
    item: Name
    price: float = Field(ge=0, le=1e12)
    per: Literal["site", "repeater", "km", "line"] | None = None
    """For an item of the user's own."""


class Route(Params):
    """What holds for the whole line."""

    from_km: Km | None = None
    to_km: Km | None = None
    speed_kmh: float = Field(default=350, gt=0, le=500)
    coverage: Coverage = "adif"
    terrain: Terrain = "open"
    repeater_spacing_m: float = Field(default=1800, ge=200, le=int(NEXT_REPEATER_M))
    currency: str = Field(default="EUR", max_length=10)


class Line(Route):
    description: str = ""
    budget: Budget = Field(default_factory=Budget)
    site: list[Site] = Field(min_length=1, max_length=MAX_ENTRIES["site"])
    tunnel: list[Tunnel] = Field(default_factory=list, max_length=MAX_ENTRIES["tunnel"])
    repeater: list[Repeater] = Field(default_factory=list, max_length=MAX_ENTRIES["repeater"])
    cell: list[Cell] = Field(default_factory=list, max_length=MAX_ENTRIES["cell"])
    traffic: list[Traffic] = Field(default_factory=list)
    price: list[Price] = Field(default_factory=list)

    @property
    def ends_km(self) -> tuple[float, float]:
        """Where they are not given, the line ends at its outermost site or portal."""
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
