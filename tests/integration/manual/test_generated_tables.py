"""The manual's generated tables are fresh, and their generator says what a model really allows."""

import importlib
import sys

import pytest

from generate.__main__ import main
from generate.pages import DOCS, END, all_pages, with_fresh_tables
from generate.source import TableError

MODELS = '''
from enum import StrEnum
from typing import Annotated, Literal

from pydantic import Field

from lineside_firmware.runtime import Params


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"


class Placed(Params):
    at_m: Annotated[float, Field(ge=-10_000, le=1e6)] | None = None
    """Where it is: east | west,
    from the origin."""


class Lamp(Placed):
    """A lamp.

    This is for programmers.
    """

    watts: int = Field(gt=0, le=60)
    """Its power."""
    side: Side = Side.LEFT
    """Its side."""
    colours: list[Literal["red", "green"]] = Field(default_factory=lambda: ["red"], max_length=2)
    """What it shows."""


class Chip(Params):
    address: int = 0x48
    """Its address."""


class Bare(Placed):
    lit: bool = False


TYPES = {"lamp": Lamp}
'''


@pytest.fixture
def _lamps(tmp_path, monkeypatch):
    (tmp_path / "lamps.py").write_text(MODELS)
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("lamps")
    yield
    del sys.modules["lamps"]


def marked(request, table="stale\n"):
    return f"<!-- generated: {request} -->\n{table}{END}\n"


def rows(request):
    return [line for line in with_fresh_tables(marked(request)).splitlines() if line.startswith("|")][2:]


@pytest.mark.parametrize("page", all_pages(), ids=lambda page: str(page.relative_to(DOCS.parent)))
def test_no_table_is_stale(page):
    text = page.read_text(encoding="utf-8")
    assert with_fresh_tables(text) == text, "a generated table is stale; run `make docs`"


@pytest.mark.usefixtures("_lamps")
class TestGenerator:
    def test_a_key_has_its_default_its_bounds_and_its_docstring(self):
        assert rows("keys lamps:Lamp") == [
            "| `at_m` | not set | a number from \N{MINUS SIGN}10,000 to 1,000,000 "
            "| Where it is: east \\| west, from the origin. |",
            "| `watts` | required | a whole number above 0 and up to 60 | Its power. |",
            '| `side` | `"left"` | `"left"` or `"right"` | Its side. |',
            '| `colours` | `["red"]` | a list of up to 2 entries, each `"green"` or `"red"` '
            "| What it shows. |",
        ]

    def test_a_default_that_is_written_in_hex_is_shown_so(self):
        assert rows("keys lamps:Chip") == ["| `address` | `0x48` | a whole number | Its address. |"]

    def test_keys_can_be_chosen_or_left_out(self):
        _, watts, side, colours = rows("keys lamps:Lamp")
        assert rows("keys lamps:Lamp only=side,watts") == [side, watts]
        assert rows("keys lamps:Lamp without=lamps:Placed,side") == [watts, colours]

    def test_a_type_has_its_summary_and_then_its_keys(self):
        assert rows("types lamps:TYPES without=lamps:Placed,side,colours") == [
            "| `lamp` | | | | A lamp. |",
            "| | `watts` | required | a whole number above 0 and up to 60 | Its power. |",
        ]

    @pytest.mark.parametrize(
        ("page", "cause"),
        [
            (marked("keys lamps:Bare"), "lamps:Bare has no docstring under its field lit"),
            (marked("keys lamps:Lantern"), "cannot find lamps:Lantern"),
            (marked("keys lamps:Lamp without=wats"), "has no field wats"),
            (marked("keys lamps:Lamp with=watts"), "unexpected keyword argument 'with'"),
            (marked("key lamps:Lamp"), "no such kind of table; allowed: .*keys"),
            (f"<!-- generated: keys lamps:Lamp -->\nProse.\n{marked('keys lamps:Lamp')}", "must follow it"),
        ],
    )
    def test_a_table_that_cannot_be_made_is_refused_with_the_cause(self, page, cause):
        with pytest.raises(TableError, match=cause):
            with_fresh_tables(page)

    def test_the_command_rewrites_tables_and_nothing_else(self, tmp_path, capsys):
        good, bad = tmp_path / "good.md", tmp_path / "bad.md"
        good.write_text(f"Before.\n{marked('keys lamps:Lamp only=side')}After.\n")
        bad.write_text(marked("keys lamps:Bare"))
        assert main([str(bad), str(good)]) == 1
        assert f"error: {bad}: " in capsys.readouterr().err
        assert bad.read_text() == marked("keys lamps:Bare")
        lines = good.read_text().splitlines()
        assert (lines[0], lines[-1]) == ("Before.", "After.")
        assert "stale" not in lines
        assert rows("keys lamps:Lamp only=side")[0] in lines
