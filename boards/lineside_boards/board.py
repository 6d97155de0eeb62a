"""A board, ready to run on any back end."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol, Self

from lineside_boards.declared import Configured
from lineside_boards.devices import Device, LinuxOptions, SerialPort
from lineside_boards.maintenance.options import MaintenanceOptions
from lineside_boards.reading import InputError, validate
from lineside_boards.telemetry.options import TelemetryOptions
from lineside_boards.wiring import Wire, needs_pin
from lineside_boards.wiring import warnings as wiring_warnings
from lineside_firmware.runtime import Context, Controller, Event, Runtime
from lineside_hal.image import Port
from lineside_hal.ports import Nanos, ProcessImage, Watchdog
from lineside_hal.spec import LEVEL_OUTPUTS, Kind, PortSpec

_READ_AS = {Kind.DIGITAL_OUT: Kind.DIGITAL_IN, Kind.WORD_OUT: Kind.WORD_IN, Kind.STATE_OUT: Kind.STATE_IN}


class Ports(ProcessImage, Protocol):
    """The process image, or something that stands in front of it."""

    ports: dict[str, Port]


@dataclass(frozen=True)
class Board:
    name: str
    description: str
    period_ns: Nanos
    overrun_ns: Nanos
    watchdog_ns: Nanos
    controllers: Mapping[str, Configured]
    """In the order in which they step."""
    fitted: Collection[str]
    """The optional ports that this board has."""
    wires: Mapping[str, Wire] = field(default_factory=dict)
    devices: Mapping[str, Device] = field(default_factory=dict)
    linux: LinuxOptions = field(default_factory=LinuxOptions)
    maintenance: MaintenanceOptions = field(default_factory=MaintenanceOptions)
    declared_type: str | None = None
    telemetry: TelemetryOptions = field(default_factory=TelemetryOptions)
    overridden: Mapping[str, Collection[str]] = field(default_factory=dict, compare=False)
    """The parameters, by controller, that `with_settings` has laid over the file's."""

    @property
    def type_name(self) -> str:
        """What a bundle must be for. A file that does not say is a type of its own."""
        return self.declared_type or self.name

    def specs(self) -> dict[str, PortSpec]:
        return {
            name: self.wires[name].tune(spec) if name in self.wires else spec
            for name, spec in declared_ports(self.controllers.values()).items()
            if not spec.optional or name in self.fitted or not needs_pin(spec)
        }

    def warnings(self) -> list[str]:
        """Return what is wrong with the board, but does not stop it from running."""
        specs = self.specs()
        unproved = (
            f"ports.{name}: {warning}"
            for configured in self.controllers.values()
            for name, warning in configured.needs_proof()
            if name in specs and specs[name].kind.is_input
        )
        return [*wiring_warnings(specs, self.wires, self.devices), *dict.fromkeys(unproved)]

    def unrecorded(self) -> list[str]:
        """The ports whose traffic the recorder leaves out."""
        return [name for name, spec in self.specs().items() if spec.bulk and not self.maintenance.record_bulk]

    def runtime(
        self,
        image: Ports,
        clock: Callable[[], Nanos],
        watchdog: Watchdog,
        log: Callable[[Event], None],
        on_made: Callable[[str, Controller], None] = lambda name, controller: None,
    ) -> Runtime:
        def make(name: str, context: Context) -> Controller:
            controller = self.controllers[name].make(image.ports, context)
            on_made(name, controller)
            return controller

        def tell(event: Event) -> None:
            log(event._replace(text=f"{event.source}: {event.text}") if event.source in twins else event)

        # The same words from two controllers of one type would read as a repeat.
        kinds = {name: configured.controller for name, configured in self.controllers.items()}
        twins = {name for name, kind in kinds.items() if list(kinds.values()).count(kind) > 1}
        makers = {name: partial(make, name) for name in self.controllers}
        timing = {"period_ns": self.period_ns, "overrun_ns": self.overrun_ns}
        return Runtime(image, makers, **timing, clock=clock, watchdog=watchdog, log=tell)

    def link_problems(self, added: list[str]) -> list[str]:
        """A serial port cannot serve a controller and the maintenance service. `added` are a unit's own."""
        users = {each.url: name for name, each in self.devices.items() if isinstance(each, SerialPort)}
        taken = [link.place for link in self.maintenance.links(added) if link.kind == "serial"]
        return [f"{port} is already used by {users[port]}" for port in taken if port in users]

    def find(self, controller: type[Controller]) -> str:
        """Return the board's name for its controller of that class."""
        for name, configured in self.controllers.items():
            if issubclass(configured.controller, controller):
                return name
        raise InputError(f"the board {self.name} has no {controller.__name__} controller")

    def with_settings(self, name: str, settings: Mapping[str, object]) -> Self:
        """For the simulator, which needs no pins: ports that the new settings call for are fitted."""
        old = self.controllers[name]
        params = validate(type(old.params), old.params.model_dump(exclude_unset=True) | dict(settings))
        controllers = {**self.controllers, name: replace(old, params=params)}
        added = declared_ports(controllers.values()).keys() - declared_ports(self.controllers.values())
        fitted = {*self.fitted, *added, *controllers[name].needs()}
        overridden = {**self.overridden, name: {*self.overridden.get(name, ()), *settings}}
        return replace(self, controllers=controllers, fitted=fitted, overridden=overridden)


def declared_ports(controllers: Iterable[Configured]) -> dict[str, PortSpec]:
    """Ports with one name are one port: controllers share an input, or one reads another's output."""
    specs: dict[str, PortSpec] = {}
    for spec in (spec for configured in controllers for spec in configured.specs()):
        specs[spec.name] = _merge(specs[spec.name], spec) if spec.name in specs else spec
    return specs


def _merge(first: PortSpec, second: PortSpec) -> PortSpec:
    output, other = (second, first) if second.kind in LEVEL_OUTPUTS else (first, second)
    if _READ_AS.get(output.kind) is other.kind:
        return replace(output, optional=False)
    if first.kind.is_input and (first.kind, first.signal, first.bits) == (
        second.kind,
        second.signal,
        second.bits,
    ):
        return replace(first, vital=first.vital or second.vital, optional=first.optional and second.optional)
    raise InputError(
        f"two controllers have a port named {first.name}: {first.kind.value} and {second.kind.value}"
    )
