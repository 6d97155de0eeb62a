"""The operators' commands that a controller declares: `commands TYPE`."""

from generate.markdown import markdown_table
from generate.source import TableError
from lineside_boards import catalogue
from lineside_firmware.runtime import Command, Digits, Number, WholeNumber
from lineside_firmware.runtime.commands import commands_of


def table(kind: str) -> str:
    commands = commands_of(catalogue.controller(kind))
    if not commands:
        raise TableError(f"the controller {kind} declares no command")
    return markdown_table(["Command", "Meaning"], ([f"`{each.usage}`", _meaning(each)] for each in commands))


def _meaning(command: Command) -> str:
    if not command.meaning:
        raise TableError(f"the command {command.verb} has no docstring to say what it does")
    limits = (
        f"`{each.usage.strip('[]')}` is {each.kind.allowed}."
        for each in command.parameters
        if isinstance(each.kind, Digits | Number | WholeNumber)
    )
    return " ".join([command.meaning, *limits])
