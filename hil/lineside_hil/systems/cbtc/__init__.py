"""CBTC on the rig: a whole line's boards, with its trains, track, doors and radio."""

from lineside_hil.system import System
from lineside_hil.systems.cbtc.actions import ACTIONS
from lineside_hil.systems.cbtc.faults import FAULTS
from lineside_hil.systems.cbtc.layout import Layout
from lineside_hil.systems.cbtc.metro import Metro

SYSTEM = System(Layout, Metro, FAULTS, ACTIONS, {})
