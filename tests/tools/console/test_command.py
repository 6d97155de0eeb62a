"""What `lineside console` refuses to start with."""

import re
import socket
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from lineside_tools.console.history import History
from testkit.processes import eventually

BROKER = ["--broker", "mqtt://127.0.0.1:1"]


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch, mocker):
    monkeypatch.setenv("LINESIDE_CONSOLE_HOME", str(tmp_path))
    mocker.patch("lineside_tools.console.real.Real.start", side_effect=AssertionError("it started"))
    mocker.patch("lineside_tools.console.server.serve", side_effect=AssertionError("it started"))


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        (["one-pots"], "did you mean 'one-post'"),
        (["one-post", *BROKER], "not both"),
        (["--host", "0.0.0.0"], "needs a login; add one with: lineside console-user"),
        (["--host-name", "console.example"], "needs a login"),
        (["--username", "ana"], "--username needs --broker"),
        (["--paused", *BROKER], "--paused needs a scenario"),
        (["one-post", "--speed", "0"], "--speed: the speed is 0"),
        (["one-post", "--from", "-1"], "--from"),
        (["--https-key", "key.pem"], "needs --https-cert"),
        (["one-post", "--https-cert", "none.pem"], "none.pem: it, or its key, cannot be read"),
        (["--broker", "http://127.0.0.1"], "allowed: mqtt://HOST:PORT"),
        (["--broker", "mqtts://127.0.0.1:1", "--ca-file", "none.pem"], "none.pem"),
        ([*BROKER, "--username", "ana", "--password-file", "none"], "none: cannot be read"),
        ([*BROKER, "--link", "centre"], "allowed: NAME=LINK"),
        ([*BROKER, "--link", "centre=can:can0@200"], "allowed: NAME=LINK"),
        ([*BROKER, "--link", "=a=b=serial:/dev/null,baud=9600@3"], "this needs site.key"),
        (["--home", "/dev/null/home"], "cannot be the console's home"),
    ],
)
def test_bad_input_names_its_cause(refuses, args, cause):
    refuses(["console", *args], cause)


def test_a_missing_extra_is_reported_with_its_install_command(refuses, mocker):
    mocker.patch("importlib.util.find_spec", return_value=None)
    refuses(["console"], 'pip install ".[console]"')


def test_a_port_that_is_taken_is_named(refuses):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refuses(["console", "one-post", "--port", port], f"port {port}: Address already in use")


def test_a_history_that_is_damaged_newer_or_in_use_is_left_alone(refuses):
    (path := Path("fleet.db")).write_bytes(b"not a database" * 100)
    refuses(["console", *BROKER], "fleet.db: cannot be opened", "left as it is")
    assert path.read_bytes() == b"not a database" * 100
    path.unlink()
    History(path).close()
    with closing(History(path, exclusive=True)):
        refuses(["console", *BROKER], "another console is using it")
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 3")
    refuses(["console", *BROKER], "format is 3")


def test_with_no_arguments_it_opens_the_demo_on_loopback(cli, mocker, monkeypatch):
    shown, opened = [], mocker.patch("webbrowser.open")

    def serve(server, ready):
        with closing(server.socket):
            ready()
            shown.append(server.wsgi_app.test_client().get("/", follow_redirects=True).text)
            server.stop()

    mocker.patch("lineside_tools.console.server.serve", serve)
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("DISPLAY", ":0")
    ran = cli("console")
    assert ran.status == 0
    assert re.fullmatch(r"http://127\.0\.0\.1:81\d\d/\n", ran.out)
    assert "<title>fixed-post-band" in shown[0]
    assert eventually(lambda: opened.call_args).args == (ran.out.strip(),)
