"""The driver's switches, and the inputs that an emergency call relies on."""

from lineside_firmware.tren_tierra import service
from lineside_firmware.tren_tierra.mobile.settings import MobileParams, MobilePorts, Mode

_EMERGENCY_INPUTS = ("emergency", "alarm_in")
"""Without these ports, the train could not raise an emergency, or would miss another train's."""


def train_number(ports: MobilePorts, params: MobileParams) -> str | None:
    """Return the number from the settings or from the switches, or None if neither gives one."""
    if params.train or ports.number_switches is None or ports.number_switches.value is None:
        return params.train
    number = f"{ports.number_switches.value:06X}"
    return number if service.is_train_number(number) else None


def mode(ports: MobilePorts) -> Mode:
    """Return the selected mode. A switch that cannot be read gives A, in which the centre can call."""
    position = None if ports.mode_switch is None else ports.mode_switch.value
    return Mode(position) if position in tuple(Mode) else Mode.A


def failed_inputs(ports: MobilePorts) -> list[str]:
    """Return the names of the emergency inputs that have no valid reading."""
    return [name for name in _EMERGENCY_INPUTS if not getattr(ports, name).valid]
