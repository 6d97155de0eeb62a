"""The faults and actions of a run, for a judge that must know what the scenario has done to the railway."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from lineside_hal.ports import Nanos


@dataclass
class Applied:
    """One fault or action that has begun."""

    section: str
    """`fault` or `action`."""
    type: str
    target: str
    keys: Mapping[str, object]
    """Its own keys, such as a command's `text`."""
    began: Nanos
    ended: Nanos | None = None
    """None while it is in force. One that takes an instant ends as it begins."""

    @property
    def is_fault(self) -> bool:
        return self.section == "fault"

    @property
    def label(self) -> str:
        """How a plot names it."""
        return f"{self.target}: {self.type}"

    def was_in_force_since(self, at: Nanos) -> bool:
        return self.ended is None or self.ended >= at


def is_upset(applied: Iterable[Applied]) -> bool:
    """Whether any fault is in force, or any `set` action holds an input."""
    return any(each.ended is None for each in applied if each.is_fault or each.type == "set")
