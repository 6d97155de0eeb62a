"""Finds the class of each `type` of device: Lineside's own, and those of other installed packages."""

import inspect
import pkgutil
from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cache
from typing import Any

from lineside_boards import devices, plugins
from lineside_boards.devices import Device, I2cDevice, PinKind, PolledDevice
from lineside_boards.devices.base.polled import POLLED_PINS
from lineside_boards.reading import InputError, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.reading.validation import split_type

GROUP = "lineside.devices"


def read_device(table: Mapping[str, Any], key: str) -> Device:
    """Validate a table against the class that its `type` names. `key` is where the table is in its file."""
    # A board with only Lineside's devices need not search other packages.
    is_shipped = table.get("type") in list(_shipped())
    name, settings = split_type(_shipped() if is_shipped else _shipped() | _outside(), table, key)
    if name in _shipped():
        return validate(_shipped_class(name), settings, key)
    with located(key):
        device_class = _outside_class(name)
    try:
        device = validate(device_class, settings, key)
        with located(key):
            _check_outside_device(device)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{key}: {_outside()[name]} failed with {type(error).__name__}: {error}") from error
    return device


def shipped_classes() -> dict[str, type[Device]]:
    """Return the class of each of Lineside's own types. This imports them all."""
    return {name: _shipped_class(name) for name in _shipped()}


def type_of(device: Device) -> str:
    """Return a device's `type` in a board file."""
    device_class = type(device)
    if _is_shipped(device_class):
        return device_class.__module__.rpartition(".")[2]
    for name in _outside():
        # Another package that is broken must not hide this one.
        with suppress(InputError):
            if _outside_class(name) is device_class:
                return name
    raise InputError(f"{device_class.__name__} is not listed among the entry points {GROUP}")


def packages_of(used: Collection[Device]) -> list[str]:
    """Return a requirement for each other package that those devices come from."""
    names = {type_of(device) for device in used} - _shipped().keys()
    return plugins.requirements(GROUP, names)


@cache
def _shipped() -> dict[str, str]:
    """Return where each of Lineside's own types is, without importing any."""
    names = (module.name for module in pkgutil.iter_modules(devices.__path__) if not module.ispkg)
    return {name: f"{devices.__name__}.{name}:DEVICE" for name in names}


def _outside() -> dict[str, str]:
    """Return where each other package's type is. None may take a shipped name, in any letter case."""
    found = plugins.installed(GROUP)
    return {name: entry.value for name, entry in found.items() if name.casefold() not in _shipped()}


def _is_shipped(device_class: type[Device]) -> bool:
    return device_class.__module__.startswith(f"{devices.__name__}.")


def _shipped_class(name: str) -> type[Device]:
    device_class: type[Device] = pkgutil.resolve_name(_shipped()[name])
    return device_class


def _outside_class(name: str) -> type[Device]:
    place = _outside()[name]
    found = plugins.load(place)
    listed = f"the device {name} is listed as {place}"
    if not (isinstance(found, type) and issubclass(found, Device)):
        raise InputError(f"{listed}, which is not an I2cDevice or a PolledDevice")
    if _is_shipped(found):
        raise InputError(f"{listed}, which is Lineside's own; list a subclass of it")
    if inspect.isabstract(found):
        raise InputError(f"{listed}, which lacks the methods {', '.join(sorted(found.__abstractmethods__))}")
    return found


def _check_outside_device(device: Device) -> None:
    """Call the methods that checking a board needs, so that a mistake in one is reported with its device."""
    name = type(device).__name__
    if not isinstance(device.place(), str):
        raise InputError(f"{name}.place returns {quoted(device.place())}; allowed: text")
    list(device.header_pins())
    allowed = POLLED_PINS if isinstance(device, I2cDevice | PolledDevice) else tuple(PinKind)
    for pin, kind in device.pins().items():
        if not isinstance(pin, str) or kind not in allowed:
            kinds = " or ".join(map(str, allowed))
            raise InputError(
                f"{name}.pins gives {quoted(pin)} as {kind}; allowed: a name in text, as {kinds}"
            )
        for is_output in (False, True):
            list(device.pin_warnings(pin, devices.PinSetup(is_output)))
