"""A board as its plant sees it, whether it is simulated or on the end of real wires."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from lineside_hal.ports import SECOND, Nanos
from lineside_hal.sim.medium import Medium, Node
from lineside_hal.sim.scheduler import Scheduler
from lineside_hal.spec import Kind, PortSpec

REBOOT_NS = 5 * SECOND

Watcher = Callable[[Any], None]


class Terminals(ABC):
    """A board's ports from the outside. Plants set its inputs and watch its outputs, by port name."""

    def __init__(self, scheduler: Scheduler, specs: Iterable[PortSpec]) -> None:
        self._scheduler = scheduler
        self.specs = {spec.name: spec for spec in specs}
        self.outputs: dict[str, Any] = {
            name: False if spec.kind is Kind.HEARTBEAT else spec.safe
            for name, spec in self.specs.items()
            if spec.kind.is_output and spec.kind.payload.holds_level
        }
        """What the world sees of each level output. For a heartbeat, that is the permission."""
        self._watchers: dict[str, list[Watcher]] = {name: [] for name in self.specs}
        self._sensed: dict[str, object] = {}
        self._forced: dict[str, list[list[object]]] = {}

    def shows(self, name: str) -> bool:
        """Whether the board has that port, and the plant can see it."""
        return name in self.specs

    def watch(self, name: str, watcher: Watcher) -> None:
        """Call `watcher` at each change of a port, or with each thing that passes through it."""
        self._watchers[name].append(watcher)

    def probe(self, name: str, watcher: Watcher) -> None:
        """As `watch`. But where a fault changes an input, this sees what the board gets, not the truth."""
        self.watch(name, watcher)

    def set(self, name: str, value: object) -> None:
        """Put a level on an input. None is a failed reading."""
        self._sensed[name] = value
        if name not in self._forced:
            self._present(name, value)

    def force(self, name: str, value: object) -> Callable[[], None]:
        """Hold an input at a value whatever the plant does, until the returned function is called."""
        entry = [value]
        self._forced.setdefault(name, []).append(entry)
        self._refresh(name)

        def release() -> None:
            self._forced[name] = [other for other in self._forced[name] if other is not entry]
            if not self._forced[name]:
                del self._forced[name]
            self._refresh(name)

        return release

    def connect_samples(self, name: str, medium: Medium, node: Node) -> bool:
        """Join the port to the node as real sound, if it has an audio pin. Return whether it has."""
        return False

    @abstractmethod
    def put(self, name: str, item: object) -> None:
        """Give a pulse's time, a frame, a datagram or some serial bytes to an input."""

    def pulses(self, name: str, times: Iterable[Nanos]) -> None:
        """Give a pulse input its pulses for the near future, in order."""
        for at in times:
            self._scheduler.at(at, partial(self.put, name, at))

    @abstractmethod
    def cut_power(self) -> Callable[[], None]: ...

    @abstractmethod
    def freeze(self) -> Callable[[], None]:
        """Stop the loop as SIGSTOP does: pins hold their levels, and the watchdog goes hungry."""

    @abstractmethod
    def _present(self, name: str, value: object) -> None:
        """The level on an input may have changed."""

    def _refresh(self, name: str) -> None:
        self._present(name, self._on_pin(name))

    def _on_pin(self, name: str) -> object:
        return self._forced[name][-1][0] if name in self._forced else self._sensed.get(name)

    def _monostable(self, spec: PortSpec) -> Callable[[bool], None]:
        lapse = self._scheduler.timer(partial(self._drive, spec.name, False))

        def edge(_: bool) -> None:
            lapse.set(self._scheduler.now + spec.lapse_ns)
            self._drive(spec.name, True)

        return edge

    def _drive(self, name: str, value: object) -> None:
        if value != self.outputs[name]:
            self.outputs[name] = value
            self._notify(name, value)

    def _notify(self, name: str, value: object) -> None:
        for watcher in self._watchers[name]:
            watcher(value)
