"""CBTC line files, format 1. docs/systems/cbtc/planning.md describes them."""

from pathlib import Path

from lineside_boards import catalogue
from lineside_boards.reading import InputError, read_toml, validate
from lineside_boards.reading.errors import located
from lineside_boards.warning import warn
from lineside_firmware.cbtc.line import Line
from lineside_hil.plants.absurdities import short_stretches

FORMAT = 1


def shipped_lines() -> dict[str, Path]:
    return catalogue.files_in(Path(__file__).parent / "lines")


def load_line(name: str | Path, folder: Path = Path()) -> Line:
    """Load a shipped line by name, or a file."""
    path = catalogue.locate("CBTC line", name, shipped_lines(), folder)
    with located(name):
        line = validate(Line, read_toml(path, FORMAT))
        if not line.track:
            raise InputError("track: is missing; a line needs at least one")
    stretches = ("track", "circuit", "zone", "cell", "limit", "gradient")
    for warning in short_stretches({key: getattr(line, key) for key in stretches}):
        warn(path, warning)
    return line
