"""Tren-Tierra on the rig: a central post and its bands."""

from lineside_hil.system import System
from lineside_hil.systems.tren_tierra.checks import CHECKS
from lineside_hil.systems.tren_tierra.layout import Layout
from lineside_hil.systems.tren_tierra.network import Network
from lineside_hil.systems.tren_tierra.stimuli import ACTIONS, FAULTS

SYSTEM = System(Layout, Network, FAULTS, ACTIONS, CHECKS)
