"""Serves the application until a signal."""

import signal
import socket
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cheroot import wsgi
from cheroot.ssl.builtin import BuiltinSSLAdapter
from flask import Flask

from lineside_boards.reading import InputError
from lineside_boards.telemetry.client import certificate_problem

PORTS = range(8135, 8151)
"""With no port given, it takes the first of these that is free."""


class _Tls(BuiltinSSLAdapter):
    """TLS whose handshake is left to the thread that serves the request."""

    def wrap(self, sock: socket.socket) -> tuple[Any, dict[str, str]]:
        """Wrap a socket without shaking hands.

        cheroot would shake hands in the one thread that accepts, where a silent client holds up all.
        """
        wrapped = self.context.wrap_socket(sock, server_side=True, do_handshake_on_connect=False)
        return wrapped, {"wsgi.url_scheme": "https", "HTTPS": "on"}


def bind(app: Flask, host: str, port: int | None, cert: Path | None, key: Path | None) -> wsgi.Server:
    try:
        adapter = _Tls(str(cert), str(key or cert), private_key_password="") if cert else None
    except (OSError, ValueError) as error:
        raise InputError(f"{cert}: {certificate_problem(error)}") from None
    for each in PORTS if port is None else [port]:
        server = wsgi.Server((host, each), app, numthreads=32, request_queue_size=64, shutdown_timeout=1)
        server.ssl_adapter, server.max_request_header_size = adapter, 32 << 10
        # A browser that hangs up, or speaks plain HTTP to TLS, is no news.
        server.error_log = _ignore  # type: ignore[method-assign]
        try:
            # cheroot's own error would bury the cause.
            family, *_, address = socket.getaddrinfo(host, each, type=socket.SOCK_STREAM)[0]
            socket.create_server(address, family=family).close()
            server.prepare()
            return server
        except (OSError, UnicodeError) as error:
            cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
    raise InputError(f"cannot listen on {host}, port {PORTS[0] if port is None else port}: {cause}")


def serve(server: wsgi.Server, ready: Callable[[], None]) -> None:
    stopped = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stopped.set())
    thread = threading.Thread(target=server.serve, name="web", daemon=True)
    thread.start()
    try:
        ready()
        while thread.is_alive() and not stopped.wait(0.5):
            pass
    finally:
        with suppress(OSError):
            server.stop()


def _ignore(*_: Any, **__: Any) -> None:
    pass
