"""A campaign's table of failure modes and their effects, as HTML, CSV and JUnit."""

import csv
from collections import Counter
from typing import TextIO

from lineside_boards.printing import as_text
from lineside_hil.campaign.outcome import Fmea, Outcome, Row
from lineside_hil.output import junit, report
from lineside_hil.simulation.result import Verdict

COLUMNS = ("item", "failure mode", "from_s", "class", "effect", "revealed by", "condition of use", "scenario")


def verdicts(fmea: Fmea) -> list[Verdict]:
    rows, count = fmea.rows, fmea.counts[Outcome.HAZARDOUS]
    bare = [row for row in rows if row.outcome is Outcome.HAZARDOUS and not row.condition]
    raised = [row for row in rows if row.raised]
    errors = [row for row in rows if row.outcome is Outcome.ERROR]
    hazards = f"{count} hazardous of {len(rows)} runs, {count - len(bare)} of them under a condition of use"
    return [
        Verdict("no hazard is outside the conditions of use", not bare, hazards),
        Verdict("no controller raises an exception", not raised, _first(raised, "none did")),
        Verdict("every run can be judged", not errors, _first(errors, "all could")),
    ]


def effect_of(row: Row) -> str:
    return row.effect + (f". A controller failed: {row.raised}" if row.raised else "")


def write_html(fmea: Fmea, file: TextIO) -> None:
    subject, order = fmea.plan.subject, list(Outcome)
    rows = sorted(fmea.rows, key=lambda row: (order.index(row.outcome), not row.fails))
    by_board: dict[str, Counter[Outcome]] = {}
    for row in fmea.rows:
        board = fmea.plan.board_of(row.case.faults[0]["target"]) if len(row.case.faults) == 1 else "pairs"
        by_board.setdefault(board, Counter())[row.outcome] += 1
    description = subject.keys.get("description", "")
    more = {"fmea": fmea, "rows": rows, "by_board": by_board, "effect_of": effect_of}
    report.write_page(
        f"FMEA of {subject.name}", description, verdicts(fmea), (), (), file, "fmea.html", **more
    )


def write_csv(fmea: Fmea, file: TextIO) -> None:
    """Write the FMEA as CSV, with the byte-order mark that makes Excel read it as UTF-8."""
    file.write("\ufeff")
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    for row in fmea.rows:
        items, modes = zip(*(each.label.split(": ", 1) for each in row.case.injections), strict=True)
        cells = (" + ".join(items), " + ".join(modes), row.when, row.outcome, effect_of(row), row.revealed_by)
        writer.writerow(map(as_text, (*cells, row.condition, row.reproducer)))


def write_junit(fmea: Fmea, file: TextIO) -> None:
    """Write the FMEA as JUnit XML.

    A hazard under a condition of use is skipped, so that it is neither hidden nor a pass.
    """
    cases = []
    for row in fmea.rows:
        problem = "error" if row.outcome is Outcome.ERROR else "failure" if row.fails else ""
        notes = [f"{row.outcome}: {effect_of(row)}", row.revealed_by, row.reproducer]
        notes += [f"condition of use {row.condition}"] * bool(row.condition)
        text = "; ".join(filter(None, notes))
        cases.append(
            junit.Case(f"{row.label} at {row.when} s", problem or "skipped" * bool(row.condition), text)
        )
    facts = {"seed": fmea.plan.seed, **{str(outcome): count for outcome, count in fmea.counts.items()}}
    junit.write_suite(fmea.plan.subject.name, fmea.wall_s, facts, cases, file)


def _first(rows: list[Row], otherwise: str) -> str:
    return (
        f"{len(rows)} in all. With {rows[0].label}: {rows[0].raised or rows[0].effect}" if rows else otherwise
    )
