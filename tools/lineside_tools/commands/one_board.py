"""Refuses a command line that names several boards. The parser would keep only the last, and say nothing."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any


def require_one_board(command: Any, args: Sequence[str]) -> None:
    """`args` are those that follow the command's name."""
    while args and args[0] in getattr(command, "commands", ()):
        command, args = command.commands[args[0]], args[1:]
    options = {
        name: each for each in command.params if each.param_type_name == "option" for name in each.opts
    }
    given = list(_values(options, args))
    meanings: dict[str, Callable[[str], object]] = {"--link": _link, "--address": int}
    for name, meaning in meanings.items():
        texts = [text for option, text in given if name in option.opts and not option.multiple]
        if len(texts) > 1 and len({_or_text(meaning, text) for text in texts}) > 1:
            from lineside_boards.reading.errors import InputError, quoted

            raise InputError(
                f"{name} is given as {' and '.join(map(quoted, dict.fromkeys(texts)))}, but this command is "
                "for one board. For several, list them in a sheet and use lineside fleet"
            )


def _values(options: dict[str, Any], args: Sequence[str]) -> Iterator[tuple[Any, str]]:
    """Yield each option that is given a value, with that value."""
    words = iter(args)
    for word in words:
        if word == "--":
            return
        name, equals, value = word.partition("=") if word.startswith("--") else (word[:2], word[2:], word[2:])
        if name in options and not options[name].is_flag:
            yield options[name], value if equals else next(words, "")


def _link(text: str) -> object:
    from lineside_boards.options.link import PORTS, find_link

    link = find_link(text)
    return link._replace(port=link.port or PORTS[0])


def _or_text(meaning: Callable[[str], object], text: str) -> object:
    try:
        return meaning(text)
    except ValueError:
        return text
