"""Regulation, as the rig finds it."""

from lineside_hil.system import System
from lineside_hil.systems.regulation.faults import FAULTS
from lineside_hil.systems.regulation.layout import Layout
from lineside_hil.systems.regulation.plant import Comparison

SYSTEM = System(Layout, Comparison, FAULTS)
