"""Makes the drivers of each device that a port uses. A library is imported only if the file needs it."""

from collections import defaultdict
from collections.abc import Callable, Mapping

from lineside_boards.devices.base.device import Device, DriverContext
from lineside_boards.options.linux import LinuxOptions
from lineside_boards.wiring import Wire, find_pins
from lineside_hal.image import Image
from lineside_hal.linux.driver import Driver
from lineside_hal.linux.gpio import GpioDriver, Lines
from lineside_hal.linux.pins import LogicPort, WiredPort
from lineside_hal.pin_kinds import LOGIC_PINS
from lineside_hal.ports import Nanos


def make_drivers(
    image: Image,
    wires: Mapping[str, Wire],
    devices: Mapping[str, Device],
    options: LinuxOptions,
    cycle_time: Callable[[], Nanos],
    lines: Callable[[str | None], Lines] | None = None,
) -> list[Driver]:
    """Return the drivers, which have opened nothing yet. `lines` stands in for gpiod beyond the header."""
    ports = _ports_by_device(image, wires, devices)
    drivers: list[Driver] = []
    if None in ports:
        on_header = [wired.logic_pins() for wired in ports[None]]
        drivers.append(GpioDriver("header", options.gpio, _header(options), on_header))
    for name, device in devices.items():
        if name in ports:
            drivers += device.drivers(
                DriverContext(name, ports[name], cycle_time, gpio_lines=lines or _gpiod)
            )
    return drivers


def _ports_by_device(
    image: Image, wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> dict[str | None, list[WiredPort]]:
    """Return the ports that have pins on each device. The header is under None."""
    all_pins = find_pins(wires, devices)
    ports = defaultdict(list)
    for name, wire in wires.items():
        port, pins = image.ports[name], [all_pins[pin] for pin in wire.all_pins]
        logic = LogicPort(port, wire.active_low, wire.bias) if pins[0].kind in LOGIC_PINS else None
        for device in dict.fromkeys(pin.device for pin in pins):
            own_pins = {bit: pin.own_name for bit, pin in enumerate(pins) if pin.device == device}
            ports[device].append(
                WiredPort(
                    port, own_pins, logic, active_low=wire.active_low, scale=wire.scale, offset=wire.offset
                )
            )
    return ports


def _header(options: LinuxOptions) -> Lines:
    if options.gpio == "rpi-gpio":
        from lineside_hal.linux.rpi_gpio import RpiLines

        return RpiLines()
    from lineside_hal.linux.gpiod_lines import HeaderLines

    return HeaderLines(options.header_chip)


def _gpiod(label: str | None) -> Lines:
    from lineside_hal.linux.gpiod_lines import GpiodLines

    return GpiodLines(label)
