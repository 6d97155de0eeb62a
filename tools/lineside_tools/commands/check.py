from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from lineside_boards.board import Board
    from lineside_firmware.cbtc.line import Line


def check(
    file: Annotated[
        str,
        typer.Argument(
            metavar="FILE", help="A board, scenario, wiring, line or band file, or a shipped name."
        ),
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print the pin map as JSON.")] = False,
) -> None:
    """Validate a board file, a scenario, or a wiring, line or band file.

    For a board, print its pin map. For a CBTC line, print its routes.
    """
    import json

    from lineside_boards import board_file, catalogue
    from lineside_boards.reading import read_toml
    from lineside_boards.reading.errors import located
    from lineside_hil.bench.wiring_file import load_wiring
    from lineside_hil.scenario import load_scenario, shipped_scenarios
    from lineside_hil.systems.autopilot.planning.line import shipped_lines
    from lineside_hil.systems.autopilot.planning.plan import load_plan
    from lineside_hil.systems.cbtc import line_file
    from lineside_hil.systems.gsmr.planning import line_file as gsmr_file
    from lineside_hil.systems.gsmr.planning.plan import Plan
    from lineside_tools.band_plan.survey import load_survey
    from lineside_tools.terminal import aligned, note, say

    shipped = catalogue.shipped_boards() | shipped_scenarios() | shipped_lines() | line_file.shipped_lines()
    path = catalogue.locate("name", file, shipped | gsmr_file.shipped_lines())
    with located(file):
        keys = {"site": None} if gsmr_file.is_sheet(path) else read_toml(path, board_file.FORMAT)

    def plan_gsmr() -> None:
        line = gsmr_file.load_line(file)
        with located(file):
            Plan(line)

    if keys.keys() & {"track", "circuit", "zone"} and keys.keys().isdisjoint({"controllers", "system"}):
        _show_cbtc_line(file, path.stem, line_file.load_line(file), as_json)
        return
    # Each kind of file, the keys that mark it, how to load it, and what else there is to say.
    kinds: tuple[tuple[str, set[str], Callable[[], object], str], ...] = (
        ("scenario", {"system", "duration_s"}, lambda: load_scenario(file), ""),
        (
            "wiring",
            {"boards"},
            lambda: load_wiring(path),
            " file; `lineside sim` checks its ports against the scenario",
        ),
        ("line", {"site"}, plan_gsmr, " for GSM-R; `lineside plan gsmr` judges its plan"),
        ("line", {"station", "length_m"}, lambda: load_plan(file), ", on which a carpet can be laid"),
        (
            "band",
            {"post", "overreach"},
            lambda: load_survey(path),
            " file; `lineside plan band` judges its plan",
        ),
    )
    for kind, marks, load, remark in kinds:
        if keys.keys() & marks and "controllers" not in keys:
            load()
            say(json.dumps({kind: path.stem}) if as_json else f"{file}: a valid {kind}{remark}")
            return

    board = board_file.load_board(file)
    for warning in board.warnings():
        note(f"warning: {file}: {warning}")
    ports = _pin_map(board)
    devices = {name: device.place() for name, device in board.devices.items()}
    if as_json:
        print(json.dumps({"board": board.name, "devices": devices, "ports": ports}, indent=2))
        return
    say(f"{file}: a valid board, with the controllers {', '.join(board.controllers)}", "bold")
    pin_map: list[tuple[str, ...]] = []
    for p in ports:
        first, *others = _brief(p["pins"])
        pin_map.append(
            (p["port"], p["kind"], first, p["safe"], " ".join([*p["notes"], *_positions(p["header"])]))
        )
        pin_map += (("", "", pins, "", "") for pins in others)
    for header, rows in (
        (("device", "at"), list(devices.items())),
        (("port", "kind", "pins", "safe", "notes"), pin_map),
    ):
        for line in ["", *aligned([header, *rows])] if rows else ():
            say(line)


def _show_cbtc_line(file: str, name: str, line: "Line", as_json: bool) -> None:
    import json

    from lineside_firmware.cbtc.line.graph import LIE_NAMES
    from lineside_hil.systems.cbtc.radio_plan import Budget, clashes
    from lineside_tools.terminal import aligned, note, say

    graph = line.graph
    for clash in clashes(graph.line, Budget()):
        note(f"warning: {file}: {clash}")
    routes = {
        route.name: {graph.points[point].name: LIE_NAMES[lie] for point, lie in route.lies.items()}
        for route in line.routes.all
        if route.lies
    }
    if as_json:
        print(
            json.dumps({"line": name, "fingerprint": f"{line.fingerprint:08X}", "routes": routes}, indent=2)
        )
        return
    length_m = line.ends_m[1] - line.ends_m[0]
    say(
        f"{file}: a valid CBTC line of {length_m / 1000:g} km, with the fingerprint {line.fingerprint:08X}",
        "bold",
    )
    counts = {"stations": len(graph.stations)}
    counts |= {
        f"{key}s": len(getattr(line, key)) for key in ("zone", "point", "circuit", "signal", "balise", "cell")
    }
    say(", ".join(f"{key} {count}" for key, count in counts.items()))
    rows = [(route, ", ".join(map(" ".join, points.items()))) for route, points in routes.items()]
    for text in ["", *aligned([("route", "points"), *rows])] if rows else ():
        say(text)


def _pin_map(board: "Board") -> list[dict[str, Any]]:
    from lineside_boards.devices import HEADER_POSITIONS
    from lineside_hal.spec import LEVEL_OUTPUTS, Kind

    rows = []
    for name, spec in board.specs().items():
        wire = board.wires.get(name)
        options = wire.model_dump(exclude={"pin", "pins"}, exclude_defaults=True) if wire else {}
        notes = ["vital"] * spec.vital + [
            key if value is True else f"{key}={value}" for key, value in options.items()
        ]
        if spec.kind in LEVEL_OUTPUTS:
            safe = str(int(spec.safe) if isinstance(spec.safe, bool) else spec.safe).lower()
        else:
            at_rest = {Kind.HEARTBEAT: "still", Kind.MODEM_OUT: "silent", Kind.SAMPLES_OUT: "silent"}
            safe = at_rest.get(spec.kind, "")
        pins = wire.all_pins if wire else []
        header = [HEADER_POSITIONS[pin] for pin in pins if pin in HEADER_POSITIONS]
        rows.append(
            {
                "port": name,
                "kind": spec.kind.value,
                "pins": pins,
                "header": header,
                "safe": safe,
                "notes": notes,
            }
        )
    return rows


def _positions(header: list[int]) -> list[str]:
    return [f"(header pin {','.join(map(str, header))})"] if header else []


def _brief(pins: list[str]) -> list[str]:
    """A word takes a line for each ten pins of a device, which names the device once."""
    from itertools import groupby

    lines = []
    for device, group in groupby(pins, lambda pin: pin[: pin.rfind(".") + 1]):
        own = [pin.removeprefix(device) for pin in group]
        lines += [device + ",".join(own[at : at + 10]) for at in range(0, len(own), 10)]
    return lines or ["(no pin)"]
