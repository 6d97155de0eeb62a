"""The console's forms for operators' commands, which are made from the commands' declarations."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from lineside_boards import catalogue
from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import quoted
from lineside_firmware.runtime import Command, Digits, Number, OneOf, Phrase, WholeNumber, Word
from lineside_firmware.runtime.commands import Parameter, commands_of
from lineside_hal.spec import Kind
from lineside_tools.console.picture import KnownBoard, Unit


class Order(NamedTuple):
    """Commands that a view offers in one form. They take the same arguments, and each declares a button."""

    unit: Unit
    verbs: Sequence[str]
    given: Sequence[str] = ()
    """Their first arguments, which the view fills in."""
    choices: Sequence[str] = ()
    """What the next argument may be."""
    suggestions: Sequence[str] = ()
    """What it is likely to be, if the operator may type another."""
    title: str = ""
    """The form's label, if that is not the name of that argument."""


class Field(NamedTuple):
    """One argument in a form. It is a list to choose from if it has choices, and otherwise is typed."""

    label: str
    choices: Sequence[str]
    suggestions: Sequence[str]
    pattern: str
    allowed: str
    hint: str
    """What the field shows while it is empty."""
    is_optional: bool

    def check(self, word: str) -> None:
        if self.choices and word not in self.choices:
            raise unknown(self.label.lower(), word, self.choices)
        if not (self.choices or (word.isprintable() and re.fullmatch(self.pattern, word))):
            raise InputError(f"found {quoted(word)}; allowed: {self.allowed}")


class Form(NamedTuple):
    """What the operator sees. The console sends no command that a form does not offer."""

    board: str
    title: str
    buttons: Mapping[str, Phrase]
    """Each button's label, by the command's first words."""
    fields: Sequence[Field]
    controller: str = ""
    """The controller that it is for, if another on the board takes commands too."""

    def line(self, button: str, words: Sequence[str]) -> str:
        """Return the command that a button gives, with the fields filled in."""
        words = [word.strip() for word in words]
        while words and not words[-1]:
            words.pop()
        if len(words) > len(self.fields):
            raise InputError(f"too many arguments for {button}; allowed: up to {len(self.fields)}")
        for index, field in enumerate(self.fields):
            if index < len(words) or not field.is_optional:
                field.check(words[index] if index < len(words) else "")
        return " ".join([button, *words])


def form_of(order: Order) -> Form:
    offered = _offered(order.unit)
    if missing := [verb for verb in order.verbs if verb not in offered]:
        raise unknown(f"command with a button on {order.unit.type}", missing[0], offered)
    commands = [offered[verb] for verb in order.verbs]
    fields = [_field(each) for each in commands[0].parameters[len(order.given) :]]
    if fields:
        first = fields[0]
        fields[0] = first._replace(
            label=order.title or first.label,
            choices=order.choices or first.choices,
            suggestions=order.suggestions,
        )
    controller = _name_if_needed(order.unit)
    prefix = [f"{controller}:"] if controller else []
    buttons = {" ".join([*prefix, each.verb, *order.given]): each.button for each in commands if each.button}
    title = fields[0].label if fields else order.title
    return Form(order.unit.board.name, title, buttons, fields, controller)


def forms_on(board: KnownBoard) -> list[Form]:
    """Return a form for each command of a board's controllers that has a button."""
    if not _count_command_ports(board):
        return []
    units = (Unit(board, position) for position in range(len(board.about.controllers)))
    forms = (form_of(Order(unit, [verb])) for unit in units for verb in _offered(unit))
    # A board that does not name its controllers gives a command to all of them, so one form is enough.
    return list({tuple(form.buttons): form for form in forms}.values())


def _count_command_ports(board: KnownBoard) -> int:
    return sum(port.kind == Kind.COMMANDS.value for port in board.about.ports)


def _name_if_needed(unit: Unit) -> str:
    return unit.name if _count_command_ports(unit.board) > 1 else ""


def _offered(unit: Unit) -> dict[str, Command]:
    try:
        controller = catalogue.controller(unit.type)
    except InputError:
        return {}  # Its package is not installed here.
    return {each.verb: each for each in commands_of(controller) if each.button is not None}


def _field(parameter: Parameter) -> Field:
    kind = parameter.kind
    label = parameter.name.replace("_", " ").capitalize()
    choices = kind.fixed if isinstance(kind, OneOf) else ()
    return Field(label, choices, (), kind.pattern, kind.allowed, _hint(kind), parameter.is_optional)


def _hint(kind: Word) -> str:
    """A number's limits are given as figures alone, which need no translation."""
    if isinstance(kind, WholeNumber | Number):
        limits = ["" if each is None else f"{each:g}" for each in (kind.least, kind.most)]
        return " … ".join(limits).strip() if any(limits) else ""
    return kind.allowed if isinstance(kind, Digits) else ""
