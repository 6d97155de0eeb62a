"""A simulated board: its pins, its power, its watchdog and the monostables behind its heartbeats."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

from lineside_hal.image import Image, Inbox, Level, Outbox, Output, Stream, Toggler
from lineside_hal.ports import SECOND, Nanos
from lineside_hal.sim.scheduler import Phase, Scheduler
from lineside_hal.spec import Kind, PortSpec

REBOOT_NS = 5 * SECOND

Watcher = Callable[[Any], None]


class Loop(Protocol):
    def cycle(self, now: Nanos) -> Nanos:
        """Run one cycle, and return when the next is due."""

    def stop(self) -> None: ...


class SimBoard:
    """Plants set its inputs and watch its outputs, by port name.

    `boot` makes a new control loop, at power-on and after every watchdog reset.
    """

    def __init__(
        self,
        scheduler: Scheduler,
        specs: Iterable[PortSpec],
        boot: Callable[["SimBoard"], Loop],
        watchdog_ns: Nanos,
        on_reset: Callable[[], None] = lambda: None,
    ) -> None:
        self._scheduler = scheduler
        self._boot = boot
        self._watchdog_ns = watchdog_ns
        self._on_reset = on_reset
        self.specs = {spec.name: spec for spec in specs}
        self.image = Image(self.specs.values(), self.wake)
        self.outputs: dict[str, Any] = {}
        """What the world sees of each level output. For a heartbeat, that is the permission."""
        self._watchers: dict[str, list[Watcher]] = {name: [] for name in self.specs}
        self._sensed: dict[str, object] = {}
        self._forced: dict[str, list[list[object]]] = {}
        self._stalls: dict[str, int] = {}
        self._loop: Loop | None = None
        self._power_cuts = self._freezes = 0
        self._fed_at: Nanos = 0
        self._cycle_timer = scheduler.timer(self._cycle, Phase.BOARD)
        self._watchdog_timer = scheduler.timer(self._check_watchdog)
        self._boot_timer = scheduler.timer(self._start)
        self._connect()
        self._boot_timer.set(scheduler.now)

    def watch(self, name: str, watcher: Watcher) -> None:
        """Call `watcher` at each change of a port, or with each thing that passes through it."""
        self._watchers[name].append(watcher)

    def set(self, name: str, value: object) -> None:
        """Put a level on an input. None is a failed reading."""
        self._sensed[name] = value
        if name not in self._forced and name not in self._stalls:
            self._post(name, value)

    def put(self, name: str, item: object) -> None:
        """Give a pulse's time, a frame or some serial bytes to an input."""
        port = self.image.ports[name]
        assert isinstance(port, Inbox)
        if self._loop is not None:
            port.post(item)
        if not isinstance(port, Stream):
            self._notify(name, item)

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

    def stall(self, name: str) -> Callable[[], None]:
        """Stop an input's readings, so that the last one grows old."""
        port = self._level(name)
        if name not in self._stalls:
            port.reading, port.sampled = (port.reading[0], self._scheduler.now), True
        self._stalls[name] = self._stalls.get(name, 0) + 1

        def resume() -> None:
            self._stalls[name] -= 1
            if not self._stalls[name]:
                del self._stalls[name]
                port.sampled = False
                self._refresh(name)
                self.wake()

        return resume

    def cut_power(self) -> Callable[[], None]:
        self._power_cuts += 1
        self._halt()

        def restore() -> None:
            self._power_cuts -= 1
            if not self._power_cuts:
                self._boot_timer.set(self._scheduler.now + REBOOT_NS)

        return restore

    def freeze(self) -> Callable[[], None]:
        """Stop the loop as SIGSTOP would: pins hold their levels, and the watchdog goes hungry."""
        self._freezes += 1
        self._mute(True)

        def thaw() -> None:
            self._freezes -= 1
            if not self._freezes:
                self._mute(False)
                self.wake()

        return thaw

    def shut_down(self) -> None:
        if self._loop is not None:
            self._loop.stop()
        self._halt()

    def wake(self) -> None:
        self._cycle_timer.set(self._scheduler.now)

    def feed(self) -> None:
        self._fed_at = self._scheduler.now

    def _connect(self) -> None:
        for name, port in self.image.ports.items():
            if isinstance(port, Level):
                # A plant reports each change, so its readings grow old only in a stall.
                port.sampled = False
            elif isinstance(port, Output):
                self.outputs[name] = port.committed
                port.drive = partial(self._drive, name)
            elif isinstance(port, Toggler):
                self.outputs[name] = False
                port.drive = self._monostable(port.spec)
            elif isinstance(port, Outbox | Stream):
                port.drive = partial(self._notify, name)

    def _monostable(self, spec: PortSpec) -> Callable[[bool], None]:
        lapse = self._scheduler.timer(partial(self._drive, spec.name, False))

        def edge(_: bool) -> None:
            lapse.set(self._scheduler.now + spec.lapse_ns)
            self._drive(spec.name, True)

        return edge

    def _level(self, name: str) -> Level:
        port = self.image.ports[name]
        assert isinstance(port, Level)
        return port

    def _refresh(self, name: str) -> None:
        if name not in self._stalls:
            self._post(name, self._forced[name][-1][0] if name in self._forced else self._sensed.get(name))

    def _post(self, name: str, value: object) -> None:
        port = self._level(name)
        if value != port.reading[0]:
            port.post(value, self._scheduler.now)
            self._notify(name, value)

    def _drive(self, name: str, value: object) -> None:
        if value != self.outputs[name]:
            self.outputs[name] = value
            self._notify(name, value)

    def _notify(self, name: str, value: object) -> None:
        for watcher in self._watchers[name]:
            watcher(value)

    def _mute(self, muted: bool) -> None:
        """A sound card runs dry when its process stops, so tones and frames do not hold like pins."""
        for name, port in self.image.ports.items():
            if isinstance(port, Output) and port.spec.signal:
                self._drive(name, False if muted else port.committed)
            elif port.spec.kind is Kind.MODEM_OUT and muted:
                self._notify(name, None)

    def _cycle(self) -> None:
        if self._loop is not None and not self._freezes:
            due = self._loop.cycle(self._scheduler.now)
            if self._cycle_timer.due is None:
                self._cycle_timer.set(due)

    def _start(self) -> None:
        self.image.latch(self._scheduler.now)  # Drops whatever was queued before the halt.
        self._loop = self._boot(self)
        self.feed()
        self._check_watchdog()
        self.wake()

    def _halt(self) -> None:
        self._loop = None
        self._watchdog_timer.cancel()
        self._boot_timer.cancel()
        self.image.make_safe()

    def _check_watchdog(self) -> None:
        bites_at = self._fed_at + self._watchdog_ns
        if self._scheduler.now < bites_at:
            self._watchdog_timer.set(bites_at)
        else:
            self._halt()
            self._on_reset()
            self._boot_timer.set(self._scheduler.now + REBOOT_NS)
