"""What the pages and the changes share during one request."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from flask import abort, current_app, g, request

from lineside_boards.reading import InputError
from lineside_tools.console.guard import Guard, Visitor
from lineside_tools.console.picture import Picture, Unit
from lineside_tools.console.source import Source
from lineside_tools.console.views import Order, View, all_views
from lineside_tools.console.words import LANGUAGES, Words, words_for

if TYPE_CHECKING:
    from lineside_tools.console.real import Real
    from lineside_tools.console.simulation import Simulation


MAX_DRAWN = 400


@dataclass
class Console:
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
    """Each page has its own time, so one user's looking back does not disturb another."""
    at, simulation = request.args.get("at", type=float), console().simulation
    if at is None or simulation is None or not math.isfinite(at):
        return None
    return min(max(0, at), simulation.now)


def views_in(picture: Picture) -> list[View]:
    boards = picture.boards.values()
    types = picture.once(
        "types", lambda: {fitted.type for each in boards for fitted in each.about.controllers}
    )
    system = simulation.rig.system if (simulation := console().simulation) else None
    return [view for view in all_views().values() if view.controllers & types or view.name == system]


class Drawn(NamedTuple):
    view: View
    parts: dict[str, list[Unit]]
    part: str
    drawing: Any = None
    orders: Sequence[Order] = ()
    problem: str = ""


def draw(picture: Picture, name: str, part: str | None) -> Drawn:
    """A board's odd settings may spoil its view, but never the alarms beside it."""
    if (view := all_views().get(name)) is None:
        abort(404, "there is no such view")
    parts = picture.once(name, lambda: dict(sorted(view.parts(picture.units(view.controllers)).items())))
    part = part if part is not None and part in parts else next(iter(parts), "")
    try:
        if (count := len({unit.board for unit in parts.get(part, ())})) > MAX_DRAWN:
            raise InputError(f"{count} boards are too many for one page; part them with telemetry.place")
        drawing = view.draw(picture, part, parts.get(part, []))
        return Drawn(view, parts, part, drawing, view.orders(drawing))
    except Exception as error:
        return Drawn(view, parts, part, problem=str(error) if isinstance(error, InputError) else repr(error))
