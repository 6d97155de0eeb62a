"""A board with several controllers that take commands."""

from types import SimpleNamespace

import pytest

from lineside_boards.board_file import parse_board
from lineside_boards.command_routing import Answer, route
from lineside_boards.maintenance import commands
from lineside_boards.maintenance.orders import Batch
from lineside_boards.reading import InputError
from lineside_boards.recorder.tap import Driven
from lineside_firmware.maintenance.protocol import RefusedError
from lineside_firmware.runtime import command
from testkit.pumps import ObedientPump, Pump, board_of, fit_controllers, pump_with


@pytest.mark.parametrize(
    ("typed", "line", "ports"),
    [
        ("RUN 3", "RUN 3", ["c0", "c1", "c3"]),
        ("prime", "prime", ["c2", "c3"]),
        ("P1: run 3", "run 3", ["c1"]),
        ("p2: run", "run", ["c2"]),
        *((each, each, ["c0", "c1", "c2", "c3"]) for each in ("help", "", "p9: run", "p1:")),
    ],
)
def test_a_line_goes_to_the_controller_that_it_names_or_else_by_its_verb(monkeypatch, typed, line, ports):
    priming = pump_with(prime=command("prime")(lambda self: ""))
    found = route(board_of(monkeypatch, ObedientPump, ObedientPump, priming, Pump), typed)
    assert (found.line, list(found.takers)) == (line, ports)


def test_one_controllers_answer_is_left_as_it_is(monkeypatch):
    found = route(board_of(monkeypatch, ObedientPump, ObedientPump), "p0: run")
    assert found.joined({"c0": Answer(False, "no")}) == (False, "no")


def given(monkeypatch, mocker, *outputs):
    """Return the service's answer to `run`, if the controllers drive those lines."""
    monkeypatch.setattr(commands, "NEXT_ANSWER_S", 0.01)
    board = board_of(monkeypatch, ObedientPump, ObedientPump)
    parts = mocker.Mock(board=board, home=None, state="running", view=SimpleNamespace(specs=board.specs()))
    service = commands.Commands(parts)
    parts.order = lambda *_: service.take(Batch([Driven(list(outputs), None, 0)], [], None, skew_ns=0))
    return service.run({"text": "run"}, mocker.Mock())["text"]


def test_a_command_that_one_controller_obeys_is_done_whichever_answers_first(monkeypatch, mocker):
    refusal, done = ("c0", "run: refused: it is dry"), ("c1", "run: done: it runs\nslowly")
    assert given(monkeypatch, mocker, refusal, done) == "p0: refused: it is dry\np1: it runs\np1: slowly"
    assert given(monkeypatch, mocker, done).startswith("p0: it did not answer\n")
    with pytest.raises(RefusedError, match="p0: it is dry\np1: no"):
        given(monkeypatch, mocker, refusal, ("c1", "run: refused: no"))


def test_two_controllers_that_share_a_port_for_commands_are_told_the_remedy(monkeypatch):
    with pytest.raises(InputError, match=r'names = { c0 = "other_c0" }'):
        parse_board(fit_controllers(monkeypatch, Pump, Pump).replace('"c1"', '"c0"'), "pumps")
