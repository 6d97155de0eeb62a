"""The automatic pilot, as the rig finds it."""

from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.autopilot.actions import ACTIONS
from lineside_hil.systems.autopilot.checks import CHECKS
from lineside_hil.systems.autopilot.faults import FAULTS
from lineside_hil.systems.autopilot.layout import Layout
from lineside_hil.systems.autopilot.plant import Metro

SYSTEM = System(
    Layout, Metro, FAULTS, ACTIONS, CHECKS, conditions=Path(__file__).with_name("conditions.toml")
)
