"""`lineside plan gsmr`: plans and judges a GSM-R line."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from lineside_hil.simulation.result import Table


def gsmr(
    line: Annotated[
        str,
        typer.Argument(metavar="[LINE]", help="A shipped GSM-R line's name, or a TOML, CSV or .xlsx file."),
    ] = "madrid-avila",
    traffic: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="The traffic of each profile.")
    ] = None,
    prices: Annotated[Path | None, typer.Option(metavar="F.csv", help="A price list.")] = None,
    drive_test: Annotated[
        Path | None, typer.Option(metavar="F.csv", help="Measured levels to judge.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write a report, with the level against distance.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the plan as JSON.")] = False,
) -> None:
    """Plan a GSM-R line. Whatever its file already gives is kept, and checked."""
    import json

    from lineside_boards import files
    from lineside_boards.reading import InputError
    from lineside_boards.reading.errors import located
    from lineside_hil.systems.gsmr.planning.coverage import Coverage
    from lineside_hil.systems.gsmr.planning.drive_test import read_drive_test
    from lineside_hil.systems.gsmr.planning.line_file import load_line
    from lineside_hil.systems.gsmr.planning.plan import Plan
    from lineside_tools import terminal
    from lineside_tools.systems.gsmr.planner.summary import summarise
    from lineside_tools.systems.gsmr.planner.tables import tables

    if report is not None:
        files.check_writable(report)
        if report.resolve() in (each.resolve() for each in (Path(line), traffic, prices, drive_test) if each):
            raise InputError(f"{report}: --report would overwrite a file that the plan is made from")
    loaded = load_line(line, traffic=traffic, prices=prices)
    with located(line):
        plan = Plan(loaded)
    driven = None
    if drive_test is not None:
        with terminal.progress(str(drive_test), None):
            driven = read_drive_test(drive_test, plan.track)
    coverage = Coverage(plan)
    with located(prices or line):
        summary = summarise(plan, coverage, driven)
    if report is not None:
        from lineside_hil.output.report import write_page
        from lineside_hil.simulation.result import Verdict
        from lineside_tools.systems.gsmr.planner.plots import plots

        checks = [
            Verdict(
                f"{each['rule']} ({each['requirement']}): {each['text']}",
                not each["problems"],
                "\n".join(each["problems"]),
            )
            for each in summary["rules"]
        ]
        with files.writing(report) as file:
            pictures = plots(plan, coverage, driven.intervals if driven else ())
            write_page(Path(line).stem, loaded.description, checks, tables(summary), pictures, file)
        terminal.note(f"Wrote {report}")
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _show(tables(summary), summary["rules"])
    raise typer.Exit(not summary["passed"])


def _show(tables: list["Table"], rules: list[dict[str, Any]]) -> None:
    from lineside_tools.terminal import aligned, say, say_finding

    for table in tables:
        say(table.title, "bold")
        for text in aligned(table.rows if table is tables[0] else [table.columns, *table.rows]):
            say(f"  {text}")
        say()
    for rule in rules:
        name = f"{rule['rule']} ({rule['requirement']})"
        for problem in rule["problems"]:
            say_finding("failed", f"{name}: {problem}")
        if not rule["problems"]:
            say_finding("ok", f"{name}: {rule['text']}")
