"""Small pieces of logic that any controller may use."""

from lineside_firmware.blocks.hot_standby import HotStandby, StandbyPorts
from lineside_firmware.blocks.limits import Window
from lineside_firmware.blocks.terminal import Terminal
from lineside_firmware.blocks.timers import Deadline, Debounce, WakeAt
from lineside_firmware.blocks.vital_link import Message, VitalLink, addresses
from lineside_firmware.blocks.voting import TwoOutOfTwo

__all__ = [
    "Deadline",
    "Debounce",
    "HotStandby",
    "Message",
    "StandbyPorts",
    "Terminal",
    "TwoOutOfTwo",
    "VitalLink",
    "WakeAt",
    "Window",
    "addresses",
]
