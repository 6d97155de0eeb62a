"""The web application: its gate, its login, and what every template may use."""

from contextlib import suppress
from datetime import date, datetime
from typing import Any
from urllib.parse import urlencode

from flask import Flask, Response, g, make_response, redirect, render_template, request, url_for
from flask.typing import ResponseReturnValue
from jinja2 import ChoiceLoader, DictLoader, PackageLoader, StrictUndefined
from werkzeug.exceptions import HTTPException

from lineside_boards.reading import InputError
from lineside_boards.reading.errors import quoted
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_tools.console.changes import changes
from lineside_tools.console.context import Console, console, looking_back, words
from lineside_tools.console.guard import HEADERS
from lineside_tools.console.pages import pages
from lineside_tools.console.phrases import LANGUAGES, phrase_tables
from lineside_tools.console.views import installed_views

MAX_REQUEST_BYTES = 16 << 10
_KEPT = ("at", "inject")
"""These follow a user from page to page."""


def make_app(parts: Console) -> Flask:
    app = Flask(__name__)
    app.extensions["lineside"] = parts
    app.config["MAX_CONTENT_LENGTH"] = MAX_REQUEST_BYTES
    # Every system's view and phrases are read now, so that any warning about them is seen at the start.
    phrase_tables()
    views = {f"views/{name}.html": each.template for name, each in installed_views().items()}
    app.jinja_loader = ChoiceLoader([PackageLoader(__package__), DictLoader(views)])
    app.jinja_options = {
        "autoescape": True,
        "undefined": StrictUndefined,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    app.jinja_env.globals |= {"console": parts, "languages": LANGUAGES, "link": _link, "again": _again}
    app.jinja_env.globals |= {"clock": _clock, "words": words, "_": lambda *a, **k: words()(*a, **k)}
    app.before_request(_admit)
    app.after_request(_finish)
    for error in (HTTPException, InputError, RefusedError, OSError):
        app.register_error_handler(error, _explain)
    app.add_url_rule("/login", "login", _login, methods=["GET", "POST"])
    app.add_url_rule("/logout", "logout", _logout, methods=["POST"])
    app.register_blueprint(pages)
    app.register_blueprint(changes)
    return app


def _admit() -> ResponseReturnValue | None:
    guard, is_change = console().guard, request.method not in ("GET", "HEAD", "OPTIONS")
    guard.check_host()
    if request.endpoint == "static":
        return None
    g.visitor = visitor = None if request.endpoint == "login" else guard.visitor()
    if visitor is not None or request.endpoint == "login":
        if is_change:
            guard.check_change(visitor.token if visitor else guard.token)
        return None
    if request.endpoint == "pages.figures":
        # Prometheus cannot fill in a form.
        given = request.authorization
        if given and given.type == "basic" and guard.authenticate(given.username or "", given.password or ""):
            return None
        return "give a user's name and password", 401, {"WWW-Authenticate": 'Basic realm="Lineside"'}
    if is_change:
        guard.refuse("login", 401, "log in first")
    return redirect(url_for("login"))


def _finish(response: Response) -> Response:
    response.headers.update(HEADERS)
    if request.method == "POST" and request.endpoint != "login":
        response.mimetype = "text/plain"  # An answer may quote a board, and must never be read as markup.
    if request.args.get("lang") in LANGUAGES:
        response.set_cookie("lang", request.args["lang"], max_age=365 * 86_400, samesite="Lax")
    return response


def _explain(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return Response(error.description, error.code, mimetype="text/plain")
    status = 409 if isinstance(error, RefusedError) else 400 if isinstance(error, InputError) else 503
    return Response(str(error), status, mimetype="text/plain")


def _login() -> ResponseReturnValue:
    guard, source, name = console().guard, console().source, request.form.get("name", "").strip()
    if request.method != "POST":
        return redirect("/") if guard.visitor() else render_template("login.html", has_failed=False)
    account = guard.authenticate(name, request.form.get("password", ""))
    with source.lock, suppress(OSError):
        # A name that failed is not kept, since it is often a password in the wrong box.
        who, event = (name, "login") if account else ("", "login-failed")
        source.history.note("", source.now, who, event, f"from {quoted(request.remote_addr)}")
    if account is None:
        return render_template("login.html", has_failed=True), 401
    guard.log_in(name, account, response := make_response(redirect("/", 303)))
    return response


def _logout() -> Response:
    console().guard.log_out(response := make_response(""))
    return response


def _link(endpoint: str, **keys: Any) -> str:
    kept: dict[str, Any] = {
        key: request.args.get(key) for key in _KEPT if key != "at" or looking_back() is not None
    }
    return url_for(f"pages.{endpoint}", **kept | keys)


def _again(**keys: Any) -> str:
    """Return the address of this page, with those changes to its query."""
    query = {key: value for key, value in (request.args.to_dict() | keys).items() if value is not None}
    return f"{request.path}?{urlencode(query)}".rstrip("?")


def _clock(at: float, run: int) -> str:
    if run:
        return f"{words().number(at, 1)}\u00a0s"
    then = datetime.fromtimestamp(at)
    return then.strftime("%H:%M:%S" if then.date() == date.today() else "%Y-%m-%d %H:%M:%S")
