"""Real board processes, a real Mosquitto and a real console, on loopback."""

import datetime
import ipaddress
import os
import re
import select
import signal
import socket
import ssl
import subprocess
import urllib.parse
import urllib.request
from contextlib import closing

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt import publish

from lineside_boards.catalogue import shipped_boards
from lineside_boards.options.telemetry import BrokerOptions
from lineside_boards.reading import InputError
from lineside_boards.telemetry.client import Connection
from lineside_firmware.maintenance.protocol import RefusedError, Routine
from lineside_tools.console.links import Links
from lineside_tools.console.users import Users
from testkit.console_processes import ConsoleProcess, Mosquitto, chromium, fetch, figures, free_port
from testkit.maintenance.board_processes import ECHO, BoardProcess, Site
from testkit.manual_commands import BLOCK
from testkit.paths import ROOT
from testkit.processes import eventually

pytestmark = pytest.mark.needs("mosquitto")

SCRIPT, FORMULA = "<script>alert(1)</script>", "=cmd()"
QUICK = "\n[telemetry]\nevery_s = 0.5\n"


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path / "keys")


@pytest.fixture
def start(tmp_path, stack):
    """Starts a board, from a shipped one or a file's text."""
    boards = []

    def start(board, *args, more=""):
        (folder := tmp_path / f"board{len(boards)}").mkdir()
        text = shipped_boards()[board].read_text() if "\n" not in board else board
        (folder / "board.toml").write_text(text + QUICK + more)
        boards.append(process := BoardProcess(folder, folder / "board.toml", *args))
        stack.callback(lambda: print(process.stop(), process.said()))
        return process

    return start


def until(condition):
    """Each look is a request or two, so they are not made as fast as they can be."""
    return eventually(condition, 90, every_s=0.1)


def online(console):
    return console.figures()['console_boards{presence="online"}']


def alarms(console):
    return [(row["board"], row["alarm"], bool(row["ended"])) for row in console.history("alarms")]


def printed(board):
    return sorted(re.findall(r"^-?[\d.]+ ms: (.*)", board.said(), re.MULTILINE))


def stored(console, name):
    rows = (row for row in console.history("events") if row["board"] == name and row["source"] != "console")
    return sorted(f"{row['event']}: {row['text']}" for row in rows)


