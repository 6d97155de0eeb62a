"""The rig: boards on a simulated railway, with faults, checks and reports.

`__all__` is the public API, with the pytest fixture. It loads on first use, since pytest imports this
package in every project.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from lineside_hal.sim.scheduler import Phase, Scheduler, Timer
    from lineside_hal.sim.terminals import Terminals
    from lineside_hil.rig import Rig
    from lineside_hil.scenario import load_scenario
    from lineside_hil.scripting.checks import Check, Judge
    from lineside_hil.scripting.stimuli import Begin, Stimulus, Undo
    from lineside_hil.simulation.result import Area, Diagram, Plot, Result, Table, Verdict
    from lineside_hil.simulation.trace import Shape, Trace, Value
    from lineside_hil.simulation.world import World
    from lineside_hil.system import Plant, System
    from lineside_hil.testing import Rigs

__all__ = [
    "Area",
    "Begin",
    "Check",
    "Diagram",
    "Judge",
    "Phase",
    "Plant",
    "Plot",
    "Result",
    "Rig",
    "Rigs",
    "Scheduler",
    "Shape",
    "Stimulus",
    "System",
    "Table",
    "Terminals",
    "Timer",
    "Trace",
    "Undo",
    "Value",
    "Verdict",
    "World",
    "load_scenario",
]

_HOMES = {
    "Area": "lineside_hil.simulation.result",
    "Begin": "lineside_hil.scripting.stimuli",
    "Check": "lineside_hil.scripting.checks",
    "Diagram": "lineside_hil.simulation.result",
    "Judge": "lineside_hil.scripting.checks",
    "Phase": "lineside_hal.sim.scheduler",
    "Plant": "lineside_hil.system",
    "Plot": "lineside_hil.simulation.result",
    "Result": "lineside_hil.simulation.result",
    "Rig": "lineside_hil.rig",
    "Rigs": "lineside_hil.testing",
    "Scheduler": "lineside_hal.sim.scheduler",
    "Shape": "lineside_hil.simulation.trace",
    "Stimulus": "lineside_hil.scripting.stimuli",
    "System": "lineside_hil.system",
    "Table": "lineside_hil.simulation.result",
    "Terminals": "lineside_hal.sim.terminals",
    "Timer": "lineside_hal.sim.scheduler",
    "Trace": "lineside_hil.simulation.trace",
    "Undo": "lineside_hil.scripting.stimuli",
    "Value": "lineside_hil.simulation.trace",
    "Verdict": "lineside_hil.simulation.result",
    "World": "lineside_hil.simulation.world",
    "load_scenario": "lineside_hil.scenario",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
