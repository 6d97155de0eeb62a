from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.tren_tierra.checks import CHECKS
from lineside_hil.systems.tren_tierra.layout import Layout
from lineside_hil.systems.tren_tierra.network import Network
from lineside_hil.systems.tren_tierra.stimuli import ACTIONS, FAULTS

SYSTEM = System(
    Layout, Network, FAULTS, ACTIONS, CHECKS, conditions=Path(__file__).with_name("conditions.toml")
)
