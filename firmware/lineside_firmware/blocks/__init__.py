"""Small pieces of logic that any controller may use."""

from lineside_firmware.blocks.command_handler import CommandHandler
from lineside_firmware.blocks.hot_standby import HotStandby, StandbyPorts
from lineside_firmware.blocks.limits import Window
from lineside_firmware.blocks.terminal import Terminal
from lineside_firmware.blocks.timers import Deadline, Debounce, WakeAt
from lineside_firmware.blocks.units import HOUR, KMH
from lineside_firmware.blocks.vital_link import Message, VitalLink, addresses
from lineside_firmware.blocks.voting import TwoOutOfTwo
from lineside_firmware.runtime.refusals import RefusedError, no_such

__all__ = [
    "HOUR",
    "KMH",
    "CommandHandler",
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
