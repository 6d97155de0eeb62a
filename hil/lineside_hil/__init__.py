"""The rig: boards on a simulated railway, with faults, checks and reports.

`__all__` is the public API, with the pytest fixture. It loads on first use, since pytest imports this
package in every project.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lineside_hil.checks import Check
    from lineside_hil.result import Result, Verdict
    from lineside_hil.rig import Rig
    from lineside_hil.scenario import load_scenario
    from lineside_hil.stimuli import Stimulus
    from lineside_hil.system import Plant, System
    from lineside_hil.world import World

__all__ = ["Check", "Plant", "Result", "Rig", "Stimulus", "System", "Verdict", "World", "load_scenario"]

_HOMES = {
    "Check": "checks",
    "Plant": "system",
    "Result": "result",
    "Rig": "rig",
    "Stimulus": "stimuli",
    "System": "system",
    "Verdict": "result",
    "World": "world",
    "load_scenario": "scenario",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
