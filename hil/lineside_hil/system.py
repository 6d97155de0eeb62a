"""What a railway system gives the rig: the `SYSTEM` of a package under `systems`, or an entry point."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from lineside_boards import plugins
from lineside_boards.reading import InputError, unknown
from lineside_firmware.runtime import Params
from lineside_hil import systems
from lineside_hil.checks import Check
from lineside_hil.result import Diagram, Plot, Table, Verdict
from lineside_hil.stimuli import Stimulus
from lineside_hil.world import World

GROUP = "lineside.systems"


class Plant(ABC):
    """A built railway. Each method speaks of the run so far, and takes no controller's word for it."""

    EVENTS: ClassVar[Sequence[str]] = ()
    """The names that its controllers and plants may log, so that a check cannot misspell one."""
    ALARMS: ClassVar[Sequence[str]] = ()
    """The events that reveal a fault to someone, besides those that have a trouble code."""

    @abstractmethod
    def invariants(self) -> Iterable[Verdict]:
        """What must hold in every scenario. To a campaign, a broken one is a hazard."""

    def progress(self) -> Iterable[Verdict]:
        """Whether what should be running has kept running. A run fails without it, but that is no hazard."""
        return ()

    def service(self) -> Mapping[str, float]:
        """What the railway has delivered, such as metres run. To a campaign, less of any is a safe stop."""
        return {}

    def event_sources(self) -> Iterable[str]:
        """The things, other than boards, that log events."""
        return ()

    def metrics(self) -> Mapping[str, float | None]:
        """Figures measured on the plant. One that has had no samples is None, and a check on it fails."""
        return {}

    def tables(self) -> Sequence[Table]:
        return ()

    def diagrams(self) -> Iterable[Diagram | Plot]:
        return ()


@dataclass(frozen=True)
class System:
    layout: type[Params]
    """The scenario's keys that describe the railway."""
    build: Callable[[World, Any], Plant]
    faults: Mapping[str, type[Stimulus]] = field(default_factory=dict)
    actions: Mapping[str, type[Stimulus]] = field(default_factory=dict)
    checks: Mapping[str, type[Check]] = field(default_factory=dict)
    conditions: Path | None = None
    """A file of its conditions of use."""


def shipped_systems() -> dict[str, str]:
    """Each has its `SYSTEM` in a module of its own, so that its planner need not load its simulator."""
    return {
        module.name.replace("_", "-"): f"{systems.__name__}.{module.name}.system"
        for module in pkgutil.iter_modules(systems.__path__)
    }


def find_system(name: str) -> System:
    if name.lower() in shipped_systems():
        shipped: System = importlib.import_module(shipped_systems()[name.lower()]).SYSTEM
        return shipped
    if name not in (installed := plugins.installed(GROUP)):
        raise unknown("system", name, [*shipped_systems(), *installed])
    if not isinstance(system := plugins.load(place := installed[name].value), System):
        raise InputError(f"the system {name} is listed as {place}, which is not a System")
    return system