def test_an_outage_loses_no_event_and_misses_no_deadline_and_a_killed_board_shows_offline(
    tmp_path, stack, start, site
):
    broker = stack.enter_context(closing(Mosquitto(tmp_path)))
    console = stack.enter_context(closing(ConsoleProcess(tmp_path, "--broker", broker.url)))
    metrics = f"127.0.0.1:{free_port()}"
    own = ["--keys", site.folder, "--home", tmp_path / "home"]
    linux = start(ECHO, "--broker", broker.url, "--name", "linux", *own, more=f'metrics = "{metrics}"')
    power = start("power-unit", "--backend", "sim", "--broker", broker.url, "--name", "power")
    until(lambda: online(console) == 2)
    assert 'Missed deadlines</dt><dd><span class="mark good">' in fetch(f"{console.url}board?name=linux")

    def make_events(count):
        with linux.tester() as tester:
            for routine in (Routine.ENTER, Routine.LEAVE) * count:
                tester.persist(lambda routine=routine: (tester.unlock(site.key), tester.run(routine)))

    # First it hangs, with its connections open, for longer than the deadline. Then it dies.
    broker.freeze()
    make_events(2)
    until(lambda: online(console) == 0)
    broker.close()
    until(lambda: "telemetry-down" in linux.said() and "telemetry-down" in power.said())
    make_events(2)
    power.type("converter_v=16", "battery_v=13.6", "load_connected=1", "mains_ok=1")
    until(lambda: "power-alarm-cleared" in power.said())
    own = figures(fetch(f"http://{metrics}/metrics"))
    assert (own["overruns_total"], own["events_waiting"] > 16) == (0, True)
    linux.stop()
    downs = linux.said().count("telemetry-down")
    linux.start()
    until(lambda: linux.said().count("telemetry-down") > downs)
    assert "nothing here is live" in fetch(f"{console.url}boards")

    # The boards find it again before the console does, so what they send first reaches nobody.
    console.process.send_signal(signal.SIGSTOP)
    broker.start()
    until(lambda: "telemetry-up" in linux.said() and "telemetry-up" in power.said())
    until(lambda: figures(fetch(f"http://{metrics}/metrics"))["events_waiting"] == 0)
    console.process.send_signal(signal.SIGCONT)
    until(lambda: (stored(console, "linux"), stored(console, "power")) == (printed(linux), printed(power)))
    assert printed(linux).count("running: controllers are running") >= 2
    assert len(printed(linux)) > 20
    own = figures(fetch(f"http://{metrics}/metrics"))
    assert (own["overruns_total"], own["events_dropped_total"], own["broker_connected"]) == (0, 0, 1)
    assert ("", "broker-lost", True) in alarms(console)

    # An alarm that holds outlasts a service that is killed.
    def converter_is_in_alarm():
        return any(
            row["text"].startswith("converter_v") and not row["ended"] for row in console.history("alarms")
        )

    power.type("converter_v=30")
    until(converter_is_in_alarm)
    os.kill(power.family()[1], signal.SIGKILL)
    until(
        lambda: (
            ("power", "service-lost", True) in alarms(console)
            and ("power", "offline", True) in alarms(console)
        )
    )
    until(converter_is_in_alarm)

    until(lambda: ">30.00</td>" in fetch(f"{console.url}board?name=power"))
    power.cut_power()
    until(lambda: ("power", "offline", False) in alarms(console))
    page = fetch(f"{console.url}board?name=power")
    assert console.history("alarms")[-1]["text"] == "the broker has lost it"
    assert '<dd id="version">0.0.0</dd>' in page
    assert "</i> offline, " in page
    assert 'id="ports" class="panel stale"' in page

    before = stored(console, "power"), alarms(console)
    assert console.close() == 0
    console.start()
    until(lambda: console.figures()["console_source_up"])
    # The board is dead and the history holds no values, so these can come only from the broker.
    until(lambda: ">30.00</td>" in fetch(f"{console.url}board?name=power"))
    assert (stored(console, "power"), alarms(console)[: len(before[1])]) == before


def test_a_missed_deadline_does_show_in_a_boards_figures(start):
    url = f"http://{(address := f'127.0.0.1:{free_port()}')}/metrics"
    board = start(ECHO, more=f'metrics = "{address}"')
    until(lambda: board.fetch("about")["state"] == "running")
    board.process.send_signal(signal.SIGSTOP)
    until(lambda: board.fetch("about")["state"] == "stalled")
    board.process.send_signal(signal.SIGCONT)
    until(lambda: figures(fetch(url))["overruns_total"] == 1)
    rival = start(ECHO, more=f'metrics = "{address}"')
    until(lambda: f"telemetry-down: metrics: {address}: Address already in use" in rival.said())


