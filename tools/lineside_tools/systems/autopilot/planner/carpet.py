"""`lineside plan carpet`: the segments and tone zones of a line."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from lineside_hil.systems.autopilot.planning.plan import Plan, Programme


def carpet(
    line: Annotated[
        str, typer.Argument(metavar="[LINE]", help="A shipped line's name, or a TOML file.")
    ] = "six-stations",
    schedule: Annotated[
        Path | None, typer.Option("--csv", metavar="F.csv", help="Write every segment, for those who lay it.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the whole plan as JSON.")] = False,
) -> None:
    """Work out the segments and tone zones to lay along a line."""
    import json

    from lineside_boards.reading import InputError
    from lineside_hil.systems.autopilot.planning.plan import load_plan
    from lineside_tools import terminal

    plan = _as_laid(load_plan(line))
    if schedule is not None:
        if schedule.resolve() == Path(line).resolve():
            raise InputError(f"{schedule}: --csv would overwrite the line")
        _write_schedule(plan, schedule)
        terminal.note(f"Wrote {schedule}")
    if as_json:
        print(json.dumps(plan, indent=2))
    else:
        _show(plan)


def _as_laid(plan: "Plan") -> dict[str, Any]:
    """Return the plan as plain data, with places on the track to the millimetre."""
    from itertools import pairwise

    from lineside_hil.systems.autopilot.planning.line import PICKUP_M

    def laid(at_m: float) -> float:
        return round(at_m - PICKUP_M, 3)

    def cable(name: str, programme: "Programme") -> dict[str, Any]:
        crossings_m = list(map(laid, programme.crossings_m))
        return {
            "name": name,
            "from_m": crossings_m[0],
            "to_m": crossings_m[-1],
            "zones": [
                {"tone": z.tone, "from_m": laid(z.from_m), "to_m": laid(z.to_m)} for z in programme.zones
            ],
            "segments_m": [round(end_m - start_m, 3) for start_m, end_m in pairwise(crossings_m)],
        }

    signals = [
        cable(each.signal.name, each.programme)
        | {
            "stop_m": laid(each.stop_m),
            "dead_m": laid(each.dead_m),
            "needed_overlap_m": round(each.needed_overlap_m, 1),
        }
        for each in plan.approaches
    ]
    return {
        "pickup_behind_cab_m": PICKUP_M,
        "running": cable("running", plan.running),
        "signals": signals,
        "needed_overrun_m": round(plan.needed_overrun_m, 1),
    }


def _show(plan: dict[str, Any]) -> None:
    from lineside_firmware.autopilot.chronometry.programme import SEGMENT_S
    from lineside_firmware.blocks import KMH
    from lineside_tools.terminal import aligned, say

    say(f"Places are on the track, under the pickups: {plan['pickup_behind_cab_m']} m behind the cab.")
    for cable in (plan["running"], *plan["signals"]):
        lengths_m = cable["segments_m"]
        title = f"The cable of signal {cable['name']}" if "stop_m" in cable else "The running cable"
        say()
        say(f"{title}, from {cable['from_m']:.1f} to {cable['to_m']:.1f} m", "bold")
        span, top_kmh = f"{min(lengths_m):.2f} to {max(lengths_m):.2f} m", max(lengths_m) / SEGMENT_S / KMH
        say(f"  {len(lengths_m)} segments, of {span} (up to {top_kmh:.0f} km/h)")
        if "stop_m" in cable:
            say(f"  At stop, it has no ZR, and no carrier beyond {cable['dead_m']:.1f} m")
            say(f"  The signal needs an overlap of {cable['needed_overlap_m']:.0f} m")
        zones = [(zone["tone"], f"{zone['from_m']:7.1f}", f"{zone['to_m']:7.1f}") for zone in cable["zones"]]
        for row in aligned([("tone", " from_m", "   to_m"), *zones]):
            say(f"  {row}")
    say()
    say(f"The last station needs {plan['needed_overrun_m']:.0f} m of track beyond it.")


def _write_schedule(plan: dict[str, Any], path: Path) -> None:
    import csv

    from lineside_boards import files
    from lineside_boards.printing import as_text

    with files.replacing(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(("cable", "segment", "from_m", "length_m", "tones"))
        for cable in (plan["running"], *plan["signals"]):
            at_m = cable["from_m"]
            for number, length_m in enumerate(cable["segments_m"], 1):
                tones = sorted(
                    z["tone"] for z in cable["zones"] if z["from_m"] <= at_m + length_m / 2 < z["to_m"]
                )
                writer.writerow(
                    (
                        as_text(cable["name"]),
                        number,
                        f"{at_m:.3f}",
                        f"{length_m:.3f}",
                        " ".join(tones),
                    )
                )
                at_m += length_m
