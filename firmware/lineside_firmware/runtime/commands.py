"""Operators' commands. Each is declared once, on the method that obeys it."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cache, cached_property
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, Union, get_args, get_origin, get_type_hints

from lineside_firmware.runtime.arguments import Number, OneOf, Text, WholeNumber, Word, unknown_word
from lineside_firmware.runtime.events import Phrase
from lineside_firmware.runtime.part import Part, parts_of
from lineside_firmware.runtime.refusals import RefusedError
from lineside_hal.ports import Nanos

Method = TypeVar("Method", bound=Callable[..., str])

HELP = "help"
"""The verb that every controller with commands knows. It lists their usage."""
_NOW = "now"
_MARK = "declared_command"
_BY_TYPE: dict[object, Word] = {str: Word(), int: WholeNumber(), float: Number()}


class Parameter(NamedTuple):
    """One argument of a command."""

    name: str
    kind: Word
    is_optional: bool

    @property
    def usage(self) -> str:
        fixed = self.kind.fixed if isinstance(self.kind, OneOf) else ()
        shown = self.kind.shown or "|".join(fixed) or self.name.upper()
        return f"[{shown}]" if self.is_optional else shown


@dataclass(frozen=True)
class Command:
    """What is known of a command before it is given."""

    verb: str
    method: Callable[..., str]
    button: Phrase | None = None
    """The label of its button. The console offers only the commands that have one."""
    only_reads: bool = False
    """It changes nothing, and so it is not logged when it is done."""
    requires: Callable[[Any], None] | None = None
    """It takes the controller or part, and raises `RefusedError` if the command cannot be given now."""

    @property
    def meaning(self) -> str:
        """A sentence or two for the manual."""
        return inspect.getdoc(self.method) or ""

    @cached_property
    def takes_time(self) -> bool:
        return _NOW in inspect.signature(self.method).parameters

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        hints = get_type_hints(self.method, include_extras=True)
        _, *declared = inspect.signature(self.method).parameters.values()
        found = tuple(
            Parameter(
                each.name, self._kind(each.name, hints.get(each.name, str)), each.default is not each.empty
            )
            for each in declared
            if each.name != _NOW
        )
        if any(isinstance(each.kind, Text) for each in found[:-1]):
            raise TypeError(f"the command {self.verb} takes text, which must be its last argument")
        return found

    @property
    def usage(self) -> str:
        return " ".join([self.verb, *(each.usage for each in self.parameters)])

    def split(self, rest: str) -> list[str]:
        """Return the text of each argument, from what follows the verb."""
        count = len(self.parameters)
        takes_text = any(isinstance(each.kind, Text) for each in self.parameters)
        words = rest.split(maxsplit=count - 1) if takes_text else rest.split()
        if not sum(not each.is_optional for each in self.parameters) <= len(words) <= count:
            raise RefusedError(f"give it as: {self.usage}")
        return words

    def _kind(self, name: str, hint: Any) -> Word:
        if get_origin(hint) is Annotated:
            hint, *marks = get_args(hint)
            if unknown := [mark for mark in marks if not isinstance(mark, Word | str)]:
                # It may be a limit, which must not be passed over.
                raise TypeError(
                    f"the command {self.verb} marks {name} with {unknown[0]!r:.60}; "
                    "allowed: a kind of argument, such as WholeNumber(1, 9)"
                )
            return next((mark for mark in marks if isinstance(mark, Word)), None) or self._kind(name, hint)
        if get_origin(hint) in (Union, UnionType) and len(given := set(get_args(hint)) - {NoneType}) == 1:
            return self._kind(name, given.pop())
        if get_origin(hint) is Literal:
            return OneOf({str(each): each for each in get_args(hint)})
        if isinstance(hint, type) and issubclass(hint, Enum):
            return OneOf({each.name.lower().replace("_", "-"): each for each in hint})
        if hint not in _BY_TYPE:
            raise TypeError(f"the command {self.verb} takes {name} as {hint}, which no word can give")
        return _BY_TYPE[hint]


def command(
    verb: str,
    *,
    button: Phrase | str | None = None,
    only_reads: bool = False,
    requires: Callable[[Any], None] | None = None,
) -> Callable[[Method], Method]:
    """Declare a command. `Command` says what each key means.

    The method's parameters are the command's arguments, except that one named `now` is given the time.
    It returns the answer or raises `RefusedError`, and its docstring is its meaning.
    """
    if verb == HELP or not (isinstance(verb, str) and re.fullmatch("[a-z][a-z0-9-]{0,31}", verb)):
        raise TypeError(
            f"a command is named {verb!r}; allowed: one word in lower case, other than {HELP}, "
            'as in @command("stop")'
        )
    label = Phrase(button) if isinstance(button, str) else button
    if not isinstance(label, Phrase | None):
        raise TypeError(f"the command {verb} has the button {label!r}; allowed: text, or a Phrase")

    def mark(method: Method) -> Method:
        setattr(method, _MARK, Command(verb, method, label, only_reads, requires))
        return method

    return mark


class Request(NamedTuple):
    """A line whose verb is known, and whose words are the right number."""

    command: Command
    owner: object
    words: Sequence[str]
    line: str
    """Just as it was typed."""

    def obey(self, now: Nanos) -> str:
        """Check each argument, and only then act. Return the answer, or raise `RefusedError`."""
        command = self.command
        if command.requires is not None:
            command.requires(self.owner)
        values = {
            name: kind.read(word, name.replace("_", " "), self.owner)
            for (name, kind, _), word in zip(command.parameters, self.words, strict=False)
        }
        answer = command.method(self.owner, **values, **({_NOW: now} if command.takes_time else {}))
        if not isinstance(answer, str):
            raise TypeError(f"the command {command.verb} gave {answer!r} in place of its answer")
        return answer


def read_command(line: str, *owners: Part) -> Request:
    """Find a line's command among those that some parts declare, or raise `RefusedError`."""
    known = {each.verb: (each, owner) for owner in owners for each in _commands_on(owner)}
    verb = line.split()[0] if line.split() else ""
    if verb.lower() == HELP:
        usages = "\n".join(each.usage for each, _ in known.values())
        return Request(Command(HELP, lambda _: usages, only_reads=True), None, (), line)
    if verb.lower() not in known:
        raise unknown_word("command", verb, known, most_listed=len(known))
    found, owner = known[verb.lower()]
    return Request(found, owner, found.split(line.strip().removeprefix(verb)), line)


def commands_of(owner: type) -> list[Command]:
    """Return every command that a controller and its parts declare."""
    return list({each.verb: each for part in parts_of(owner) for each in _declared_on(part)}.values())


def _commands_on(part: Part) -> list[Command]:
    owner: type = type(part)
    return _declared_on(owner)


@cache
def _declared_on(owner: type) -> list[Command]:
    """A subclass replaces a command by declaring its verb again."""
    commands: dict[str, Command] = {}
    for base in reversed(owner.__mro__):
        functions = filter(inspect.isfunction, vars(base).values())
        declared: list[Command] = [getattr(each, _MARK) for each in functions if hasattr(each, _MARK)]
        verbs = [each.verb for each in declared]
        if repeated := [verb for verb in verbs if verbs.count(verb) > 1]:
            raise TypeError(f"{base.__name__} declares the command {repeated[0]} twice")
        commands |= zip(verbs, declared, strict=True)
    return list(commands.values())
