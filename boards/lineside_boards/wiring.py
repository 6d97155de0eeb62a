"""The `[ports]` table of a board file: which pin is behind each port, and whether that can work."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Literal, NamedTuple, Self, cast

from pydantic import Field, model_validator

from lineside_boards.devices import Device, PinSetup
from lineside_boards.devices.base.device import DeviceUse, PortUse
from lineside_boards.header import HEADER
from lineside_boards.reading import unknown
from lineside_boards.reading.errors import quoted
from lineside_firmware.runtime import Params
from lineside_hal.pin_kinds import AUDIO_PINS, RECEIVER_PINS, REGISTERS, REMOTE_PINS, PinKind
from lineside_hal.ports import NoiseLevel, Signal, ToneLevel, from_ms
from lineside_hal.ports.signals import Thresholded
from lineside_hal.spec import LEVEL_OUTPUTS, SAMPLES, Kind, PortSpec, ReadBackOf

TUNING = ("max_age_ms", "threshold_db", "toggle_ms", "lapse_ms", "within_ms", "tolerance")
"""The options of a wire that hold on every back end."""


class Wire(Params):
    """The pins behind one port, and their options."""

    pin: str | None = None
    """The port's one pin."""
    pins: list[str] = Field(default_factory=list)
    """In place of `pin`, the pins of a word with the lowest bit first, or the channels of some samples."""
    active_low: bool = False
    """On a logic pin or a PWM, whether a low level means true. The simulator ignores it."""
    bias: Literal["none", "pull-up", "pull-down"] = "none"
    """The resistor that holds a logic input when nothing drives it. The simulator ignores it."""
    scale: float = Field(default=1, ge=-1e6, le=1e6)
    """A reading is a converter's volts or a register's number, times `scale`, plus `offset`. The simulator
    ignores it."""
    offset: float = Field(default=0, ge=-1e6, le=1e6)
    """What is added to a reading after `scale`, or to an audio level in dB. The simulator ignores it."""
    span: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """For a PWM on a holding register, the register's numbers at duty cycles of 0 and 1. Without it, they are
    0 and the highest that fits, or 0 and 1 for a float."""
    max_age_ms: float = Field(default=1000, ge=10, le=60_000)
    """On an analogue input or a remote one, a reading that is older than this is invalid."""
    threshold_db: float | None = Field(default=None, ge=-40, le=0)
    """The lowest level that counts, for a tone, a presence detector or a modem on an audio input. Without
    it, the signal's own threshold applies."""
    toggle_ms: float = Field(default=20, ge=1, le=500)
    """The time between a heartbeat's edges."""
    lapse_ms: float = Field(default=100, ge=2, le=2000)
    """The time of the external monostable behind a heartbeat. It must be at least twice `toggle_ms`."""
    within_ms: float = Field(default=200, ge=1, le=60_000)
    """On a read-back, how long it may differ from its output."""
    tolerance: float = Field(default=0.05, ge=0, le=1)
    """On the read-back of a PWM, how far it may be from the duty cycle."""
    limits: list[float] | None = Field(default=None, min_length=2, max_length=2)
    """For the self-test, the lowest and the highest value that pass. On an analogue input, they hold for the
    board's reading and for the meter's. On an output, they hold for the meter's while the output is forced.
    """
    meter_tolerance: float | None = Field(default=None, gt=0, le=1e6)
    """On an analogue input, how far the board's reading may be from the meter's in a guided self-test."""
    meter_at: str = Field(default="", max_length=200)
    """Where a technician measures the port in a guided self-test, and in which unit."""
    enables: list[str] = Field(default_factory=list)
    """On a heartbeat, the outputs that act only while it runs. A guided self-test drives it with them."""

    @model_validator(mode="after")
    def _is_coherent(self) -> Self:
        if (self.pin is None) == (not self.pins):
            raise ValueError("give either pin or pins")
        if self.lapse_ms < 2 * self.toggle_ms:
            raise ValueError(f"lapse_ms is {self.lapse_ms:g}; allowed: at least twice toggle_ms")
        if not self.scale:
            raise ValueError("scale is 0, so the reading could never change")
        if self.span is not None and self.span[0] == self.span[1]:
            raise ValueError("both ends of span are the same, so the output could never change")
        if self.limits is not None and self.limits[0] >= self.limits[1]:
            raise ValueError("limits must have the lowest value first, and then a higher one")
        return self

    @property
    def all_pins(self) -> list[str]:
        return self.pins if self.pin is None else [self.pin]

    def without(self, *options: str) -> "Wire":
        """Return the same wire with those options at their defaults."""
        return Wire(**self.model_dump(exclude_unset=True, exclude=set(options)))

    def tune(self, spec: PortSpec) -> PortSpec:
        """Return the port with the options that hold on every back end."""
        signal = spec.signal
        if self.threshold_db is not None and isinstance(signal, Thresholded):
            signal = replace(signal, threshold_db=self.threshold_db)
        return replace(
            spec,
            signal=signal,
            level_offset_db=self.offset if isinstance(signal, ToneLevel | NoiseLevel) else 0,
            max_age_ns=from_ms(self.max_age_ms),
            toggle_ns=from_ms(self.toggle_ms),
            lapse_ns=from_ms(self.lapse_ms),
            read_back=spec.read_back
            and ReadBackOf(spec.read_back.output, from_ms(self.within_ms), self.tolerance),
        )


