"""GSM-R, as the rig finds it."""

from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.gsmr.actions import ACTIONS
from lineside_hil.systems.gsmr.checks import CHECKS
from lineside_hil.systems.gsmr.faults import FAULTS
from lineside_hil.systems.gsmr.layout import Layout
from lineside_hil.systems.gsmr.plant import Railway

SYSTEM = System(
    Layout, Railway, FAULTS, ACTIONS, CHECKS, conditions=Path(__file__).with_name("conditions.toml")
)
