"""Train detection, as the rig finds it."""

from pathlib import Path

from lineside_hil.system import System
from lineside_hil.systems.train_detection.actions import ACTIONS
from lineside_hil.systems.train_detection.faults import FAULTS
from lineside_hil.systems.train_detection.layout import Layout
from lineside_hil.systems.train_detection.plant import Railway

SYSTEM = System(Layout, Railway, FAULTS, ACTIONS, conditions=Path(__file__).with_name("conditions.toml"))
