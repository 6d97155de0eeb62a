"""All that another package needs to add its own system to the tools. This module is public API.

`lineside_tools.plugins` says which file of that package holds what.
"""

from lineside_boards.recorder.values import Value
from lineside_hal.ports import EventText
from lineside_hil.runners.by_hand import HandRig
from lineside_tools.audio.decoding import Decoder, Finding, SignalKind
from lineside_tools.commands.file_kinds import FileKind, ValidFile
from lineside_tools.console.forms import Order
from lineside_tools.console.history import Alarm
from lineside_tools.console.picture import Curve, KnownBoard, Picture, Unit
from lineside_tools.console.views import Scale, View

__all__ = [
    "Alarm",
    "Curve",
    "Decoder",
    "EventText",
    "FileKind",
    "Finding",
    "HandRig",
    "KnownBoard",
    "Order",
    "Picture",
    "Scale",
    "SignalKind",
    "Unit",
    "ValidFile",
    "Value",
    "View",
]
