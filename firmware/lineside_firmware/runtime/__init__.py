"""The control loop, and what a controller is."""

from lineside_firmware.runtime.controller import Context, Controller, Derived, Event, Params
from lineside_firmware.runtime.loop import Runtime

__all__ = ["Context", "Controller", "Derived", "Event", "Params", "Runtime"]
