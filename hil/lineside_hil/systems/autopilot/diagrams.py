"""Chooses the pictures that explain a train's run."""

from collections.abc import Iterator

from lineside_firmware.blocks.units import KMH
from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Diagram, Plot
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.journal import Journal
from lineside_hil.systems.autopilot.planning.line import Line

_PILOT = (
    "squelch",
    "am",
    "zr",
    "od",
    "og",
    "se",
    "braking",
    "rear_approach",
    "cst",
    "ec",
    "adp",
    "sd3",
    "permit",
    "line_enable",
)
_CML = ("front_squelch", "rear_squelch", "depot_wire", "vm", "limit_kmh", "permit", "line_enable")
_TRAIN = ("train.line", "train.cars_braking", "train.emergency_brake", "rl-a.rat", "train.doors")


def for_run(world: World, journal: Journal, line: Line) -> Iterator[Diagram | Plot]:
    run, signals, end = journal.run, world.trace.signals, world.scheduler.now
    if run:
        marks = [(place.at_m, place.name) for place in (*line.station, *line.signal)]
        marks += ((each.position_m, "emergency brake") for each in journal.applications[:5])
        marks += ((each.at_m + each.overlap_m, "danger") for each in line.signal if journal.applications)
        curves = {
            "train": [(at_m, speed_mps / KMH) for at_m, speed_mps, _ in run],
            "carpet": [(at_m, carpet_mps / KMH) for at_m, _, carpet_mps in run],
            "line's limit": [(at_m, line.limit_kmh(at_m)) for at_m, _, _ in run],
        }
        yield Plot("Speed against distance", "position of the cab (m)", "speed (km/h)", curves, marks)

    modes = {mode for _, mode in signals["rl-a.mode"].changes}
    chain = [f"safety.{port}" for port in _PILOT if modes & {"pa", "cmc"}]
    chain += (f"cml.{port}" for port in _CML if modes & {"cml", "cmr"})
    lanes = [name for name in (*chain, *_TRAIN) if name in signals]
    yield Diagram("The safety chain, over the whole run", ["rl-a.mode", *lanes], 0, end)

    def close_up(title: str, at: Nanos, before_s: int, after_s: int) -> Diagram:
        pulses = "safety.crossing" if modes & {"pa", "cmc"} else "cml.transmitter"
        return Diagram(
            title, [pulses, *lanes], max(0, at - before_s * SECOND), min(end, at + after_s * SECOND)
        )

    if journal.applications:
        yield close_up("The first emergency brake", journal.applications[0].at, 4, 2)
    elif journal.stops:
        yield close_up("The first stop, and the departure from it", journal.stops[0].at, 8, 24)
