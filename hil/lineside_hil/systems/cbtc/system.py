"""CBTC, as the rig finds it."""

from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.cbtc.actions import ACTIONS
from lineside_hil.systems.cbtc.faults import FAULTS
from lineside_hil.systems.cbtc.layout import Layout
from lineside_hil.systems.cbtc.plant import Metro

SYSTEM = System(Layout, Metro, FAULTS, ACTIONS, conditions=Path(__file__).with_name("conditions.toml"))