def needs_pin(spec: PortSpec) -> bool:
    return spec.kind.traits.has_pin


class Pin(NamedTuple):
    """One pin of a device, or of the header."""

    kind: PinKind
    device: str | None
    """The device's name in the board file, or None for the header."""
    own_name: str
    """What its device calls it."""


class _PinUse(NamedTuple):
    """What only one port may have: a pin, or one of the many signals that an audio channel carries."""

    pin: str
    signal: Signal | None = None


def pin_name(device: str, own_name: str) -> str:
    """Return what a board file calls one of a device's pins."""
    return f"{device}.{own_name}" if own_name else device


def find_pins(wires: Mapping[str, Wire], devices: Mapping[str, Device]) -> dict[str, Pin]:
    """Return every pin that exists, as far as can be told without the hardware."""
    pins = {pin: Pin(kind, device=None, own_name=pin) for pin, kind in HEADER.items()}
    used = [pin for wire in wires.values() for pin in wire.all_pins]
    for name, device in devices.items():
        wanted = [pin.removeprefix(f"{name}.") for pin in used if pin.startswith(f"{name}.")]
        for own_name, kind in {**device.pins(), **device.unlisted_pins(wanted)}.items():
            pins[pin_name(name, own_name)] = Pin(kind, device=name, own_name=own_name)
    return pins


