import re
from contextlib import ExitStack, closing

import pytest

from lineside_boards.options.telemetry import BrokerOptions
from lineside_tools.console.app import make_app
from lineside_tools.console.context import Console
from lineside_tools.console.guard import Guard
from lineside_tools.console.history import History
from lineside_tools.console.links import Links
from lineside_tools.console.real import Real
from lineside_tools.console.simulation import Simulation
from lineside_tools.console.users import Users


class Visit:
    """One browser's requests to a console in this process."""

    def __init__(self, app):
        self.app, self.console, self.client = app, app.extensions["lineside"], app.test_client()
        self.source = self.console.source

    def get(self, path="/", **query):
        response = self.client.get(path, query_string=query or None, follow_redirects=True)
        assert response.status_code == 200, response.text
        return response.text

    def text(self, path="/", within="page", **query):
        """What is to be read from the element with that id onwards, to the end of its kind of tag."""
        page = self.get(path, **query)
        tag, rest = re.search(rf'<(\w+) id="{re.escape(within)}"[^>]*>(.*)', page, re.DOTALL).groups()
        rest = rest if tag == "div" else rest.partition(f"</{tag}>")[0]
        return " ".join(re.sub("<[^>]*>", " ", rest).replace("&nbsp;", " ").split())

    def token(self):
        return re.search(r'(?:data-token|name="token" value)="(.*?)"', self.get("/alarms"))[1]

    def post(self, path, headers=None, **form):
        return self.client.post(path, data={"token": self.token()} | form, headers=headers)

    def do(self, path, **form):
        response = self.post(path, **form)
        assert response.status_code == 200, response.text
        return response.text

    def step(self, seconds):
        self.do("/simulation", do=f"step {seconds}")
        self.source.catch_up()

    def inject(self, kind, target, **keys):
        typed = {f"key-{name}": value for name, value in keys.items()}
        return self.do("/simulation/inject", inject=kind, target=target, **typed)

    def log_in(self, name, password):
        return self.post("/login", name=name, password=password)

    def another(self):
        return Visit(self.app)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def simulated(tmp_path, stack):
    """A paused scenario, with no thread: it moves only by `step`."""

    def make(scenario="one-post", **guard):
        history = stack.enter_context(closing(History(tmp_path / "simulations.db")))
        simulation = Simulation(history, str(scenario), None, "event")
        simulation.pause(True)
        return Visit(make_app(Console(simulation, Guard(Users(tmp_path), "ana", **guard), simulation)))

    return make


@pytest.fixture
def unconnected(tmp_path, stack):
    """A console for real boards that never meets its broker. A test gives its fleet the messages."""
    history = stack.enter_context(closing(History(tmp_path / "fleet.db")))
    real = Real(history, BrokerOptions(broker="127.0.0.1"), Links())
    real.fleet.listening_since = 1
    return Visit(make_app(Console(real, Guard(Users(tmp_path), "ana"), real=real)))