@pytest.mark.needs("chromium")
def test_names_stay_text_bad_messages_are_counted_and_commands_take_the_maintenance_link(
    tmp_path, stack, start, site
):
    broker = stack.enter_context(closing(Mosquitto(tmp_path)))
    fleet = ["--backend", "sim", "--broker", broker.url, "--name"]
    centre = start("central-post", *fleet, "centre", "--keys", site.folder)
    start("supervision-unit", *fleet, SCRIPT, "--place", "band1 1")
    formula = start("supervision-unit", *fleet, FORMULA, "--place", "band1 2")
    links = ["--link", f"centre={centre.link}", "--keys", site.folder]
    console = stack.enter_context(closing(ConsoleProcess(tmp_path, "--broker", broker.url, *links)))
    page, dialogs = stack.enter_context(chromium()).new_page(), []
    page.set_default_timeout(60_000)
    page.on("dialog", dialogs.append)
    until(lambda: online(console) == 3)

    page.goto(console.url)
    page.locator("#post-1").filter(has_text="Alarm 9 (door open)").get_by_role("link", name=SCRIPT).click()
    assert page.inner_text("h1 bdi") == SCRIPT
    page.locator("#ports tr").filter(has_text="door_closed").filter(has_text="○ 0").wait_for()
    for path in ("boards", "alarms", "history/alarms", "history/events", ""):
        page.goto(console.url + path)
        page.locator("main").filter(has_text=SCRIPT).filter(has_text=FORMULA).wait_for()
        assert (page.locator("script").count(), dialogs) == (1, [])
    for name in ("alarms", "events"):
        assert {SCRIPT, f"'{FORMULA}"} <= {row["board"] for row in console.history(name)}
        assert not [cell for row in console.history(name) for cell in row.values() if cell.startswith("=")]

    page.select_option("#orders select", "2")
    page.get_by_role("button", name="Interrogate").click()
    page.locator("#answer").filter(has_text="post 2 will be asked").wait_for()
    assert re.search(r"command: detail band1 2, by \S+ at the console", centre.said())
    assert console.figures()['console_commands_total{outcome="done"}'] == 1

    junk = [
        ("centre/state", b"{"),
        ("centre/about", b"x" * (2 << 20)),
        ("centre/resend", b"call band1 004512"),
    ]
    publish.multiple([(f"lineside/{topic}", payload, 1) for topic, payload in junk], "127.0.0.1", broker.port)
    page.goto(f"{console.url}boards")
    page.locator("#dropped").filter(has_text="1 malformed, 1 oversized").wait_for()
    assert console.figures()['console_messages_total{outcome="oversized"}'] == 1
    until(lambda: online(console) == 3)
    assert "004512" not in centre.said()

    formula.stop()
    page.locator("tr.stale").filter(has_text="offline").get_by_role("link", name=FORMULA).click()
    page.locator("#alarms").filter(has_text="it was shut down").wait_for()
    page.get_by_role("button", name="Remove from the console").click()
    page.locator("main").filter(has_text="There is no such board").wait_for()
    console.close()
    for path in tmp_path.glob("fleet.db*"):
        path.unlink()
    publish.single("lineside/centre/about", None, 1, True, "127.0.0.1", broker.port)
    console.start()
    until(lambda: online(console) == 2 and "central-post" in fetch(f"{console.url}boards"))
    assert console.figures()['console_boards{presence="offline"}'] == 0


