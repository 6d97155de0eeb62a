"""`lineside sim`: runs a scenario and judges it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lineside_hil.simulation.result import Result


def sim(
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A shipped scenario's name, or a TOML file.")
    ] = "fixed-post-band",
    seed: Annotated[int | None, typer.Option(metavar="N", help="Use this seed, not the scenario's.")] = None,
    fidelity: Annotated[
        str | None, typer.Option(metavar="audio|event", help="Use this fidelity, not the scenario's.")
    ] = None,
    rig: Annotated[
        str, typer.Option(metavar="sim|kernel|bench", help="Simulate the boards, or run real ones.")
    ] = "sim",
    wiring: Annotated[Path | None, typer.Option(metavar="F", help="The bench rig's wiring file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="F.html", help="Write a report with diagrams.")
    ] = None,
    vcd: Annotated[Path | None, typer.Option(metavar="F", help="Write every signal as a VCD.")] = None,
    junit: Annotated[Path | None, typer.Option(metavar="F", help="Write the checks as JUnit XML.")] = None,
    list_only: Annotated[bool, typer.Option("--list", help="Name the shipped scenarios.")] = False,
) -> None:
    """Run a scenario on the simulated railway, and judge it."""
    import gc
    import importlib
    import json

    from lineside_boards import files
    from lineside_boards.reading import InputError
    from lineside_tools import terminal

    if list_only:
        _list(as_json)
        return
    outputs = {name: path for name, path in {"report": report, "vcd": vcd, "junit": junit}.items() if path}
    taken = {Path(scenario).resolve(): "the scenario"} if Path(scenario).is_file() else {}
    taken |= {wiring.resolve(): "the wiring file"} if wiring else {}
    for name, path in outputs.items():
        files.check_writable(path)
        if (other := taken.setdefault(path.resolve(), f"--{name}")) != f"--{name}":
            raise InputError(f"{path}: --{name} would overwrite {other}")

    # A trace is many small objects that all stay, so frequent collections find nothing.
    if rig == "sim":
        gc.set_threshold(50_000)
    result = _run(scenario, seed, fidelity, rig, wiring)
    for name, path in outputs.items():
        with files.writing(path) as file:
            importlib.import_module(f"lineside_hil.output.{name}").write(result, file)
    if as_json:
        print(json.dumps(result.to_json(), indent=2))
    else:
        _show(result)
        for path in outputs.values():
            terminal.note(f"Wrote {path}")
    raise typer.Exit(0 if result.passed else 1)


def _run(scenario: str, seed: int | None, fidelity: str | None, kind: str, wiring: Path | None) -> "Result":
    from lineside_boards.reading.errors import InputError, located
    from lineside_hil.rig import check_choice
    from lineside_hil.rigs.kernel import machine
    from lineside_hil.runners import in_kernel
    from lineside_hil.scenario import load_scenario
    from lineside_tools import terminal

    check_choice(kind, wiring)
    if kind != "sim" and fidelity == "event":
        raise InputError(f"the {kind} rig sends real samples, so it cannot use --fidelity event")
    # A mistake in the file is found here, without waiting for the machine to boot.
    boots = kind == "kernel" and not machine.inside()
    rig = load_scenario(scenario, seed=seed, fidelity=fidelity, rig="sim" if boots else kind, wiring=wiring)
    with rig, terminal.progress(rig.name, rig.duration_s) as done:
        if boots:
            with located(scenario):
                rig.require_fit_for_kernel()
            return in_kernel.run_scenario(scenario, seed, done, terminal.note)
        rig.run(progress=done)
    return rig.result()


def _list(as_json: bool) -> None:
    from lineside_hil.scenario import FORMAT, shipped_scenarios
    from lineside_tools.commands.boards import list_files

    list_files(shipped_scenarios(), FORMAT, as_json)


def _show(result: "Result") -> None:
    from lineside_hal.ports import SECOND
    from lineside_hil.scripting.checks import BOARD_EVENTS
    from lineside_tools.terminal import aligned, say, say_verdicts

    styles = {"fault": "yellow", "alarm": "red", "heard": "cyan", "exception": "bold red", "watchdog": "red"}
    say(f"{result.name}: {result.description}" if result.description else result.name, "bold")
    say()
    say("Timeline", "bold")
    lines = aligned(
        (
            f"{at / SECOND:8.2f} s",
            name.removesuffix("-ended") if source == "rig" and name not in BOARD_EVENTS else source,
            f"{name}: {text}" if name in BOARD_EVENTS else text,
        )
        for at, source, name, text in result.timeline
    )
    for event, line in zip(result.timeline, lines, strict=True):
        say(line, styles.get(event.name, ""))
    for table in result.tables:
        say()
        say(table.title, "bold")
        for line in aligned([table.columns, *table.rows]) if table.rows else ["empty"]:
            say(f"  {line}")
    say()
    say_verdicts(result.checks)
    say()
    failures, count = sum(not check.passed for check in result.checks), len(result.checks)
    rig = "" if result.rig == "sim" else f"{result.rig} rig, "
    verdict = f"FAILED: {failures} of {count} checks failed" if failures else f"PASSED: all {count} checks"
    say(
        f"{verdict}. {result.simulated_s:g} s simulated in {result.wall_s:.1f} s "
        f"({rig}{result.fidelity} fidelity, seed {result.seed}).",
        "bold green" if result.passed else "bold red",
    )
    if result.real_boards:
        say(f"Real boards: {', '.join(result.real_boards)}. Any other board was simulated.")
    say(f"trace_sha256 {result.trace_sha256}")
