"""What `lineside check` does with a GSM-R line, in TOML or as a sheet."""

from pathlib import Path

from lineside_boards.reading.errors import located
from lineside_boards.reading.table import SUFFIXES
from lineside_hil.systems.gsmr.planning.line import Line
from lineside_hil.systems.gsmr.planning.line_file import load_line, shipped_lines
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_tools.commands.file_kinds import FileKind, ValidFile


def check_line(file: str) -> ValidFile:
    line = load_line(file)
    with located(file):
        Plan(line)
    summary = "a valid line for GSM-R; `lineside plan gsmr` judges its plan"
    return ValidFile(summary, {"line": Path(file).stem})


FILE_KINDS = [
    FileKind(
        name="GSM-R line",
        check=check_line,
        marks={"site"},
        keys=Line.model_fields,
        suffixes=SUFFIXES,
        shipped=shipped_lines(),
    )
]
