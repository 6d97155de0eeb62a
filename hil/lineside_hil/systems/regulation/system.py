from lineside_hil.system import System
from lineside_hil.systems.regulation.comparison import FAULTS, Comparison
from lineside_hil.systems.regulation.service import Layout

SYSTEM = System(Layout, Comparison, FAULTS)
