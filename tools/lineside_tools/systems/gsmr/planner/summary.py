"""A judged plan as plain data. It is the command's JSON, and the tables are made from it."""

from itertools import pairwise
from typing import Any

from lineside_firmware.gsmr.carriers import downlink_mhz, uplink_mhz
from lineside_hil.systems.gsmr.planning import budget, costs, drive_test, erlang, rings
from lineside_hil.systems.gsmr.planning.coverage import Coverage
from lineside_hil.systems.gsmr.planning.plan import Plan, PlannedCell
from lineside_hil.systems.gsmr.planning.rules import RULES


def summarise(plan: Plan, coverage: Coverage, driven: drive_test.DriveTest | None) -> dict[str, Any]:
    line = plan.line
    rules = [(*rule[:3], list(rule.broken(plan, coverage))) for rule in RULES]
    if driven is not None:
        text = "95 % of the samples in each 100 m have the required level"
        rules.append(("drive-test", "GR-21", text, driven.failures()))
    open_dbm, tunnel_dbm = budget.required_dbm(line.coverage, line.speed_kmh)
    return {
        "passed": not any(problems for *_, problems in rules),
        "rules": [
            dict(zip(("rule", "requirement", "text", "problems"), each, strict=True)) for each in rules
        ],
        "from_km": line.ends_km[0],
        "to_km": line.ends_km[1],
        "speed_kmh": line.speed_kmh,
        "coverage": {
            "open_dbm": open_dbm,
            "tunnel_dbm": tunnel_dbm,
            "margins_db": round(line.budget.margins_db, 1),
            "covered_share": round(float(coverage.is_covered.mean()), 6),
            "least_in_hand_db": round(float((coverage.best_dbm - plan.track.required_dbm).min()), 1),
            "gaps": [gap._asdict() for gap in coverage.gaps()],
        },
        "sites": [
            {
                "name": site.name,
                "km": site.km,
                "height_m": site.height_m,
                "antennas": [each.kind for each in plan.track.site_antennas(site)],
                "traffic_e": round(plan.traffic_e[site.name], 3),
                "transceivers": len(plan.carriers(site)),
                "spares": site.spares,
            }
            for site in plan.sites
        ],
        "cells": [_cell(plan, coverage, cell) for cell in plan.cells],
        "needed_overlap_m": round(budget.overlap_m(line.speed_kmh)),
        "overlaps": [_overlap(coverage, *pair) for pair in pairwise(plan.cells)],
        "repeaters": [
            {"name": each.name, "km": each.km, "site": cell.site.name, "cell": cell.name}
            for cell in plan.cells
            for each in sorted(cell.repeaters, key=lambda each: each.km)
        ],
        "feeders": [
            {
                "site": each.site.name,
                "repeaters": [repeater.name for repeater in each.repeaters],
                "distances_m": list(each.distances_m),
                "section_mm2": each.section_mm2,
                "drop": round(each.drop, 4),
            }
            for each in plan.feeders
        ],
        "rings": [_ring(ring) for ring in plan.rings],
        "trunks": rings.trunks(sum(plan.traffic_e.values()))._asdict(),
        **_costs(plan),
        "drive_test": driven and [each._asdict() | {"verdict": each.verdict} for each in driven.intervals],
        "drive_test_samples": driven and _samples(driven),
    }


def _samples(driven: drive_test.DriveTest) -> dict[str, int]:
    return {
        "judged": driven.judged,
        "without_position": driven.without_position,
        "without_measurement": driven.without_measurement,
    }


def _cell(plan: Plan, coverage: Coverage, cell: PlannedCell) -> dict[str, Any]:
    served_km = plan.track.km[coverage.served(cell)[0]]
    has = erlang.CHANNELS_PER_TRANSCEIVER * len(cell.channels)
    return {
        "name": cell.name,
        "site": cell.site.name,
        "serves_km": [float(served_km[0]), float(served_km[-1])] if len(served_km) else None,
        "channels": cell.channels,
        "uplink_mhz": list(map(uplink_mhz, cell.channels)),
        "downlink_mhz": list(map(downlink_mhz, cell.channels)),
        "neighbours": cell.neighbours,
        "needed_traffic_channels": cell.traffic_channels,
        "traffic_channels": has,
        "blocking": round(erlang.blocking(cell.traffic_e, has), 6),
    }


def _overlap(coverage: Coverage, one: PlannedCell, other: PlannedCell) -> dict[str, Any]:
    found = coverage.overlap(one, other)
    return {
        "cells": [one.name, other.name],
        "km": found and list(found),
        "length_m": found.length_m if found else 0,
    }


def _ring(ring: rings.Ring) -> dict[str, Any]:
    return {
        "name": ring.name,
        "slots": ring.slots,
        "sync_slot": rings.SYNC_SLOT,
        "control_slot": rings.CONTROL_SLOT,
        "sites": [stop._asdict() | {"traffic_slots": list(stop.traffic_slots)} for stop in ring.stops],
    }


def _costs(plan: Plan) -> dict[str, Any]:
    items = costs.bill(plan)
    return {
        "materials": [
            {
                "item": item.name,
                "quantity": float(item.quantity),
                "unit": item.unit,
                "price": None if item.price is None else float(item.price),
                "cost": None if item.cost is None else float(item.cost),
            }
            for item in items
        ],
        "currency": plan.line.currency,
        "cost": float(sum(item.cost or 0 for item in items)) if plan.line.price else None,
        "unpriced": [item.name for item in items if item.price is None],
    }
