"""E1 rings and their time slots (GR-4), and the trunks behind the base station controller (GR-24)."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lineside_hil.systems.gsmr.planning import erlang
from lineside_hil.systems.gsmr.planning.line import Site, unused_names

MAX_SITES, SLOTS = 4, 32
SYNC_SLOT, CONTROL_SLOT = 0, 31
PCM_SLOTS = 30


class Stop(NamedTuple):
    """A site's place on a ring. Its slots are the same on the main E1 and the reverse one."""

    site: str
    traffic_slots: range
    signalling_slot: int


class Ring(NamedTuple):
    name: str
    stops: Sequence[Stop]

    @property
    def slots(self) -> int:
        return _slots([len(stop.traffic_slots) // 2 for stop in self.stops])


class Trunks(NamedTuple):
    traffic_e: float
    channels: int
    asub_slots: int
    asub_links: int
    a_slots: int
    a_links: int


def arrange(sites: Sequence[Site], transceivers: Mapping[str, int]) -> list[Ring]:
    """Arrange the sites in E1 rings.

    Sites that name no ring fill new ones from the far end, so that any room is next to the controller.
    """
    members: dict[str, list[str]] = {}
    groups: list[list[str]] = []
    for site in reversed(sites):
        if site.ring is not None:
            members.setdefault(site.ring, []).insert(0, site.name)
            continue
        joined = [site.name, *groups[0]] if groups else []
        if 0 < len(joined) <= MAX_SITES and _slots([transceivers[name] for name in joined]) <= SLOTS:
            groups[0] = joined
        else:
            groups.insert(0, [site.name])
    members |= zip(unused_names("A", set(members)), groups, strict=False)
    order = [site.name for site in sites]
    rings = [Ring(name, _stops(names, transceivers)) for name, names in members.items()]
    return sorted(rings, key=lambda ring: order.index(ring.stops[0].site))


def trunks(traffic_e: float) -> Trunks:
    """Return the trunks that the traffic needs on the Asub and A interfaces.

    Asub packs four calls in a slot. Both add one slot for maintenance and two for SS7, and Asub adds one for
    LAPD.
    """
    channels = erlang.channels_for(traffic_e, erlang.TRUNK_BLOCKING)
    asub, a = math.ceil(channels / 4) + 4, channels + 3
    return Trunks(
        round(traffic_e, 3), channels, asub, math.ceil(asub / PCM_SLOTS), a, math.ceil(a / PCM_SLOTS)
    )


def _slots(transceivers: Sequence[int]) -> int:
    return 2 * sum(transceivers) + len(transceivers) + len((SYNC_SLOT, CONTROL_SLOT))


def _stops(names: Sequence[str], transceivers: Mapping[str, int]) -> list[Stop]:
    stops, slot = [], SYNC_SLOT + 1
    for number, name in enumerate(names):
        stops.append(
            Stop(name, range(slot, slot + 2 * transceivers[name]), CONTROL_SLOT - len(names) + number)
        )
        slot += 2 * transceivers[name]
    return stops
