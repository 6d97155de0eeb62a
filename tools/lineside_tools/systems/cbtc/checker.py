"""What `lineside check` does with a CBTC line: it counts its parts and lists its routes."""

from pathlib import Path

from lineside_boards.warning import warn
from lineside_firmware.cbtc.line import Line
from lineside_hil.systems.cbtc.line_file import load_line, shipped_lines
from lineside_hil.systems.cbtc.radio_plan import Budget, clashes
from lineside_tools.commands.file_kinds import FileKind, ValidFile
from lineside_tools.terminal import aligned

_COUNTED = ("zone", "point", "circuit", "signal", "balise", "cell")


def check_line(file: str) -> ValidFile:
    line = load_line(file)
    graph = line.graph
    for clash in clashes(graph.line, Budget()):
        warn(file, str(clash))
    routes = {
        route.name: {graph.points[point].name: lie.in_words for point, lie in route.lies.items()}
        for route in line.routes.all
        if route.lies
    }
    counts = {"stations": len(graph.stations)} | {f"{key}s": len(getattr(line, key)) for key in _COUNTED}
    details = [", ".join(f"{key} {count}" for key, count in counts.items())]
    if rows := [(route, ", ".join(map(" ".join, points.items()))) for route, points in routes.items()]:
        details += ["", *aligned([("route", "points"), *rows])]
    west_m, east_m = line.ends_m
    fingerprint = f"{line.fingerprint:08X}"
    return ValidFile(
        summary=f"a valid CBTC line of {(east_m - west_m) / 1000:g} km, with the fingerprint {fingerprint}",
        facts={"line": Path(file).stem, "fingerprint": fingerprint, "routes": routes},
        details=details,
    )


FILE_KINDS = [
    FileKind(
        name="CBTC line",
        check=check_line,
        marks={"track", "circuit", "zone"},
        keys=Line.model_fields,
        shipped=shipped_lines(),
    )
]
