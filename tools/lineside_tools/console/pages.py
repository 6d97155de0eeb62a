"""What anyone who is let in may read. A page keeps itself live by fetching itself again."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

from flask import Blueprint, Response, abort, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue

from lineside_tools.console import export, metrics
from lineside_tools.console.context import console, draw, explain_failure, looking_back, views_in, words
from lineside_tools.console.forms import forms_on
from lineside_tools.console.picture import Picture
from lineside_tools.console.source import Source
from lineside_tools.console.words import Words

ROWS = 100
RECENT_EVENTS = 6

pages = Blueprint("pages", __name__)


@pages.get("/")
def home() -> ResponseReturnValue:
    with console().source.lock:
        views = views_in(console().source.picture())
    return redirect(url_for(".view", name=views[0].name) if views else url_for(".boards"))


@pages.get("/view/<name>")
def view(name: str) -> ResponseReturnValue:
    source, simulation = console().source, console().simulation
    with source.lock:
        picture = source.picture(looking_back())
        if simulation and name not in (each.name for each in views_in(picture)):
            return home()  # Another user has changed the scenario.
        drawn = draw(picture, name, request.args.get("part"))
        is_whole_run = picture.system == name and len(drawn.parts) < 2
        boards = None if is_whole_run else {unit.board.name for unit in drawn.parts.get(drawn.part, ())}
        recent = source.history.recent(RECENT_EVENTS, boards, looking_back())
        try:
            return _page("view.html", picture, drawn=drawn, recent=recent)
        except Exception as error:
            # The view's template may be at fault, so the page is made again without it.
            spoilt = drawn._replace(problem=explain_failure(name, error), forms=())
            return _page("view.html", picture, drawn=spoilt, recent=recent)


@pages.get("/boards")
def boards() -> ResponseReturnValue:
    with console().source.lock:
        picture, wanted = console().source.picture(looking_back()), request.args.get("find", "").casefold()
        found = [
            board
            for board in picture.boards.values()
            if wanted in f"{board.name} {board.about.type} {board.about.place or ''}".casefold()
        ]
        found.sort(key=lambda board: (board.is_live, board.name not in picture.active, board.name))
        presences = Counter(board.presence for board in picture.boards.values())
        return _page("boards.html", picture, presences=presences, **_paged(found))


@pages.get("/board")
def board() -> ResponseReturnValue:
    source, name = console().source, request.args.get("name", "")
    with source.lock:
        picture = source.picture(looking_back())
        recent = source.history.recent(RECENT_EVENTS, [name], looking_back())
        seen = picture.boards.get(name)
        forms = forms_on(seen) if seen else []
        page = _page("board.html", picture, name=name, board=seen, recent=recent, forms=forms)
        return page, 200 if seen else 404


@pages.get("/alarms")
def alarms() -> ResponseReturnValue:
    with console().source.lock:
        picture = console().source.picture(looking_back())
        return _page("alarms.html", picture, **_paged(list(picture.alarms)))


@pages.get("/history/<any(alarms, events):table>")
def history(table: str) -> ResponseReturnValue:
    source, before = console().source, request.args.get("before", type=int)
    if before is not None and not 0 <= before < 2**63:
        abort(400, "there is no such row")
    with source.lock:
        read = source.history.alarms if table == "alarms" else source.history.events
        rows = read(ROWS + 1, before, request.args.get("board"))
        keys = {"rows": rows[:ROWS], "has_older": len(rows) > ROWS, "runs": source.history.runs()}
        return _page("history.html", source.picture(looking_back()), table=table, **keys)


@pages.get("/history/<any(alarms, events):table>.csv")
def as_csv(table: str) -> Response:
    write: Callable[[Source, str | None, Words], Iterator[str]] = getattr(export, table)
    saved_as = f"attachment; filename={table}-{time.strftime('%Y%m%d-%H%M%S')}.csv"
    rows = write(console().source, request.args.get("board"), words())
    return Response(rows, mimetype="text/csv", headers={"Content-Disposition": saved_as})


@pages.get("/metrics")
def figures() -> Response:
    text = metrics.exposition(console().source, console().guard, console().commands)
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")


def _paged(rows: list[Any]) -> dict[str, Any]:
    count = max(1, -(-len(rows) // ROWS))
    number = min(max(1, request.args.get("page", 1, type=int)), count)
    return {"rows": rows[(number - 1) * ROWS : number * ROWS], "page": number, "pages": count}


def _page(template: str, picture: Picture, **keys: Any) -> str:
    if simulation := console().simulation:
        from lineside_tools.console.stimuli import keys_of

        kinds = simulation.rig.kinds
        section, _, kind = request.args.get("inject", "").partition(" ")
        if kind not in kinds.get(section, ()):
            section, kind = "fault", next(iter(kinds["fault"]))
        form = {"section": section, "kind": kind, "fields": list(keys_of(kinds[section][kind]))}
        keys["inject"] = form | {"kinds": kinds, "targets": simulation.targets(section, kind)}
    return render_template(template, picture=picture, views=views_in(picture), at=looking_back(), **keys)
