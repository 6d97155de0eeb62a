"""A new system brings its view, template and phrases. One that is broken never hides an alarm."""

import pytest

from lineside_boards.warning import warnings_to
from lineside_tools.console.views import all_views, installed_views
from testkit.tool_plugins import SIDING, add_siding  # noqa: F401

# ruff: noqa: F811

VIEW = (SIDING / "view.py").read_text()


@pytest.fixture
def warnings():
    with warnings_to((told := []).append):
        yield told


def with_an_alarm(page):
    """Cut the power of a board, which is an alarm whatever its controllers are."""
    board = next(iter(page.source.picture().boards))
    page.inject("fault power-off", board)
    page.step(1)
    return board


@pytest.mark.parametrize("shipped", [True, False], ids=["folder", "entry point"])
def test_its_view_is_drawn_beside_the_simulated_systems_in_both_languages(
    add_siding, simulated, warnings, shipped
):
    add_siding(shipped=shipped)
    page = simulated()
    assert page.client.get("/").location == "/view/tren-tierra"
    assert '<a href="/view/siding" >Siding</a>' in page.get("/")
    # The scene is Tren-Tierra's own, so this view gets none.
    assert page.text("/view/siding", "siding") == "Buffer stop: 1 None &lt;b&gt;Stop&lt;/b&gt;"
    assert page.text("/view/siding", "siding", lang="es").startswith("Topera: 1")
    assert "Apartadero" in page.get("/boards")
    assert warnings == []


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("view.py", "1 / 0", "its view.py is left out: ZeroDivisionError"),
        ("view.py", VIEW.replace("Siding()", "Siding"), "VIEW must be an instance"),
        ("view.py", VIEW.replace('"siding"', '"a/b"'), "a name of letters"),
        ("view.py", VIEW.replace('frozenset({"path-selector"})', '"ald"'), "a collection of strings"),
        ("view.py", VIEW.replace('"siding"', '"tren-tierra"'), "the plugin tren-tierra (lineside_tools"),
        ("view.py", VIEW.replace("path-selector", "path-selecter"), "did you mean 'path-selector'"),
        ("view.html", None, "there is no view.html"),
        ("phrases.toml", "[es", "its phrases.toml is left out: TOMLDecodeError"),
        ("phrases.toml", "[fr]", "found 'fr'; allowed: the tables en and es"),
        ("phrases.toml", "es.Siding = 1", "the translation of 'Siding' is not text"),
        (
            "phrases.toml",
            'es.Alarms = "Nada"',
            "'Alarms' in its phrases.toml is left out, since it is 'Alarmas'",
        ),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_or_clashing_file_is_named_at_the_start(add_siding, simulated, warnings, file, text, cause):
    add_siding({file: text})
    page = simulated()
    (warning,) = warnings
    assert warning.startswith("the plugin siding (siding): ")
    assert cause in warning
    shown = page.get("/view/tren-tierra", lang="es")
    assert ("Puesto 1" in shown, "<h2>Alarmas" in shown) == (True, True)


@pytest.mark.parametrize(
    ("file", "text", "cause"),
    [
        ("view.html", "{% if %}", "TemplateSyntaxError"),
        ("view.html", "{{ drawing.nonesuch }}", "UndefinedError"),
        ("view.py", f"{VIEW}Siding.draw = lambda *_: 1 / 0", "ZeroDivisionError"),
        ("view.py", f"{VIEW}Siding.parts = lambda *_: None", "AttributeError"),
        ("view.py", f"{VIEW}Siding.count_troubled = lambda *_: [][0]", "IndexError"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_view_that_fails_as_it_draws_is_named_beside_the_alarms(add_siding, simulated, file, text, cause):
    add_siding({file: text})
    page = simulated()
    with_an_alarm(page)
    assert f"the plugin siding (siding): {cause}" in page.text("/view/siding", "drawing")
    assert "Board offline" in page.text("/view/siding", "alarms")
    assert "cannot be drawn" not in page.get("/view/tren-tierra")


@pytest.mark.parametrize("method", ["scene", "places", "sample"])
def test_a_view_that_cannot_read_the_plant_does_not_stop_the_run(simulated, mocker, method):
    mocker.patch.object(all_views()["tren-tierra"], method, side_effect=ZeroDivisionError)
    page = simulated()
    with_an_alarm(page)
    assert (page.source.now, page.source.ended) == (1, "")
    assert "(lineside_tools.systems.tren_tierra): ZeroDivisionError" in page.text(within="drawing")
    assert "Board offline" in page.text(within="alarms")


def test_a_board_whose_controllers_have_no_view_shows_with_its_alarms(simulated, mocker):
    mocker.patch.dict(installed_views(), clear=True)
    page = simulated()
    board = with_an_alarm(page)
    assert page.client.get("/").location == "/boards"
    assert page.client.get("/view/tren-tierra").location == "/boards"
    assert f'href="/board?name={board}"' in page.get("/boards")
    assert "Board offline" in page.get("/board", name=board)
    assert "Board offline" in page.get("/alarms")
