"""The Tren-Tierra radio, as the rig finds it."""

from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.tren_tierra.actions import ACTIONS
from lineside_hil.systems.tren_tierra.checks import CHECKS
from lineside_hil.systems.tren_tierra.faults import FAULTS
from lineside_hil.systems.tren_tierra.layout import Layout
from lineside_hil.systems.tren_tierra.plant import Network

SYSTEM = System(
    Layout, Network, FAULTS, ACTIONS, CHECKS, conditions=Path(__file__).with_name("conditions.toml")
)