def warnings(
    specs: Mapping[str, PortSpec], wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> Iterator[str]:
    """Yield a line for each thing that the simulator can run, but a real device cannot be trusted with."""
    pins = find_pins(wires, devices)
    takers: dict[str, str] = {}
    for name, each in devices.items():
        yield from (f"devices.{name}: {warning}" for warning in each.key_warnings(header_ports(wires)))
        for part in each.unshared_parts():
            if (other := takers.setdefault(part, name)) != name:
                yield f"devices.{name}: {part} is also taken by the device {other}"
    for name, wire in wires.items():
        setup = PinSetup(is_output=specs[name].kind.is_output, bias=wire.bias)
        for pin in wire.all_pins:
            if (device := pins[pin].device) is not None:
                for warning in devices[device].pin_warnings(pins[pin].own_name, setup):
                    yield f"ports.{name}: {pin} {warning}"
                if wire.max_age_ms < (least_ms := 2 * devices[device].READING_MS):
                    yield f"ports.{name}: {pin} is slow, and needs a max_age_ms of {least_ms:g} or more"


def header_ports(wires: Mapping[str, Wire]) -> dict[str, str]:
    """Return the port on each line of the header that has one."""
    return {pin: name for name, wire in wires.items() for pin in wire.all_pins if pin in HEADER}


def safe_levels(specs: Mapping[str, PortSpec], wires: Mapping[str, Wire]) -> dict[str, bool]:
    """Return whether each output on the header is high when it is safe. A heartbeat has no such level."""
    return {
        pin: bool(cast(int, specs[name].safe) >> bit & 1) != wire.active_low
        for name, wire in wires.items()
        for bit, pin in enumerate(wire.all_pins)
        if pin in HEADER and specs[name].kind in LEVEL_OUTPUTS
    }


def resistor_warnings(levels: Mapping[str, bool], pulled_up: Collection[str]) -> Iterator[str]:
    """Yield a line for each output that would not rest at its safe level while no process drives it."""
    for pin, is_high in levels.items():
        if is_high and pin not in pulled_up:
            yield f"{pin} is safe when it is high; fit it a pull-up, and list it in linux.pulled_up"
        elif pin in pulled_up and not is_high:
            yield f"linux.pulled_up: {pin} is safe when it is low, so it needs a pull-down"


def problems(
    specs: Mapping[str, PortSpec], wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> Iterator[str]:
    """Yield a line for each thing that could not be built."""
    pins = {name: pin.kind for name, pin in find_pins(wires, devices).items()}
    device_at: dict[str, str] = {}
    users: dict[_PinUse, str] = {}
    for name, device in devices.items():
        if (other := device_at.setdefault(device.place(), name)) != name:
            yield f"devices.{name}: {other} and {name} are both at {device.place()}"
        users |= {_PinUse(pin): f"the device {name}" for pin in device.header_pins()}
    forms = [pin_name(name, form) for name, device in devices.items() for form in device.unlisted_pin_forms()]

    for name, wire in wires.items():
        spec = specs[name]
        kinds = [pins[pin] for pin in wire.all_pins if pin in pins]
        if any(kind in REGISTERS for kind in kinds):
            if len(wire.all_pins) > 1:
                yield f"ports.{name}: a register holds the whole value, so it must be the port's only pin"
        elif len(wire.all_pins) != spec.bits:
            yield f"ports.{name}: found {len(wire.all_pins)} pins; it needs {spec.bits}"
        for pin in wire.all_pins:
            if pin not in pins:
                owner = devices.get(pin.partition(".")[0])
                if owner is not None and (allowed := owner.pins_in_words()):
                    yield f"ports.{name}: unknown pin {quoted(pin)}; allowed: {allowed}"
                else:
                    yield f"ports.{name}: {unknown('pin', pin, forms + _suitable(spec, pins))}"
                continue
            use = _PinUse(pin, _signal_without_threshold(spec) if pins[pin] in AUDIO_PINS else None)
            if use in users:
                yield f"ports.{name}: {pin} is already used by {users[use]}"
            users.setdefault(use, name)
            if pins[pin] not in _options_by_pin(spec):
                allowed = " or ".join(kind.value for kind in _usual_pin_kinds(spec, pins[pin] in REMOTE_PINS))
                yield f"ports.{name}: {pin} is {pins[pin].value}; this {spec.kind.value} needs {allowed}"
            elif unused := sorted(wire.model_fields_set - options_of(spec, pins[pin]) - _for_tests(spec)):
                yield f"ports.{name}: {', '.join(unused)} has no effect on this {spec.kind.value} on {pin}"
    yield from _sample_problems(specs, wires, devices)


def uses(
    specs: Mapping[str, PortSpec], wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> dict[str, DeviceUse]:
    """Return how the board uses each of its devices. The wires are known to have no problem."""
    pins = find_pins(wires, devices)
    found = {name: DeviceUse(device, []) for name, device in devices.items()}
    of_outputs = {spec.read_back.output: spec.read_back for spec in specs.values() if spec.read_back}
    for name, wire in wires.items():
        read_back = specs[name].read_back or of_outputs.get(name)
        for device, own_pins in pins_by_device(wire, pins).items():
            if device is not None:
                found[device].ports.append(
                    PortUse(specs[name], own_pins, wire.active_low, wire.span, read_back)
                )
    return found


def pins_by_device(wire: Wire, pins: Mapping[str, Pin]) -> dict[str | None, dict[int, str]]:
    """Return a wire's pins on each device: the device's name for the pin of each bit."""
    found: dict[str | None, dict[int, str]] = {}
    for bit, pin in enumerate(pins[name] for name in wire.all_pins):
        found.setdefault(pin.device, {})[bit] = pin.own_name
    return found


def _sample_problems(
    specs: Mapping[str, PortSpec], wires: Mapping[str, Wire], devices: Mapping[str, Device]
) -> Iterator[str]:
    """A frame's samples must share a clock, and a stream needs one direction of its card to itself."""
    pins = find_pins(wires, devices)
    cards = {name for name, device in devices.items() if device.sound_card()}
    sides = {
        name: {(pins[pin].device, pins[pin].kind) for pin in wire.all_pins if pin in pins}
        for name, wire in wires.items()
    }
    for name in (name for name in wires if specs[name].kind in SAMPLES):
        if all(kind is PinKind.RIG for _, kind in sides[name]) and sides[name]:
            continue
        if len(sides[name]) > 1 or not all(device in cards for device, _ in sides[name]):
            yield f"ports.{name}: all its pins must be on one alsa device"
        elif others := [other for other in wires if other != name and sides[other] & sides[name]]:
            side = "inputs" if specs[name].kind.is_input else "outputs"
            yield f"ports.{name}: it needs its card's {side} to itself, but {others[0]} is on them too"


def _for_tests(spec: PortSpec) -> set[str]:
    """Return the keys of a `Wire` that the self-test reads for that port."""
    if spec.kind is Kind.ANALOG_IN and spec.read_back is None:
        return {"limits", "meter_at", "meter_tolerance"}
    if spec.kind is Kind.HEARTBEAT:
        return {"limits", "meter_at", "enables"}
    return {"limits", "meter_at"} if spec.kind in LEVEL_OUTPUTS else set()


def _signal_without_threshold(spec: PortSpec) -> Signal | None:
    return replace(spec.signal, threshold_db=0) if isinstance(spec.signal, Thresholded) else spec.signal


def _options_by_pin(spec: PortSpec) -> dict[PinKind, tuple[str, ...]]:
    """Return the kinds of pin that the port can be on, with the options that have an effect on each."""
    traits = spec.kind.traits
    options = dict(traits.pins)
    # A tone or a level can come from the DSP, or from a circuit that does the same job.
    if spec.signal:
        options[PinKind.AUDIO_IN if spec.kind.is_input else PinKind.AUDIO_OUT] = traits.sound_options
    return options | {PinKind.RIG: TUNING}


def _usual_pin_kinds(spec: PortSpec, is_remote: bool = False) -> list[PinKind]:
    """Return the kinds of pin that an error suggests. Few boards have a software receiver."""
    kinds: list[PinKind] = [
        kind for kind in _options_by_pin(spec) if kind not in (*RECEIVER_PINS, PinKind.RIG)
    ]
    return [kind for kind in kinds if (kind in REMOTE_PINS) == is_remote] or kinds


def _suitable(spec: PortSpec, pins: Mapping[str, PinKind]) -> list[str]:
    return [pin for pin in sorted(pins, key=HEADER.__contains__) if pins[pin] in _usual_pin_kinds(spec)]


def options_of(spec: PortSpec, pin: PinKind) -> set[str]:
    """Return the keys of a `Wire` that have an effect on that port, on that kind of pin."""
    options = {"pin", "pins", *_options_by_pin(spec).get(pin, ())}
    if spec.read_back is not None:
        options |= {"within_ms", "tolerance"} if spec.kind is Kind.ANALOG_IN else {"within_ms"}
    return options
