"""The sheet of sites: one row for each board, with its link and the settings that are its own."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from lineside_boards.client.tester import Tester
from lineside_boards.options.link import ADDRESSES, PORTS, Link, find_link
from lineside_boards.reading.errors import InputError, located, quoted, unknown
from lineside_boards.reading.table import Column, Row, read_table

MAX_SITES = 2000

_COLUMNS = (Column("name", ("nombre", "site", "puesto")), Column("link", ("enlace",)))
_OPTIONAL = (
    Column("address", ("dirección",)),
    Column("serial", ("serial number", "número de serie")),
    Column("pair", ("pareja",)),
)
_TABLES = ("controllers", "devices", "ports", "linux", "maintenance", "telemetry")
_TOP_KEYS = ("description", "period_ms", "overrun_ms", "watchdog_s")
_DOTTED = re.compile(r"[a-z_]{3,}(\.[\w-]+)+", re.ASCII | re.IGNORECASE)


@dataclass(frozen=True)
class Site:
    """One board of the sheet."""

    name: str
    link: Link
    address: int | None
    serial: str
    """The one that the board must have, if the sheet gives it."""
    pair: str
    row: Row = field(compare=False, repr=False)

    @property
    def settings(self) -> Mapping[str, str]:
        """The text of each cell that gives a setting, by its key."""
        own = {column.name for column in (*_COLUMNS, *_OPTIONAL)}
        return {key: text for key, text in self.row.cells.items() if text and key not in own}

    @cached_property
    def cable(self) -> str:
        """What only one conversation can use at a time: a whole bus, or one port of a computer."""
        if self.link.kind == "tcp":
            return f"tcp {self.link.place.lower()} {self.link.port or PORTS[0]}"
        is_a_path = self.link.kind == "serial" and os.path.lexists(self.link.place)
        return f"{self.link.kind} {os.path.realpath(self.link.place) if is_a_path else self.link.place}"

    def tester(self, wait_s: float, name: str = "") -> Tester:
        return Tester(self.link, self.address, wait_s, name)


def read_sites(path: Path) -> list[Site]:
    """Return every row's board. It names all the rows that are wrong, and not only the first."""
    sites: list[Site] = []
    problems: list[str] = []
    with located(path):
        rows = read_table(
            path,
            _COLUMNS,
            _OPTIONAL,
            max_rows=MAX_SITES,
            is_named_total=lambda row: bool(row.cells["link"]),
            open_column=_key_of,
        )
        for row in rows:
            try:
                _require_distinct(site := _site(row), sites)
                sites.append(site)
            except InputError as error:
                problems.append(f"line {row.line}: {error}")
        if problems or not sites:
            raise InputError("\n".join(problems[:20]) or "has no row under its header")
    return sites


def chosen(sites: Sequence[Site], names: Sequence[str]) -> list[Site]:
    """Return the sites that have those names, or all of them if there are no names."""
    known, wanted = [site.name.casefold() for site in sites], [name.casefold() for name in names]
    for name in names:
        if name.casefold() not in known:
            raise InputError(f"--only: {unknown('site', name, [site.name for site in sites])}")
    return [site for site in sites if not names or site.name.casefold() in wanted]


def _key_of(heading: str) -> str | None:
    """Return the setting that a heading names. One that is misspelt must not be passed over."""
    key = re.sub(r"\s*\.\s*", ".", heading).lower()
    if (key := re.sub(r"\s+", "_", key)) in _TOP_KEYS:
        return key
    if _DOTTED.fullmatch(key):
        if (table := key.partition(".")[0]) in _TABLES:
            return key
        raise InputError(f"the column {quoted(heading)} is no setting: {unknown('table', table, _TABLES)}")
    if difflib.get_close_matches(key[:60], _TOP_KEYS[1:], cutoff=0.8):
        raise unknown("column", heading, _TOP_KEYS)
    return None


def _site(row: Row) -> Site:
    cells = row.cells
    if missing := [column.name for column in _COLUMNS if not cells[column.name]]:
        raise InputError(f"the {missing[0]} is missing")
    address = None
    if cells["address"]:
        if (number := row.number("address")) not in ADDRESSES:
            raise InputError(f"address is {quoted(cells['address'])}; allowed: a whole number from 1 to 126")
        address = int(number)
    link = find_link(re.sub("^pty:", "pty:", cells["link"], flags=re.IGNORECASE))
    return Site(cells["name"], link, address, serial=cells["serial"], pair=cells["pair"], row=row)


def _require_distinct(site: Site, earlier: Sequence[Site]) -> None:
    cable = site.cable
    for other in earlier:
        where = f"{other.name} on line {other.row.line}"
        if other.name.casefold() == site.name.casefold():
            raise InputError(f"the name {quoted(site.name)} is on line {other.row.line} too")
        if other.cable != cable:
            continue
        if site.link.kind == "tcp" or (site.address is not None and site.address == other.address):
            raise InputError(f"{site.name} is the same board as {where}")
        if None in (site.address, other.address):
            raise InputError(f"{site.name} shares its link with {where}, so each needs an address")
