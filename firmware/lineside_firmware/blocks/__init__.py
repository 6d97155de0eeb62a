"""Small pieces of logic that any controller may use."""

from lineside_firmware.blocks.limits import Window
from lineside_firmware.blocks.terminal import Terminal
from lineside_firmware.blocks.timers import Deadline, Debounce, WakeAt

__all__ = ["Deadline", "Debounce", "Terminal", "WakeAt", "Window"]
