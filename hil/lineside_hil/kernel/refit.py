"""Moves a board on to the virtual machine's devices, and says how the rig reaches their other ends."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import count

from smbus2 import SMBus

from lineside_boards import devices as kinds
from lineside_boards.board import Board
from lineside_boards.devices import HEADER, Device, LinuxOptions
from lineside_boards.reading import InputError
from lineside_boards.telemetry.options import TelemetryOptions
from lineside_boards.wiring import Pin, Wire, find_pins, needs_pin
from lineside_hal.dsp.levels import RATE
from lineside_hal.linux.gpio import Lines
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.kernel import outside
from lineside_hil.kernel.devices import Devices

_SPARE = "spare"
_PWM_ADDRESS = 0x40
_PWM_HZ = 1000
"""The PCA9685 stops at 1.5 kHz."""
_I2C = (kinds.Ads1115, kinds.Lm75, kinds.Mcp23017)


class Refit:
    """The header, I2C chips, sound cards and serial ports keep their pins. Other ports get new ones."""

    def __init__(self, name: str, board: Board, made: Devices) -> None:
        self.rig_devices: dict[str, Device] = {}
        self.rig_wires: dict[str, Wire] = {}
        self.sensors: dict[str, Callable[[float], None]] = {}
        self.meters: dict[str, Callable[[], float]] = {}
        self.chips: dict[str, Lines] = {}
        """The outside of each of `rig_devices` that is a `gpio`, by its label."""
        self.each_tick: list[Callable[[], None]] = []
        self._name = name
        self._made = made
        self._specs = {
            port: spec
            for port, spec in board.specs().items()
            if needs_pin(spec) and (port in board.wires or not spec.internal)
        }
        self._devices: dict[str, Device] = {
            k: d for k, d in board.devices.items() if isinstance(d, (*_I2C, kinds.Alsa, kinds.SerialPort))
        }
        self._wires = self._kept(board)
        self._spare_lines = count()
        self._converters: dict[str, outside.StubConverter | outside.StubThermometer] = {}

        for port, spec in self._specs.items():
            if port not in self._wires:
                self._wires[port] = self._allocate(spec)
        self._plug_in()
        pins = find_pins(self._wires, self._devices)
        for port, wire in self._wires.items():
            self._reach(port, wire, [pins[pin] for pin in wire.all_pins])
        options = LinuxOptions(header_chip=name, watchdog="none", priority=board.linux.priority)
        self.board = replace(board, wires=self._wires, devices=self._devices, linux=options)
        # A board on a rig must not pass for the real one on its fleet's console.
        self.board = replace(self.board, telemetry=TelemetryOptions())

    def _kept(self, board: Board) -> dict[str, Wire]:
        """A bias is dropped, since on gpio-sim it would overrule the level that the rig drives."""
        pins = find_pins(board.wires, board.devices)
        return {
            port: wire.without("bias")
            for port, wire in board.wires.items()
            if port in self._specs
            and all(pins[pin].device in (None, *self._devices) for pin in wire.all_pins)
        }

    def _allocate(self, spec: PortSpec) -> Wire:
        """Each new port has a channel to itself, which is right wherever the plant puts it."""
        own = f"{_SPARE}-{spec.name}"
        if spec.signal is not None:
            direction = "in" if spec.kind.is_input else "out"
            self._devices[f"{_SPARE}-card"] = kinds.Alsa(card=_SPARE, inputs=32, outputs=32)
            taken = sum(pin.startswith(f"{_SPARE}-card.{direction}") for pin in self._used())
            if taken == 32:
                raise InputError(f"{self._name} has more audio ports than the kernel rig's 32 channels")
            return Wire(pin=f"{_SPARE}-card.{direction}{taken}")
        if spec.kind is Kind.ANALOG_IN:
            self._devices[own] = kinds.Ads1115(bus=255 - len(self._devices))
            return Wire(pin=f"{own}.0", scale=50)
        if spec.kind is Kind.SERIAL:
            self._devices[own] = kinds.SerialPort(url=own)
            return Wire(pin=own)
        if spec.kind is Kind.CAN:
            self._devices[own] = kinds.CanBus(channel=self._made.can_bus())
            return Wire(pin=own)
        if spec.kind is Kind.PWM_OUT:
            chip = self._made.bind("pwm_pca9685", "pca9685", self._made.i2c_bus([_PWM_ADDRESS]), _PWM_ADDRESS)
            self._devices[own] = kinds.Pwm(chip=chip, frequency_hz=_PWM_HZ)
            self.meters[spec.name] = partial(outside.duty_cycle, chip)
            return Wire(pin=own)
        if spec.kind is Kind.DATAGRAMS:
            raise InputError(f"{self._name}.{spec.name}: the kernel rig cannot wire a {spec.kind.value} port")
        self._devices[_SPARE] = kinds.Gpio(chip=f"{self._name}/{_SPARE}")
        return Wire(pins=[f"{_SPARE}.{next(self._spare_lines)}" for _ in range(spec.bits)])

    def _used(self) -> Iterator[str]:
        return (pin for wire in self._wires.values() for pin in wire.all_pins)

    def _plug_in(self) -> None:
        made, pins = self._made, find_pins(self._wires, self._devices)
        used: dict[str | None, list[str]] = defaultdict(list)
        for pin in self._used():
            used[pins[pin].device].append(pins[pin].own_name)
        self._devices = {key: device for key, device in self._devices.items() if key in used}
        self._gpio("", self._name, outside.SimChip(made.gpio_chip(self._name, len(HEADER))))
        buses: dict[int, dict[str, kinds.Ads1115 | kinds.Lm75 | kinds.Mcp23017]] = defaultdict(dict)
        for key, device in self._devices.items():
            if isinstance(device, _I2C):
                buses[device.bus][key] = device
            elif isinstance(device, kinds.Gpio):
                self._gpio(
                    key, str(device.chip), outside.SimChip(made.gpio_chip(str(device.chip), len(used[key])))
                )
            elif isinstance(device, kinds.SerialPort):
                near, far = made.serial_cable()
                self._devices[key] = kinds.SerialPort(url=near, baud=device.baud)
                self.rig_devices[self._key(key)] = kinds.SerialPort(url=far, baud=device.baud)
            elif isinstance(device, kinds.CanBus):
                self.rig_devices[self._key(key)] = device
            elif isinstance(device, kinds.Alsa):
                ins, outs = (_width(used[key], direction) for direction in ("in", "out"))
                near, far = made.audio_cable()
                self._devices[key] = kinds.Alsa(card=near, rate=RATE, inputs=ins, outputs=outs)
                self.rig_devices[self._key(key)] = kinds.Alsa(card=far, rate=RATE, inputs=outs, outputs=ins)
        for chips in buses.values():
            number = made.i2c_bus([chip.address for chip in chips.values()])
            for key, chip in chips.items():
                self._stub(key, chip, number)

    def _stub(self, key: str, chip: kinds.Ads1115 | kinds.Lm75 | kinds.Mcp23017, number: int) -> None:
        # Each has its own descriptor, since the address is a descriptor's setting and threads differ.
        bus, moved = self._made.enter_context(closing(SMBus(number))), {"bus": number}
        if isinstance(chip, kinds.Ads1115):
            moved["samples_per_s"] = min(chip.samples_per_s, outside.MAX_SAMPLES_PER_S)
            converter = self._converters[key] = outside.StubConverter(bus, chip.address)
            self.each_tick.append(converter.tend)
        elif isinstance(chip, kinds.Lm75):
            self._converters[key] = outside.StubThermometer(bus, chip.address)
        else:
            self._gpio(key, self._key(key), outside.StubExpander(bus, chip.address))
        self._devices[key] = chip.model_copy(update=moved)

    def _gpio(self, key: str, label: str, lines: Lines) -> None:
        self.rig_devices[self._key(key)] = kinds.Gpio(chip=label)
        self.chips[label] = lines

    def _reach(self, port: str, wire: Wire, pins: list[Pin]) -> None:
        if pins[0].device in self._converters:
            setter = partial(self._converters[pins[0].device].set, pins[0].own_name)
            self.sensors[port] = lambda value: setter((value - wire.offset) / wire.scale)
        elif port not in self.meters:
            inverted = {"active_low": True} if wire.active_low else {}
            self.rig_wires[port] = Wire.model_validate({"pins": list(map(self._far_end, pins)), **inverted})

    def _far_end(self, pin: Pin) -> str:
        opposites = {kinds.PinKind.AUDIO_IN: ("in", "out"), kinds.PinKind.AUDIO_OUT: ("out", "in")}
        own_name = pin.own_name.replace(*opposites.get(pin.kind, ("GPIO", "")))
        return f"{self._key(pin.device or '')}.{own_name}".removesuffix(".")

    def _key(self, key: str) -> str:
        return f"{self._name}/{key or 'header'}"


def _width(pins: list[str], direction: str) -> int:
    return max((int(pin.removeprefix(direction)) + 1 for pin in pins if pin.startswith(direction)), default=0)
