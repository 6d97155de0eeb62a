"""The pictures of a GSM-R run."""

from collections.abc import Iterator

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Area, Diagram, Plot
from lineside_hil.simulation.trace import Trace
from lineside_hil.systems.gsmr.network.mobile import Mobile
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.site.equipped import EquippedSite

FLOOR_DBM = -120
_BUSY_GAP_NS = 600 * SECOND


def levels(plan: Plan, mobile: Mobile) -> Plot:
    track, samples = plan.track, mobile.samples
    from_km, to_km = sorted((samples[0].km, samples[-1].km))
    curves = {
        "its cell": [(each.km, min(0, max(FLOOR_DBM, each.level_dbm))) for each in samples],
        "sensitivity": [(km, plan.line.budget.cab_sensitivity_dbm) for km in (from_km, to_km)],
        "required": [(each.km, float(track.required_dbm[track.point(each.km)])) for each in samples],
    }
    stretches = ((max(each.from_km, from_km), min(each.to_km, to_km)) for each in track.tunnels)
    areas = [Area("tunnel", "#e4e7eb", each, (FLOOR_DBM, 0)) for each in stretches if each[0] < each[1]]
    marks = [(site.km, site.name) for site in plan.sites if from_km <= site.km <= to_km]
    return Plot(f"The level at {mobile.name}", "km", "dBm", curves, marks, areas)


def autonomy(site: EquippedSite) -> Plot:
    told, own = ([(each[0] / SECOND / 60, each[column]) for each in site.autonomies] for column in (1, 2))
    curves = {"as reported": told, "the battery's own": own}
    return Plot(f"Autonomy at {site.name}", "minutes of the run", "minutes left", curves)


def site_signals(site: EquippedSite, trace: Trace, end: Nanos) -> Iterator[Diagram]:
    """Yield the timing diagrams of one site.

    A run of hours gets a diagram for each spell in which the scenario does something.
    """
    ports = (
        "loads_on",
        "air_conditioning",
        "spare_channel",
        "main_e1_ok",
        "reverse_e1_ok",
        "use_reverse",
        "alarm",
    )
    signals = [*(f"{site.name}.{port}" for port in ports), f"centre.{site.name}"]
    spells = [[0, 0]]
    for at in (event.at for event in trace.events if event.source == "rig"):
        if at - spells[-1][1] > _BUSY_GAP_NS:
            spells.append([at - 10 * SECOND, at])
        spells[-1][1] = at
    for start, last in spells:
        yield Diagram(
            f"{site.name}, from {start / SECOND:g} s", signals, start, min(end, last + 100 * SECOND)
        )
