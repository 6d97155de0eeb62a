from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.autopilot.checks import CHECKS
from lineside_hil.systems.autopilot.layout import Layout
from lineside_hil.systems.autopilot.metro import Metro
from lineside_hil.systems.autopilot.stimuli import ACTIONS, FAULTS

SYSTEM = System(
    Layout, Metro, FAULTS, ACTIONS, CHECKS, conditions=Path(__file__).with_name("conditions.toml")
)
