"""What the pages and the changes share during one request."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from flask import abort, current_app, g, request

from lineside_boards.reading import InputError
from lineside_tools.console.forms import Form, form_of
from lineside_tools.console.guard import Guard, Visitor
from lineside_tools.console.phrases import LANGUAGES
from lineside_tools.console.picture import Picture, Unit
from lineside_tools.console.source import Source
from lineside_tools.console.views import View, all_views, installed_views
from lineside_tools.console.words import Words, words_for

if TYPE_CHECKING:
    from lineside_tools.console.real import Real
    from lineside_tools.console.simulation import Simulation


MAX_DRAWN = 400


@dataclass
class Console:
    """The parts of one running console."""

    source: Source
    guard: Guard
    simulation: "Simulation | None" = None
    real: "Real | None" = None
    """The source is one of these two."""
    commands: Counter[str] = field(default_factory=Counter)


def console() -> Console:
    found: Console = current_app.extensions["lineside"]
    return found


def visitor() -> Visitor:
    found: Visitor = g.visitor
    return found


def words() -> Words:
    if "words" not in g:
        browser = (tag[:2].lower() for tag in request.accept_languages.values())
        asked = (request.args.get("lang"), request.cookies.get("lang"), *browser)
        g.words = words_for(next((each for each in asked if each in LANGUAGES), "en"))
    found: Words = g.words
    return found


def looking_back() -> float | None:
    """Return the past time that this page asks for, or None for the present.

    Each page has its own time, so one user's looking back does not disturb another.
    """
    at, simulation = request.args.get("at", type=float), console().simulation
    if at is None or simulation is None or not math.isfinite(at):
        return None
    return min(max(0, at), simulation.now)


def views_in(picture: Picture) -> list[View]:
    """Return the views that have something to draw. That of the simulated system comes first."""
    boards = picture.boards.values()
    types = picture.once(
        "types", lambda: {fitted.type for each in boards for fitted in each.about.controllers}
    )
    system = picture.system
    views = (view for view in all_views().values() if types & set(view.controllers) or view.name == system)
    return sorted(views, key=lambda view: view.name != system)


class Drawn(NamedTuple):
    """One part of a view, ready for its template."""

    view: View
    parts: dict[str, list[Unit]]
    part: str
    drawing: Any = None
    forms: Sequence[Form] = ()
    troubled: Mapping[str, int] = {}
    """How many things have an alarm, in each part."""
    problem: str = ""
    """Why it cannot be drawn, if that is so."""


def draw(picture: Picture, name: str, part: str | None) -> Drawn:
    """Draw one part of a view. A board's odd settings or a faulty view may spoil it, but never the alarms."""
    if (view := all_views().get(name)) is None:
        abort(404, "there is no such view")
    if picture.system not in (None, name):
        picture = replace(picture, scene=None, scene_error=None)  # The scene is another view's.
    drawn = Drawn(view, parts={}, part="")
    try:
        parts = picture.once(
            f"parts of {name}", lambda: dict(sorted(view.parts(picture.units(view.controllers)).items()))
        )
        part = part if part is not None and part in parts else next(iter(parts), "")
        troubled = {each: view.count_troubled(picture, each, units) for each, units in parts.items()}
        drawn = Drawn(view, parts, part, troubled=troubled)
        if picture.scene_error is not None:
            return drawn._replace(problem=explain_failure(name, picture.scene_error))
        if (count := len({unit.board for unit in parts.get(part, ())})) > MAX_DRAWN:
            raise InputError(f"{count} boards are too many for one page; part them with telemetry.place")
        drawing = view.draw(picture, part, parts.get(part, []))
        return drawn._replace(drawing=drawing, forms=[form_of(each) for each in view.orders(drawing)])
    except Exception as error:
        return drawn._replace(problem=explain_failure(name, error))


def explain_failure(view_name: str, error: Exception) -> str:
    """Return why a view cannot be drawn. An error in the view's own code is put down to its plugin."""
    if isinstance(error, InputError):
        return str(error)
    return f"{installed_views()[view_name].plugin}: {error!r}"
