"""A board's own settings, as a backup, a commissioning record or the board's card holds them."""

import json
import re
from collections.abc import Mapping
from datetime import datetime
from html.parser import HTMLParser
from pathlib import Path
from typing import Any, NamedTuple

from lineside_boards.boot import bundle
from lineside_boards.boot.home import HOME, Home
from lineside_boards.boot.slots import Slots
from lineside_boards.client.tester import Tester
from lineside_boards.maintenance import settings
from lineside_boards.maintenance.settings import Change
from lineside_boards.reading.errors import InputError, located, quoted
from lineside_boards.reading.text import MIB, read_text
from lineside_tools.bundles import building

FORMAT = 1
MAX_BYTES = 16 * MIB

_HOMES = ("", "lineside", "private/lineside", "var/lib/private/lineside", HOME)
"""Where a home is, below itself, a card's third partition, `/var/lib`, and a root file system."""
_SOURCES = (
    "give a file from lineside fleet backup or lineside selftest, or the folder where the card is mounted"
)


class Saved(NamedTuple):
    """What is known of a board that may no longer answer."""

    type: str | None
    serial: str
    address: int | None
    changes: list[Change]
    """From its bundle's board file to the one that it ran."""


def take(tester: Tester) -> dict[str, Any]:
    """Return a board's backup. A commissioning record has the same keys, and more."""
    return {
        "format": FORMAT,
        "date": datetime.now().astimezone().isoformat(timespec="seconds"),
        "about": tester.fetch("about"),
        "config": tester.text("config"),
        "bundled_config": tester.text("bundled-config"),
    }


def read(source: Path, its_bundle: Path | None = None) -> Saved:
    """Read any of them. A plain board file can be read too, with the bundle that its board ran."""
    base = its_bundle and bundle.read_files(building.read(its_bundle))[bundle.BOARD_FILE].decode(
        errors="replace"
    )
    with located(source):
        try:
            return _of_a_card(source) if source.is_dir() else _of_a_file(source, base or None)
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}; a card needs root") from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(f"is damaged, or is of another kind; {_SOURCES}") from None


def _of_a_card(folder: Path) -> Saved:
    """Nothing is written, since the card may be failing."""
    homes = (Home(folder / place) for place in _HOMES)
    home = next((each for each in homes if _has_files(each, inside=folder)), None)
    if home is None:
        raise InputError(
            f"holds no board's home; {_SOURCES}. A card has its home in the partition lineside-home"
        )
    if (setup := Slots(home).state().current) is None:
        raise InputError(
            "holds no settings: the board was blank, or both copies of its file boot are damaged"
        )
    changes = settings.differences(setup.base, setup.config)
    if (unit := home.unit()) is None:
        return Saved(settings.value_of(setup.config, ("board_type",)), "", None, changes)
    return Saved(unit.type, unit.serial, unit.address, changes)


def _has_files(home: Home, inside: Path) -> bool:
    """A link on the card may lead to this computer's own home."""
    is_inside = home.folder.resolve().is_relative_to(inside.resolve())
    names = ("boot", "boot.good", "unit", "unit.good")
    return is_inside and any((home.folder / name).is_file() for name in names)


def _of_a_file(path: Path, base: str | None) -> Saved:
    if path.suffix.lower() in (".img", ".xz", ".gz", ".zip") or path.is_block_device():
        raise InputError("is a disk or its image; mount its partition lineside-home, and give that folder")
    text = read_text(path, MAX_BYTES)
    if text.lstrip().startswith("{"):
        return _of_a_record(json.loads(text))
    if text.lstrip().startswith("<"):
        return _of_a_record(_record_in(text))
    if settings.value_of(text, ("format",)) is None:
        raise ValueError
    if base is None:
        raise InputError(
            "is a whole board file, which does not say which settings were the site's; "
            "give the bundle that the board ran with --bundle"
        )
    return Saved(settings.value_of(text, ("board_type",)), "", None, settings.differences(base, text))


def _of_a_record(record: Mapping[str, Any]) -> Saved:
    if record["format"] != FORMAT:
        raise InputError(f"format is {quoted(record['format'])}, but this release reads format {FORMAT}")
    about, config = record["about"], record["config"]
    if not config:
        raise InputError("holds no settings, since the board was blank")
    if "bundled_config" in record:
        changes = settings.differences(record["bundled_config"], config)
    else:
        changes = [_of_a_line(line, config) for line in record["local_settings"]]
    return Saved(str(about["type"]), str(about["serial"]), about.get("address"), changes)


def _of_a_line(line: str, config: str) -> Change:
    """A page, and a record of the first release, only list the changes. The values are in the board file."""
    name, _, values = line.partition(": ")
    if " -> " not in values:
        raise ValueError
    key = next((each for each in settings.keys_of(config) if ".".join(each) == name), tuple(name.split(".")))
    return Change(key, None, settings.value_of(config, key))


def _record_in(page: str) -> dict[str, Any]:
    """Read the commissioning record as a page. It is read by its headings, which no release may change."""
    if "</pre>" not in page:
        raise ValueError
    parser = _SectionParser()
    parser.feed(page)

    def texts(heading: str, tag: str) -> list[str]:
        return [text for each, text in parser.sections[heading] if each == tag]

    kind, serial = texts("", "title")[0].removeprefix("Commissioning record: ").split(" ", 1)
    lines = texts("Settings and calibration made on this board", "div")
    address = re.search(r" at address (\d+)$", "\n".join(texts("", "td")), re.MULTILINE)
    return {
        "format": FORMAT,
        "about": {"type": kind, "serial": serial, "address": address and int(address[1])},
        "config": "".join(texts("Board file", "pre")) if "Board file" in parser.sections else "",
        "local_settings": [line for line in lines if not line.startswith("None. ")],
    }


class _SectionParser(HTMLParser):
    """Collects a page's texts, each with its tag, under the heading that it follows."""

    def __init__(self) -> None:
        super().__init__()
        self.sections: dict[str, list[tuple[str, str]]] = {}
        self.heading = self.open_tag = ""

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.open_tag = tag

    def handle_endtag(self, tag: str) -> None:
        self.open_tag = ""

    def handle_data(self, data: str) -> None:
        if self.open_tag == "h2":
            self.heading = data.strip()
        elif self.open_tag:
            self.sections.setdefault(self.heading, []).append((self.open_tag, data))
