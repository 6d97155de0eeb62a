"""Who may reach the console, and who may change anything."""

import base64
import io
import re
import sys

import pytest

from lineside_tools.console import guard, users
from lineside_tools.console.users import Users
from testkit.console_processes import figures, table

PASSWORD = "tres tristes trenes"


@pytest.fixture(autouse=True)
def quick_hashes(mocker):
    real = users.generate_password_hash
    mocker.patch.object(users, "generate_password_hash", lambda text, _: real(text, "scrypt:1024:1:1"))


@pytest.fixture
def staffed(simulated, tmp_path):
    for name, role in (("olga", "operator"), ("víctor", "viewer")):
        Users(tmp_path).set(name, role, PASSWORD)
    return simulated()


def paths(page, method):
    rules = (rule for rule in page.app.url_map.iter_rules() if method in rule.methods)
    found = [re.sub("<any.*>", "alarms", rule.rule).replace("<name>", "tren-tierra") for rule in rules]
    return [path for path in found if not path.startswith(("/static", "/login", "/logout"))]


@pytest.mark.parametrize(
    "host", ["rebound.example:8135", "localhost.example", "127.0.0.1.example", "", "[::1"]
)
def test_a_name_that_is_not_the_consoles_is_refused_on_every_path(simulated, host):
    page = simulated(host_names=["Console.Example"])
    for path in (*paths(page, "GET"), "/login", "/static/console.js"):
        response = page.client.get(path, environ_overrides={"HTTP_HOST": host})
        assert response.status_code in (400, 421)
        assert page.console.guard.token not in response.text
    for own in ("localhost:8135", "127.0.0.1:8135", "[::1]:8135", "console.example"):
        assert page.client.get("/boards", headers={"Host": own}).status_code == 200


@pytest.mark.parametrize(
    ("form", "headers"),
    [
        ({"token": ""}, {}),
        ({"token": "ñ" * 43}, {}),
        ({}, {"Origin": "http://elsewhere.example"}),
        ({}, {"Origin": "http://localhost:9999"}),
        ({}, {"Origin": "null"}),
        ({}, {"Sec-Fetch-Site": "same-site"}),
    ],
)
def test_no_change_is_taken_from_another_sites_page(simulated, form, headers):
    page = simulated()
    fault = {"inject": "fault door-open", "target": "post1"}
    for path in paths(page, "POST"):
        assert page.post(path, headers, **fault | form).status_code == 403
    assert not page.source.rig.in_force
    assert figures(page.get("/metrics"))['console_refusals_total{reason="cross-site"}'] == 6
    assert page.post("/simulation/inject", {"Origin": "http://localhost"}, **fault).status_code == 200
    assert page.source.rig.in_force


def test_with_users_nothing_is_shown_or_taken_without_a_login(staffed):
    for path in paths(staffed, "GET"):
        response = staffed.client.get(path)
        assert (response.status_code, response.location) in ((302, "/login"), (401, None))
    assert {staffed.post(path).status_code for path in paths(staffed, "POST")} == {401}
    assert staffed.post("/login", token="", name="olga", password=PASSWORD).status_code == 403
    for name, password in (("olga", "wrong"), ("nobody", PASSWORD)):
        assert "The name or the password is wrong" in staffed.log_in(name, password).text
    cookie = staffed.log_in("olga", PASSWORD).headers["Set-Cookie"]
    assert "HttpOnly" in cookie
    assert "SameSite=Strict" in cookie
    assert staffed.post("/simulation", do="step 1", token=staffed.console.guard.token).status_code == 403
    staffed.step(1)
    assert staffed.source.now == 1
    staffed.do("/logout")
    assert staffed.client.get("/boards", headers={"Cookie": cookie.partition(";")[0]}).status_code == 302


def test_a_viewer_may_look_and_look_back_but_change_nothing(staffed):
    staffed.log_in("víctor", PASSWORD)
    assert "Post 1" in staffed.text("/view/tren-tierra", at=0)
    assert re.findall('<form [^>]*action="(.*?)"', staffed.get()) == ["/logout"]
    assert {staffed.post(path, do="run").status_code for path in paths(staffed, "POST")} == {403}
    assert staffed.source.is_paused
    logged = [(row["source"], row["event"]) for row in table(staffed.get("/history/events.csv"))]
    assert logged[:7] == [*[("víctor", "denied")] * 6, ("víctor", "login")]


