"""Decides which of a board's controllers get an operator's command, and joins their answers."""

from collections.abc import Mapping
from typing import NamedTuple

from lineside_boards.board import Board
from lineside_firmware.runtime.commands import commands_of
from lineside_hal.spec import Kind


class Answer(NamedTuple):
    """What a controller, or a whole board, says to a command."""

    is_done: bool
    text: str


class Route(NamedTuple):
    """Where a command goes."""

    line: str
    """The command, without any controller's name before it."""
    takers: Mapping[str, str]
    """The name of each controller that gets it, by its port for commands."""

    def joined(self, answers: Mapping[str, Answer]) -> Answer:
        """Return the board's answer, from those of its ports. It is done if any controller obeyed."""
        if len(self.takers) == 1:
            (only,) = answers.values()
            return only
        is_done = any(each.is_done for each in answers.values())
        lines: list[str] = []
        for port, controller in self.takers.items():
            answer = answers.get(port, Answer(is_done, "it did not answer"))
            mark = "" if answer.is_done == is_done else "refused: "
            lines += (f"{controller}: {mark}{line}" for line in answer.text.split("\n"))
        return Answer(is_done, "\n".join(lines))


def route(board: Board, line: str) -> Route:
    """Route a line to the controller that it names first, as in `east: stop`, or else by its verb.

    A controller that declares no commands reads its lines by itself, so it may know any verb.
    """
    takers = {
        spec.name: name
        for name, configured in board.controllers.items()
        for spec in configured.specs()
        if spec.kind is Kind.COMMANDS
    }
    first, _, rest = line.strip().partition(" ")
    if rest and (named := {port: name for port, name in takers.items() if f"{name}:" == first.lower()}):
        return Route(rest.lstrip(), named)
    verbs = {
        port: {each.verb for each in commands_of(board.controllers[name].controller)}
        for port, name in takers.items()
    }
    if any(first.lower() in each for each in verbs.values()):
        takers = {port: takers[port] for port, each in verbs.items() if first.lower() in each or not each}
    return Route(line, takers)
