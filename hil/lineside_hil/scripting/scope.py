"""A scenario's `[campaign]` table, and conditions of use."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from lineside_boards.reading import read_toml, validate
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Params
from lineside_hil.scripting.stimuli import MAX_DURATION_S

FORMAT = 1


def matches(label: str, patterns: Iterable[str]) -> bool:
    """Whether any of the patterns fits a fault's label.

    A label is such as `rl-a.standstill: stuck (value = true)`. A pattern need fit only its start.
    """
    return any(fnmatchcase(label, f"{pattern}*") for pattern in patterns)


class Condition(Params):
    """What the installation must provide, because no firmware can. It excuses the hazards of those faults."""

    name: str = Field(min_length=1, max_length=40)
    """A short name, such as `LC-C1`."""
    text: str = Field(min_length=1, max_length=1000)
    """What the installation must provide."""
    faults: list[str] = Field(min_length=1)
    """Patterns for the faults whose hazards this condition excuses."""

    @model_validator(mode="after")
    def _names_something(self) -> Self:
        if not all(pattern.strip("*?.: ") for pattern in self.faults):
            raise ValueError("faults would excuse everything; name a board, a port or a fault")
        return self


class _Conditions(Params):
    condition: list[Condition] = Field(default_factory=list)
    """The conditions of use."""


class Scope(_Conditions):
    from_s: float | None = Field(default=None, ge=0, le=MAX_DURATION_S)
    """The earliest time at which a fault begins. Without it, that is 10 % into the run."""
    to_s: float | None = Field(default=None, ge=0, le=MAX_DURATION_S)
    """The latest time at which a fault begins. Without it, that is 60 % into the run."""
    only: list[str] = Field(default_factory=list)
    """Patterns for the faults to try, for when one board stands for many like it. Without any, all are tried.
    """
    also: list[dict[str, Any]] = Field(default_factory=list)
    """Faults of the plant to try as well. Write each as in a scenario, but without `at_s`."""


def read_conditions(path: Path | None) -> list[Condition]:
    if path is None:
        return []
    with located(path):
        return validate(_Conditions, read_toml(path, FORMAT)).condition
