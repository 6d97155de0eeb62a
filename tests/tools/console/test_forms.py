"""A form reaches the unit that it stands beside, and no other."""

import re

import pytest

from lineside_tools.console.forms import Order
from lineside_tools.console.views import all_views
from testkit.pumps import ObedientPump, fit_controllers

SCENARIO = """
format = 1
based_on = "one-post"
fidelity = "event"
added_board = [{ name = "east", board = "pumps.toml" }, { name = "west", board = "pumps.toml" }]
"""


@pytest.fixture
def page(simulated, tmp_path, monkeypatch):
    (tmp_path / "pumps.toml").write_text(fit_controllers(monkeypatch, ObedientPump, ObedientPump))
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    visit = simulated(tmp_path / "scenario.toml")
    visit.step(1)
    return visit


def obeyed(page):
    events = page.source.rig.world.trace.events
    return [(each.source, each.text) for each in events if each.name == "command-done"]


def test_a_boards_page_has_a_form_for_each_of_two_like_controllers(page):
    html = page.get("/board", name="west")
    assert re.findall('name="verb" value="(.*?)"', html) == ["p0: run", "p1: run"]
    assert 'placeholder="1 … 9"' in html
    assert page.do("/board/command", name="west", verb="p1: run", word="") == "p1: run: it runs at 5"
    assert "too many" in page.post("/board/command", name="west", verb="p0: run", word=["1", "2"]).text
    page.do("/board/command", name="east", verb="p0: run", word="7")
    assert obeyed(page) == [("west", "p1: run: it runs at 5"), ("east", "p0: run 7: it runs at 7")]
    assert page.source.command("west", "run 2", "ana") == "p0: it runs at 2\np1: refused: it already runs"


def test_a_views_like_forms_go_to_their_own_boards(page, monkeypatch):
    view = all_views()["tren-tierra"]
    units = page.source.picture().units({"pump0"})
    monkeypatch.setattr(view, "orders", lambda drawing: [Order(unit, ["run"]) for unit in units])
    html = page.get("/view/tren-tierra")
    assert len(set(re.findall('<form id="(order.*?)"', html))) == 4
    assert "<strong>west, p1</strong>" in html
    form = {"part": re.search('name="part" value="(.*?)"', html)[1], "verb": "p0: run", "word": "3"}
    assert "several boards" in page.post("/view/tren-tierra/command", **form).text
    page.do("/view/tren-tierra/command", board="west", **form)
    assert obeyed(page) == [("west", "p0: run 3: it runs at 3")]
