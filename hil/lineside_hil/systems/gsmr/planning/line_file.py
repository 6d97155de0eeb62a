"""GSM-R line files, format 1. docs/systems/gsmr/planning.md describes them."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from lineside_boards import catalogue
from lineside_boards.reading import read_toml, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.reading.table import SUFFIXES
from lineside_boards.warning import warn
from lineside_hil.plants.absurdities import too_short
from lineside_hil.systems.gsmr.planning import sheets
from lineside_hil.systems.gsmr.planning.line import Line

FORMAT = 1
REFERENCE = "madrid-avila"


def shipped_lines() -> dict[str, Path]:
    return catalogue.files_in(Path(__file__).parent.parent / "lines")


def is_sheet(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def load_line(
    name: str | Path, folder: Path = Path(), *, traffic: Path | None = None, prices: Path | None = None
) -> Line:
    """Load a shipped line, a TOML file or a sheet.

    The sheets `traffic` and `prices` replace the line's own.
    """
    path = catalogue.locate("GSM-R line", name, shipped_lines(), folder)
    with located(name):
        keys = sheets.read_line(path) if is_sheet(path) else read_toml(path, FORMAT)
    if traffic is not None:
        with located(traffic):
            keys["traffic"] = sheets.read_traffic(traffic)
    if prices is not None:
        with located(prices):
            keys["price"] = sheets.read_prices(prices, str(keys.get("currency", "")))
    with located(name):
        line = validate(Line, keys)
    for profile in sorted({each.profile for each in line.traffic} - {site.profile for site in line.site}):
        warn(traffic or name, f"no site has the profile {quoted(profile)}")
    for warning in _absurdities(line):
        warn(path, warning)
    return line


def _absurdities(line: Line) -> Iterator[str]:
    for tunnel in line.tunnel:
        yield from too_short(f"the tunnel {tunnel.name}", 1000 * (tunnel.to_km - tunnel.from_km))
    for one, other in pairwise(sorted(line.site, key=lambda site: site.km)):
        yield from too_short(f"the track from {one.name} to {other.name}", 1000 * (other.km - one.km))
