"""The devices that a board file can name, and what the author of a new one needs.

Each file here is one `type` of device, and gives its class as `DEVICE`. Another package adds a type with an
entry point in the group `lineside.devices`.

`__all__` is the public API. Subclass `I2cDevice` for a chip on an I2C bus, or else `PolledDevice`.
"""

from lineside_boards.devices.base.device import Device
from lineside_boards.devices.base.polled import I2cDevice, PolledDevice
from lineside_hal.errors import DeviceError
from lineside_hal.i2c import I2cChip
from lineside_hal.linux.polled import Connection, PinSetup
from lineside_hal.pin_kinds import PinKind
from lineside_hal.sim.chips import ChipModel, SimulatedChip

__all__ = [
    "ChipModel",
    "Connection",
    "Device",
    "DeviceError",
    "I2cChip",
    "I2cDevice",
    "PinKind",
    "PinSetup",
    "PolledDevice",
    "SimulatedChip",
]
