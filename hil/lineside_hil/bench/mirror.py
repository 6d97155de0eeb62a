"""The rig's side of each wire: an output for a board's input, and an input for its output."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from lineside_boards import wiring
from lineside_boards.devices import Device
from lineside_boards.reading import InputError, unknown
from lineside_boards.wiring import Wire
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.bench.wiring_file import POWER

# The rig's analogue output is a PWM, which a filter turns into a voltage.
_OPPOSITES = {
    Kind.DIGITAL_IN: Kind.DIGITAL_OUT,
    Kind.WORD_IN: Kind.WORD_OUT,
    Kind.ANALOG_IN: Kind.PWM_OUT,
    Kind.MODEM_IN: Kind.MODEM_OUT,
}
_MIRRORS = {
    **_OPPOSITES,
    **{output: input_ for input_, output in _OPPOSITES.items()},
    Kind.PULSE_IN: Kind.DIGITAL_OUT,
    Kind.HEARTBEAT: Kind.DIGITAL_IN,
}


def mirror(specs: Mapping[str, PortSpec], wires: Mapping[str, Wire]) -> dict[str, PortSpec]:
    """The rig's port for each wire."""
    wirable = {name: spec for name, spec in specs.items() if wiring.needs_pin(spec)}
    wirable[POWER] = PortSpec(POWER, Kind.DIGITAL_IN)
    if misspelt := [name for name in wires if name not in wirable]:
        raise InputError("\n".join(f"ports: {unknown('port', name, wirable)}" for name in misspelt))
    return {
        name: replace(spec, kind=_MIRRORS.get(spec.kind, spec.kind), safe=False, vital=False)
        for name, spec in wirable.items()
        if name in wires
    }


def problems(
    specs: Mapping[str, PortSpec], wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> Iterator[str]:
    """As for a board's own pins. A PWM that stands for a reading may also have a scale and an offset."""
    bare = {
        name: wire.without("scale", "offset") if specs[name].kind is Kind.PWM_OUT else wire
        for name, wire in wires.items()
    }
    return wiring.problems(specs, bare, devices)