def test_a_session_ends_with_its_user_its_password_or_its_time(staffed, tmp_path, mocker):
    def is_in():
        return staffed.client.get("/boards").status_code == 200

    for change in (
        lambda: Users(tmp_path).set("olga", "operator", PASSWORD),
        lambda: Users(tmp_path).remove("olga"),
        lambda: mocker.patch.object(guard, "IDLE_S", 0),
    ):
        Users(tmp_path).set("olga", "operator", PASSWORD)
        staffed.log_in("olga", PASSWORD)
        assert is_in()
        change()
        assert not is_in()


def test_guessing_is_barred_for_a_while(staffed, mocker):
    assert [staffed.log_in("olga", "guess").status_code for _ in range(6)] == [401] * 5 + [429]
    assert staffed.log_in("olga", PASSWORD).status_code == 429
    later = guard.time.monotonic() + guard.BARRED_S
    mocker.patch.object(guard, "time").monotonic.return_value = later
    assert staffed.log_in("olga", PASSWORD).status_code == 303


def test_a_users_file_that_is_damaged_or_gone_lets_nobody_in(simulated, tmp_path):
    page = simulated(needs_login=True)
    assert page.client.get("/boards").status_code == 302
    assert page.log_in("ana", "").status_code == 401
    (tmp_path / "users.toml").write_text("format = 1\n[users.olga]\nrole = 'boss'\n")
    response = simulated().client.get("/boards")
    assert response.status_code == 400
    assert "users.olga.role" in response.text


def test_prometheus_logs_in_by_basic_authentication_which_opens_nothing_else(staffed):
    def status(path, password):
        login = base64.b64encode(f"víctor:{password}".encode()).decode()
        return staffed.client.get(path, headers={"Authorization": f"Basic {login}"}).status_code

    assert (status("/metrics", PASSWORD), status("/metrics", "no"), status("/boards", PASSWORD)) == (
        200,
        401,
        302,
    )


def test_the_page_may_load_nothing_from_elsewhere_and_nothing_inline(simulated):
    page = simulated()
    policy = page.client.get("/boards").headers["Content-Security-Policy"]
    assert set(re.findall(r"(?<= )[^ ;]+(?=;|$)", policy)) == {"'none'", "'self'"}
    assert "frame-ancestors 'none'" in policy
    assert not re.search(r'(src|href)="(?![/#])|="//', page.get())


def test_a_command_that_cannot_be_logged_is_not_given(simulated):
    page = simulated()
    page.source.history._db.execute("PRAGMA query_only = 1")
    response = page.post("/view/tren-tierra/command", part="band1", verb="detail band1", word="1")
    assert (response.status_code, page.source.rig.history("centre.commands")) == (503, [])
    assert "The history cannot be written" in page.text(within="notices")


def test_users_are_added_changed_and_removed_from_the_command_line(cli, refuses, monkeypatch, tmp_path):
    def add(password, *args):
        monkeypatch.setattr(sys, "stdin", io.StringIO(f"{password}\r\n"))
        return ["console-user", *args, "--home", "home"]

    assert "olga is an operator" in cli(*add(PASSWORD, "olga", "--role", "operator")).out
    assert "vic is a viewer" in cli(*add(PASSWORD, "vic")).out
    refuses(add("short", "olga"), "10 characters")
    refuses(add(PASSWORD, "olga", "--role", "operater"), "did you mean 'operator'")
    refuses(add(PASSWORD, "=cmd()"), "allowed: up to 32")
    refuses(add("", "eve", "--remove"), "unknown user 'eve'")
    assert cli(*add("", "vic", "--remove")).status == 0
    known = Users(tmp_path / "home")
    assert (list(known.accounts()), known.check("olga", PASSWORD).role) == (["olga"], "operator")
    assert PASSWORD not in known.path.read_text()
    assert known.path.stat().st_mode & 0o077 == 0
