"""What a railway system gives the rig: the `SYSTEM` of a package under `systems`, or an entry point."""

import importlib
import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

from lineside_boards import plugins
from lineside_boards.reading import InputError, unknown
from lineside_firmware.runtime import Params
from lineside_hil.scripting.checks import Check
from lineside_hil.scripting.stimuli import Stimulus
from lineside_hil.simulation.result import Diagram, Plot, Table, Verdict
from lineside_hil.simulation.world import World

GROUP = "lineside.systems"

_SHIPPED = Path(__file__).with_name("systems")


class Plant(ABC):
    """A built railway. Each method speaks of the run so far, and takes no controller's word for it."""

    EVENTS: ClassVar[Sequence[str]] = ()
    """The events that the plant logs, and any that its controllers do not declare. A check may name these."""
    ALARMS: ClassVar[Sequence[str]] = ()
    """The events that reveal a fault to someone, besides those that have a trouble code."""

    @abstractmethod
    def invariants(self) -> Iterable[Verdict]:
        """Judge what must hold in every scenario. To a campaign, a broken invariant is a hazard."""

    def progress(self) -> Iterable[Verdict]:
        """Whether what should be running has kept running. A run fails without it, but that is no hazard."""
        return ()

    def service(self) -> Mapping[str, float]:
        """Return what the railway has delivered, such as metres run. To a campaign, less is a safe stop."""
        return {}

    def event_sources(self) -> Iterable[str]:
        """Return the names of the things, other than boards, that log events."""
        return ()

    def metrics(self) -> Mapping[str, float | None]:
        """Return figures measured on the plant. One with no samples is None, and a check on it fails."""
        return {}

    def tables(self) -> Sequence[Table]:
        return ()

    def diagrams(self) -> Iterable[Diagram | Plot]:
        return ()


@dataclass(frozen=True)
class System:
    """A railway system: its plant, and the faults, actions and checks that it adds to the general ones."""

    layout: type[Params]
    """The scenario's keys that describe the railway."""
    build: Callable[[World, Any], Plant]
    faults: Mapping[str, type[Stimulus]] = field(default_factory=dict)
    actions: Mapping[str, type[Stimulus]] = field(default_factory=dict)
    checks: Mapping[str, type[Check]] = field(default_factory=dict)
    conditions: Path | None = None
    """A file of its conditions of use."""
    scenarios: Path | None = None
    """A folder of scenarios that are then known by their names. A shipped system's is always `scenarios`."""


def shipped_systems() -> dict[str, str]:
    """Return the module of each shipped system, by the system's name.

    Each has its `SYSTEM` in a module of its own, so that its planner need not load its simulator.
    """
    return {
        module.name.replace("_", "-"): f"{__package__}.{_SHIPPED.name}.{module.name}.system"
        for module in pkgutil.iter_modules([str(_SHIPPED)])
    }


class ScenarioFolders(NamedTuple):
    found: list[Path]
    problems: list[str]
    """Why an installed system could not be asked for its folder."""


def scenario_folders() -> ScenarioFolders:
    """Find every system's scenarios. No shipped system is imported, and no broken one stops the others."""
    folders = ScenarioFolders(found=sorted(_SHIPPED.glob("*/scenarios")), problems=[])
    for name in plugins.installed(GROUP):
        try:
            if (folder := find_system(name).scenarios) is not None:
                folders.found.append(Path(folder))
        except InputError as error:
            folders.problems.append(str(error))
    return folders


def find_system(name: str) -> System:
    if name.lower() in shipped_systems():
        shipped: System = importlib.import_module(shipped_systems()[name.lower()]).SYSTEM
        return shipped
    if name not in (installed := plugins.installed(GROUP)):
        raise unknown("system", name, [*shipped_systems(), *installed])
    if not isinstance(system := plugins.load(place := installed[name].value), System):
        raise InputError(f"the system {name} is listed as {place}, which is not a System")
    return system
