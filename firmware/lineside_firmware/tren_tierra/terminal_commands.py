"""Serves the commands that a person types on a serial terminal."""

from lineside_firmware.blocks import Terminal
from lineside_firmware.runtime import Part, RefusedError, read_command
from lineside_hal.ports import Nanos


def serve_terminal(terminal: Terminal, now: Nanos, *owners: Part) -> None:
    """Obey each line that has been typed, and print its answer or its refusal.

    `owners` declare the commands.
    """
    for line in terminal.lines():
        try:
            answer = read_command(line, *owners).obey(now)
        except RefusedError as error:
            answer = f"error: {error}"
        terminal.print(answer.splitlines())
