"""What the faults and actions of train detection share."""

from collections.abc import Mapping
from typing import TypeVar

from lineside_hil.scripting.targets import find

T = TypeVar("T")


def each_or_one(name: str, sections: Mapping[str, T]) -> list[T]:
    return list(sections.values()) if name == "line" else [find("section", name, sections)]
