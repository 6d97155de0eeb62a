"""Decides who is asking, and whether they may. Every request passes here before it reaches a page."""

import hmac
import ipaddress
import secrets
import threading
import time
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple
from urllib.parse import urlsplit

from flask import Response, abort, request

from lineside_tools.console.users import Account, Users

IDLE_S = 12 * 3600
MAX_SESSIONS = 1000
ATTEMPTS, BARRED_S = 5, 60

HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Visitor(NamedTuple):
    """Whoever made a request."""

    name: str
    is_operator: bool
    token: str
    """A page sends it with each change. Another site's page cannot read it."""
    has_logged_in: bool = False


class _Session(NamedTuple):
    """One browser's login."""

    name: str
    password_hash: str
    token: str
    used_at: float


class _Failures(NamedTuple):
    """The wrong passwords that have come from one address."""

    attempts: int
    forgotten_at: float


class Guard:
    """The console's logins, and its checks of each request.

    With no users, and unless `needs_login`, whoever is at this computer is its operator.
    """

    def __init__(
        self, users: Users, local_user: str, host_names: Collection[str] = (), needs_login: bool = False
    ) -> None:
        self.refusals: Counter[str] = Counter()
        self.token = secrets.token_urlsafe(32)
        """For a visitor who has no session."""
        self._users, self._needs_login = users, needs_login
        self._local = Visitor(local_user, True, self.token)
        self._host_names = {"localhost", *(name.lower() for name in host_names)}
        self._sessions: dict[str, _Session] = {}
        self._failures: dict[str | None, _Failures] = {}
        self._changing = threading.Lock()
        # So that a crowd of guesses costs one hash's memory.
        self._one_guess = threading.Lock()

    def check_host(self) -> None:
        """Refuse a request for a host name that is not this console's.

        A page that has rebound its own name to this address still sends that name. An address is safe.
        """
        try:
            name = urlsplit(f"//{request.headers.get('Host', '')}").hostname or ""
            if name not in self._host_names:
                ipaddress.ip_address(name)
        except ValueError:
            self.refuse("host", 421, "this console does not go by that name; start it with --host-name")

    def check_change(self, token: str) -> None:
        origin, site = request.headers.get("Origin"), request.headers.get("Sec-Fetch-Site", "same-origin")
        is_ours = origin is None or origin.partition("://")[2].lower() == request.headers["Host"].lower()
        given = request.form.get("token", "").encode(errors="replace")
        if not (is_ours and site == "same-origin" and hmac.compare_digest(given, token.encode())):
            self.refuse("cross-site", 403, "the request is not from this console's own page; reload it")

    def visitor(self) -> Visitor | None:
        """Return who made this request, or None if they must log in.

        A user who is removed, or whose password changes, is logged out at once.
        """
        if (accounts := self._users.accounts()) is None:
            return None if self._needs_login else self._local
        key = request.cookies.get(self._cookie, "")
        session, now = self._sessions.get(key), time.monotonic()
        account = accounts.get(session.name) if session and now - session.used_at < IDLE_S else None
        if session is None or account is None or account.password_hash != session.password_hash:
            return None
        with self._changing:
            if key in self._sessions:
                self._sessions[key] = session._replace(used_at=now)
        return Visitor(session.name, account.role == "operator", session.token, has_logged_in=True)

    def authenticate(self, name: str, password: str) -> Account | None:
        with self._one_guess:
            now = time.monotonic()
            self._failures = {
                place: each for place, each in self._failures.items() if now < each.forgotten_at
            }
            count = self._failures.get(request.remote_addr, _Failures(0, 0)).attempts
            if count >= ATTEMPTS:
                self.refuse("barred", 429, f"too many wrong passwords; wait {BARRED_S} s")
            if (account := self._users.check(name, password)) is None:
                self.refusals["password"] += 1
                self._failures[request.remote_addr] = _Failures(count + 1, now + BARRED_S)
            return account

    def log_in(self, name: str, account: Account, response: Response) -> None:
        key = secrets.token_urlsafe(32)
        with self._changing:
            if len(self._sessions) >= MAX_SESSIONS:
                del self._sessions[min(self._sessions, key=lambda each: self._sessions[each].used_at)]
            self._sessions[key] = _Session(
                name, account.password_hash, secrets.token_urlsafe(32), time.monotonic()
            )
        is_secure = request.is_secure or request.headers.get("Origin", "").startswith("https:")
        response.set_cookie(self._cookie, key, httponly=True, samesite="Strict", secure=is_secure)

    def log_out(self, response: Response) -> None:
        with self._changing:
            self._sessions.pop(request.cookies.get(self._cookie, ""), None)
        response.delete_cookie(self._cookie)

    def refuse(self, why: str, status: int, text: str) -> None:
        self.refusals[why] += 1
        abort(status, text)

    @property
    def _cookie(self) -> str:
        """Return the name of the session's cookie. It holds the port, which browsers ignore for cookies."""
        return f"lineside-{request.environ['SERVER_PORT']}"
