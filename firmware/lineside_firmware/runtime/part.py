"""The base of a controller, and of each piece of one that declares state, events or commands."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache
from typing import Annotated, Any, TypeAlias, TypeVar, get_args, get_origin, get_type_hints

Log: TypeAlias = Callable[[str, str], None]
"""Records an event: its name, then a sentence."""

Declaration = TypeVar("Declaration")


class Part:
    """A piece of a controller that declares state, events or commands of its own.

    A controller names its parts in its class's annotations, and so their declarations become its own.
    A part that declares events must have a `log`.
    """

    log: Log

    def before_restore(self, saved: Mapping[str, Any]) -> None:
        """Get ready for `saved` to be restored. Only a part whose shape changes as it runs needs this."""

    def after_restore(self) -> None:
        """Work out again whatever follows from the kept fields, and is not kept itself."""


@cache
def annotations(owner: type) -> dict[str, Any]:
    """Return a class's annotations with their marks, those of its bases first."""
    return get_type_hints(owner, include_extras=True)


@cache
def parts_of(owner: type) -> tuple[type, ...]:
    """Return that class, and every class of part that its annotations lead to."""
    found = [owner]
    for part in found:
        for hint in _readable_annotations(part):
            found += [each for each in dict.fromkeys(_parts_in(hint)) if each not in found]
    return tuple(found)


def declared_on(owner: type, kind: type[Declaration]) -> list[Declaration]:
    """Return the declarations of that kind on one class and its bases, in the order of the source."""
    members = {name: member for base in reversed(owner.__mro__) for name, member in vars(base).items()}
    return [member for member in members.values() if isinstance(member, kind)]


def is_part(hint: Any) -> bool:
    """Return whether an annotation names a class of part, with or without type arguments."""
    return isinstance(kind := get_origin(hint) or hint, type) and issubclass(kind, Part)


def _readable_annotations(owner: type) -> list[Any]:
    try:
        return list(annotations(owner).values())
    except NameError:
        # A controller that declares nothing may annotate with names that exist only for a type checker.
        return []


def _parts_in(hint: Any) -> Iterator[type[Part]]:
    if get_origin(hint) is Annotated:
        yield from _parts_in(get_args(hint)[0])
    elif is_part(hint):
        yield get_origin(hint) or hint
    else:
        for inner in get_args(hint):
            yield from _parts_in(inner)
