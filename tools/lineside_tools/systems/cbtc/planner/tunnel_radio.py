"""`lineside plan tunnel-radio`: the radio of a CBTC line."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from lineside_firmware.cbtc.line import Graph
    from lineside_hil.systems.cbtc.radio_plan import Budget


def tunnel_radio(
    line: Annotated[
        str, typer.Argument(metavar="[LINE]", help="A shipped CBTC line's name, or a TOML file.")
    ] = "metro-18",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A figure of the budget, such as fading_db=18."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
) -> None:
    """Work out a CBTC line's radio: range, reuse of frequencies, antennas and video access points."""
    import json

    from lineside_boards.reading.toml import validate_settings
    from lineside_hil.systems.cbtc.line_file import load_line
    from lineside_hil.systems.cbtc.radio_plan import Budget

    budget = validate_settings(Budget, settings or ())
    plan = _plan(load_line(line).graph, budget)
    if as_json:
        print(json.dumps(plan, indent=2))
    else:
        _show(plan)
    raise typer.Exit(1 if plan["problems"] else 0)


def _plan(graph: "Graph", budget: "Budget") -> dict[str, Any]:
    import math

    from lineside_firmware.blocks import KMH
    from lineside_hil.systems.cbtc.radio_plan import clashes

    west_m, east_m = graph.line.ends_m
    cells = [
        cell.model_dump(include={"name", "from_m", "to_m", "frequencies", "code"})
        | {"antennas_m": [round(at_m) for at_m in budget.antennas_m(cell, graph.stock.length_m)]}
        for cell in graph.cells
    ]
    return {
        "length_m": east_m - west_m,
        "sensitivity_dbm": round(budget.ground_dbm, 1),
        "train_sensitivity_dbm": round(budget.train_dbm, 1),
        "range_m": round(budget.range_m),
        "train_to_ground_m": round(budget.reach_m(budget.ground_dbm)),
        "reuse_m": round(budget.reuse_m),
        "antennas": sum(len(cell["antennas_m"]) for cell in cells),
        "cells": cells,
        "video_range_m": budget.video_range_m,
        "video_access_points": math.ceil((east_m - west_m) / budget.video_range_m),
        "video_roaming_m": math.ceil(budget.roaming_s * graph.stock.max_kmh * KMH),
        "problems": [str(clash) for clash in clashes(graph.line, budget)],
    }


def _show(plan: dict[str, Any]) -> None:
    from lineside_tools.terminal import aligned, say, say_finding

    video = f"one every {plan['video_range_m']:g} m; a train runs {plan['video_roaming_m']} m while it roams"
    figures = [
        (
            "Sensitivity",
            f"{plan['sensitivity_dbm']:g} dBm, and {plan['train_sensitivity_dbm']:g} dBm on a train",
        ),
        ("Range", f"{plan['range_m']} m to a train, and {plan['train_to_ground_m']} m from it"),
        ("Reuse", f"{plan['reuse_m']} m between cells that share a frequency"),
        ("Antennas", f"{plan['antennas']} for {plan['length_m'] / 1000:g} km"),
        ("Video", f"{plan['video_access_points']} access points, {video}"),
    ]
    columns = ("name", "from_m", "to_m", "frequencies", "code", "antennas_m")
    rows = [
        [
            " ".join(map(str, value)) if isinstance(value, list) else f"{value}".removesuffix(".0")
            for value in row
        ]
        for row in ([cell[column] for column in columns] for cell in plan["cells"])
    ]
    for text in (*aligned(figures), "", *aligned([("cell", *columns[1:]), *rows]), ""):
        say(text)
    for problem in plan["problems"]:
        say_finding("failed", problem)
    if not plan["problems"]:
        say_finding("ok", "no frequency is reused too soon")