def certify(folder, name):
    """It signs itself, for 127.0.0.1."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject, day = x509.Name.from_rfc4514_string(f"CN={name}"), datetime.timedelta(1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    certificate = builder.add_extension(names, critical=False).sign(key, hashes.SHA256())
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    (folder / f"{name}.key").write_bytes(key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain))
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    return folder / f"{name}.pem"


@pytest.mark.needs("mosquitto_passwd")
def test_the_manuals_broker_with_tls_and_logins_and_a_console_with_https(tmp_path, stack, start):
    page = (ROOT / "docs/how-to/set-up-telemetry.md").read_text()
    files = {name: body for _, name, body in BLOCK.findall(page)}
    (tmp_path / "lineside.acl").write_text(files["lineside.acl"])
    settings = files["lineside.conf"].replace("/etc/mosquitto/", "").replace("listener 8883\n", "")
    trusted, other = certify(tmp_path, "broker"), certify(tmp_path, "other")
    (password := tmp_path / "password").write_text("contraseña\r\n", encoding="utf-16")
    (tmp_path / "passwords").touch(0o600)
    for user in ("console", "good"):
        subprocess.run(["mosquitto_passwd", "-b", tmp_path / "passwords", user, "contraseña"], check=True)
    broker = stack.enter_context(closing(Mosquitto(tmp_path, settings, "mqtts")))

    def board(name, user, ca_file):
        keys = f'username = "{user}"\npassword_file = "{password}"\nca_file = "{ca_file}"\n'
        return start(ECHO, "--broker", broker.url, "--name", name, more=keys)

    good = board("good", "good", trusted)
    refused = {
        "certificate is not trusted": board("wary", "good", other),
        "refuses the connection: not authorized": board("stranger", "stranger", trusted),
        "refuses the events: not authorized": board("impostor", "good", trusted),
        "none.pem: it, or its key, cannot be read": board("careless", "good", tmp_path / "none.pem"),
    }
    Users(tmp_path).set("olga", "operator", "tres tristes trenes")
    login = ["--username", "console", "--password-file", password, "--ca-file", trusted]
    https = ["--https-cert", trusted, "--https-key", trusted.with_suffix(".key")]
    console = stack.enter_context(closing(ConsoleProcess(tmp_path, "--broker", broker.url, *login, *https)))
    for cause, each in refused.items():
        until(lambda cause=cause, each=each: cause in each.said())
        assert each.fetch("about")["state"] == "running"

    handlers = [urllib.request.HTTPSHandler(context=ssl.create_default_context(cafile=trusted))]
    handlers += [jar := urllib.request.HTTPCookieProcessor(), urllib.request.ProxyHandler({})]

    def visit(path, **form):
        data = urllib.parse.urlencode(form).encode() or None
        with urllib.request.build_opener(*handlers).open(console.url + path, data) as response:
            return response.read().decode()

    # A client that says nothing is still waiting when the next one has been served.
    silent = stack.enter_context(
        socket.create_connection(("127.0.0.1", urllib.parse.urlsplit(console.url).port))
    )
    visit("login")
    assert not select.select([silent], [], [], 0)[0]
    token = re.search('name="token" value="(.*?)"', visit("boards"))[1]
    visit("login", token=token, name="olga", password="tres tristes trenes")
    assert [cookie.secure for cookie in jar.cookiejar] == [True]
    until(lambda: "controllers are running" in visit("history/events.csv"))
    assert re.findall('<tr id="board-(.*?)"', visit("boards")) == ["good"]
    assert "telemetry-down" not in good.said()


def test_a_broker_that_wants_a_certificate_gets_it(tmp_path, stack):
    trusted, own = str(certify(tmp_path, "broker")), str(certify(tmp_path, "board"))
    settings = "certfile broker.pem\nkeyfile broker.key\ncafile board.pem\nrequire_certificate true\n"
    broker = stack.enter_context(closing(Mosquitto(tmp_path, f"{settings}allow_anonymous true", "mqtts")))

    def connects(**keys):
        connection = Connection(
            BrokerOptions(broker=broker.url, ca_file=trusted, **keys), "board", lambda: None
        )
        connection.start()
        is_up = until(lambda: connection.is_up or connection.problem) is True
        connection.client.disconnect()
        connection.client.loop_stop()
        return is_up

    assert (connects(cert_file=own, key_file=str(tmp_path / "board.key")), connects()) == (True, False)
    with pytest.raises(InputError, match="its key is another's"):
        connects(cert_file=own, key_file=str(tmp_path / "broker.key"))


def test_a_link_that_leads_to_another_board_carries_no_command(start, site):
    centre = start("central-post", "--backend", "sim", "--keys", site.folder, more='name = "north"')
    until(lambda: centre.fetch("about")["state"] == "running")
    links = Links([f"south={centre.link}", f"north={centre.link}"], site.folder)
    for board, text, cause in (
        ("south", "bands", "is 'north', not 'south'"),
        ("east", "bands", "no --link for east"),
        ("north", "detail band1 9", "no post 9"),
        ("north", "fly", "unknown command 'fly'.*bands"),
    ):
        with pytest.raises(RefusedError, match=cause):
            links.command(board, text, "olga")
    assert "command: bands" not in centre.said()
    assert links.command("north", "bands", "olga") == "band1: 0 of 6 posts in alarm"
