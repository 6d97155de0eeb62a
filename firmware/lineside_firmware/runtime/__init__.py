"""The control loop, what a controller is, and how it declares its state, its events and its commands."""

from lineside_firmware.runtime.arguments import Digits, Number, OneOf, Text, WholeNumber, Word
from lineside_firmware.runtime.commands import Command, Request, command, read_command
from lineside_firmware.runtime.controller import AlarmDelays, Context, Controller, Derived, Params
from lineside_firmware.runtime.events import Event, EventMark, Phrase, Priority, alarm, event
from lineside_firmware.runtime.loop import Runtime
from lineside_firmware.runtime.part import Log, Part
from lineside_firmware.runtime.read_backs import ReadBack
from lineside_firmware.runtime.refusals import RefusedError
from lineside_firmware.runtime.state import Kept, Scratch
from lineside_firmware.runtime.stored_forms import StoredAs

__all__ = [
    "AlarmDelays",
    "Command",
    "Context",
    "Controller",
    "Derived",
    "Digits",
    "Event",
    "EventMark",
    "Kept",
    "Log",
    "Number",
    "OneOf",
    "Params",
    "Part",
    "Phrase",
    "Priority",
    "ReadBack",
    "RefusedError",
    "Request",
    "Runtime",
    "Scratch",
    "StoredAs",
    "Text",
    "WholeNumber",
    "Word",
    "alarm",
    "command",
    "event",
    "read_command",
]
