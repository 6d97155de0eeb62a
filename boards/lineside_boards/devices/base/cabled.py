"""Devices that the kernel rig joins to its own with a virtual cable."""

from abc import abstractmethod
from collections.abc import Collection, Mapping
from typing import NamedTuple, Protocol

from lineside_boards.devices.base.device import Device


class VirtualCables(Protocol):
    """Makes cables in the virtual machine. Each method returns what Linux calls the two ends."""

    def audio_cable(self) -> tuple[str, str]: ...

    def serial_cable(self) -> tuple[str, str]: ...


class CableEnds(NamedTuple):
    """The devices at the two ends of a virtual cable."""

    board: Device
    rig: Device
    rig_pins: Mapping[str, str]
    """The pin of the rig's device that each pin of the board's is joined to."""


class CabledDevice(Device):
    """A device whose ports keep their pins on the kernel rig."""

    @abstractmethod
    def on_cable(self, cables: VirtualCables, pins: Collection[str]) -> CableEnds:
        """Make a cable for the pins that the board uses."""
