"""What `lineside check` does with a band file."""

from pathlib import Path

from lineside_tools.commands.file_kinds import FileKind, ValidFile
from lineside_tools.systems.tren_tierra.planner.survey import Survey, load_survey


def check_band(file: str) -> ValidFile:
    load_survey(Path(file))
    return ValidFile("a valid band file; `lineside plan band` judges its plan", {"band": Path(file).stem})


FILE_KINDS = [FileKind(name="band", check=check_band, marks={"post", "overreach"}, keys=Survey.model_fields)]
