"""Small pieces of logic that any controller may use."""

from lineside_firmware.blocks.hot_standby import HotStandby, StandbyPorts
from lineside_firmware.blocks.limits import Window
from lineside_firmware.blocks.refusals import RefusedError, no_such
from lineside_firmware.blocks.terminal import Terminal
from lineside_firmware.blocks.timers import Deadline, Debounce, WakeAt
from lineside_firmware.blocks.units import HOUR, KMH
from lineside_firmware.blocks.vital_link import Message, VitalLink, addresses
from lineside_firmware.blocks.voting import TwoOutOfTwo

__all__ = [
    "HOUR",
    "KMH",
    "Deadline",
    "Debounce",
    "HotStandby",
    "Message",
    "RefusedError",
    "StandbyPorts",
    "Terminal",
    "TwoOutOfTwo",
    "VitalLink",
    "WakeAt",
    "Window",
    "addresses",
    "no_such",
]
