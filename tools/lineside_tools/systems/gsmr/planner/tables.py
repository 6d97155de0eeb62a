"""A plan's summary as tables, for the terminal and the report alike."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from lineside_hil.simulation.result import Table
from lineside_hil.systems.gsmr.planning.drive_test import counted
from lineside_hil.systems.gsmr.planning.kilometres import worded


def tables(plan: dict[str, Any]) -> list[Table]:
    stops = {stop["site"]: (ring["name"], stop) for ring in plan["rings"] for stop in ring["sites"]}
    found = [
        Table("Line", ("figure", "value"), list(_figures(plan))),
        Table(
            "Sites",
            ("site", "km", "mast", "antennas", "traffic", "transceivers", "ring", "slots", "signalling slot"),
            [_site(site, *stops[site["name"]]) for site in plan["sites"]],
        ),
        Table(
            "Cells",
            ("cell", "site", "serves", "channels", "downlink", "neighbours", "blocking", "overlap with next"),
            [_cell(*pair) for pair in zip(plan["cells"], [*plan["overlaps"], None], strict=True)],
        ),
        Table(
            "Repeaters",
            ("repeater", "km", "site", "cell"),
            [(each["name"], worded(each["km"]), each["site"], each["cell"]) for each in plan["repeaters"]],
        ),
        Table(
            "Feeder cables", ("site", "repeaters at", "section", "drop"), list(map(_feeder, plan["feeders"]))
        ),
        Table("Materials", ("item", "quantity", "price", "cost"), list(map(_item, plan["materials"]))),
    ]
    return [table for table in found if table.rows]


def _figures(plan: dict[str, Any]) -> Iterator[tuple[str, str]]:
    coverage, trunks = plan["coverage"], plan["trunks"]
    yield "Extent", f"{_stretch((plan['from_km'], plan['to_km']))}, at {plan['speed_kmh']:g} km/h"
    yield (
        "Required level",
        f"{coverage['open_dbm']} dBm in the open, and {coverage['tunnel_dbm']} dBm in tunnel",
    )
    # Rounded down, so that a line with a gap never shows as whole.
    share = f"{coverage['covered_share'] * 1000 // 1 / 10:g} %"
    in_hand = f"{coverage['least_in_hand_db']:+g} dB at worst, after margins of {coverage['margins_db']:g} dB"
    yield "Covered", f"{share}; {in_hand}"
    yield "Needed overlap", f"{plan['needed_overlap_m']} m"
    yield (
        "Ring slots",
        ", ".join(f"{ring['name']} {ring['slots']}" for ring in plan["rings"]) + ", of 32 each",
    )
    yield "Trunk traffic", f"{trunks['traffic_e']:g} E, in {trunks['channels']} channels"
    for name in ("Asub", "A"):
        slots, links = (trunks[f"{name.lower()}_{key}"] for key in ("slots", "links"))
        yield f"{name} interface", f"{slots} slots, on {links} PCM link{'s' * (links > 1)}"
    if plan["cost"] is not None:
        without = f", without {', '.join(plan['unpriced'])}" if plan["unpriced"] else ""
        yield "Cost", f"{plan['cost']:,.2f} {plan['currency']}{without}"
    if driven := plan["drive_test"]:
        counts = Counter(each["verdict"] for each in driven)
        stretch = _stretch((driven[0]["from_km"], driven[-1]["from_km"] + 0.1))
        yield "Drive test", f"{counts['passed']} of {len(driven)} intervals pass, {stretch}"
        samples = plan["drive_test_samples"]
        if count := samples["without_position"]:
            yield "No position", f"{counted(count)} left out"
        if count := samples["without_measurement"]:
            yield "No measurement", f"{counted(count)} counted as no coverage"


def _site(site: dict[str, Any], ring: str, stop: dict[str, Any]) -> Sequence[str]:
    return (
        *(site["name"], worded(site["km"]), f"{site['height_m']:g} m", _listed(site["antennas"])),
        *(f"{site['traffic_e']:g} E", f"{site['transceivers']}+{site['spares']}", ring),
        *(f"{stop['traffic_slots'][0]} to {stop['traffic_slots'][-1]}", str(stop["signalling_slot"])),
    )


def _cell(cell: dict[str, Any], overlap: dict[str, Any] | None) -> Sequence[str]:
    return (
        *(cell["name"], cell["site"], _stretch(cell["serves_km"]) if cell["serves_km"] else "nowhere"),
        *(_listed(cell["channels"]), f"{_listed(cell['downlink_mhz'])} MHz", _listed(cell["neighbours"])),
        *(f"{100 * cell['blocking']:.2f} %", f"{overlap['length_m']} m" if overlap else ""),
    )


def _feeder(feeder: dict[str, Any]) -> Sequence[str]:
    at = f"{_listed(feeder['distances_m'])} m"
    return feeder["site"], at, f"{feeder['section_mm2']:g} mm2", f"{100 * feeder['drop']:.1f} %"


def _item(item: dict[str, Any]) -> Sequence[str]:
    money = ("no price", "") if item["price"] is None else (f"{item['price']:,.2f}", f"{item['cost']:,.2f}")
    return item["item"], f"{item['quantity']:.10g} {item['unit']}".strip(), *money


def _stretch(km: Sequence[float]) -> str:
    return " to ".join(map(worded, km))


def _listed(things: Iterable[object]) -> str:
    return " ".join(map(str, things))
