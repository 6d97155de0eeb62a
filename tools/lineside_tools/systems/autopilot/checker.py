"""What `lineside check` does with a line file of the automatic pilot."""

from pathlib import Path

from lineside_hil.systems.autopilot.planning.line import Line, shipped_lines
from lineside_hil.systems.autopilot.planning.plan import load_plan
from lineside_tools.commands.file_kinds import FileKind, ValidFile


def check_line(file: str) -> ValidFile:
    load_plan(file)
    return ValidFile("a valid line, on which a carpet can be laid", {"line": Path(file).stem})


FILE_KINDS = [
    FileKind(
        name="automatic pilot line",
        check=check_line,
        marks={"station", "length_m"},
        keys=Line.model_fields,
        shipped=shipped_lines(),
    )
]
