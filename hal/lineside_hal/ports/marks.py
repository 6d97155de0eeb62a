"""Marks that a controller puts on a port with `typing.Annotated`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Safe:
    """The value that an output takes at start-up, at shutdown and after any failure."""

    value: object


@dataclass(frozen=True)
class Vital:
    """The board stays in its safe state while this input is invalid, or this output cannot be driven."""


@dataclass(frozen=True)
class Bits:
    """The number of pins in a word."""

    count: int
