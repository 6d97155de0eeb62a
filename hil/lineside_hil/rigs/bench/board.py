"""A real board, on the end of the rig's wires."""

import signal
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from lineside_boards.reading import InputError
from lineside_hal.dsp.levels import Samples
from lineside_hal.image import Level, Link, Output, Port
from lineside_hal.linux.audio import LATENCY_NS
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.sim.audio import AudioMedium
from lineside_hal.sim.medium import Medium, Node
from lineside_hal.sim.scheduler import Scheduler
from lineside_hal.sim.terminals import REBOOT_NS, Terminals, Watcher
from lineside_hal.spec import LEVEL_OUTPUTS, Kind, PortSpec
from lineside_hil.rigs.bench.child import Child, PrintedLine
from lineside_hil.rigs.bench.evidence import Evidence, ReadOutputs
from lineside_hil.rigs.bench.sound import Sound
from lineside_hil.rigs.bench.wiring_file import POWER, BoardWiring

PULSE_NS = 1 * MS

Log = Callable[[str, str], None]


class WiredBoard(Terminals):
    """A real board, as its plant sees it.

    Relays and heartbeats are read from pins, and sound from cards. For the rest, the rig relies on what the
    board prints.

    `channels` holds the card and the channel of each port that travels as sound. `is_disturbed` tells
    whether a fault or an action has begun.
    """

    def __init__(
        self,
        name: str,
        scheduler: Scheduler,
        specs: Iterable[PortSpec],
        wiring: BoardWiring,
        channels: Mapping[str, tuple[Sound, int]],
        log: Log,
        is_disturbed: Callable[[], bool],
    ) -> None:
        super().__init__(scheduler, specs)
        self.name = name
        self.wiring = wiring
        self.child: Child | None = None
        self.evidence = Evidence(wiring)
        self.outputs = self._outputs = ReadOutputs(self.outputs)
        self._channels = channels
        self._log = log
        self._is_disturbed = is_disturbed
        self._pins: dict[str, Port] = {}
        self._nodes: dict[tuple[Sound, int, bool], Node] = {}
        self._listening_at: dict[str, Node] = {}
        self._presented: dict[str, object] = {}
        self._last_read: dict[str, object] = {}
        self._dead: list[Child] = []
        self._power_cuts = self._freezes = 0
        self._was_frozen = False
        self._due_back_at: Nanos | None = None
        self._boot_timer = scheduler.timer(self.start)
        self._edges = {n: self._monostable(s) for n, s in self.specs.items() if s.kind is Kind.HEARTBEAT}
        self.is_traced = False

    def lacks(self, what: str) -> str | None:
        """Return why the rig cannot drive that input, or do that to the board, or None if it can."""
        wiring = self.wiring
        if what == "power":
            return None if POWER in wiring.wires or wiring.is_local else f"{self.name} has no power pin"
        if what == "process":
            return None if wiring.is_local else f"{self.name} is not a process that this rig runs"
        if what == "events":
            return None if wiring.command else f"{self.name} has no run or command, so its log is not read"
        if what in self._channels:
            return f"{self.name}.{what} comes from sound, so the rig cannot set it"
        return None if what in wiring.wires or what in wiring.sensors else f"{self.name}.{what} is not wired"

    def hides(self, name: str) -> str | None:
        """Return why the rig cannot see that port, or None if it can."""
        if self._is_reported(name):
            return self.lacks("events")
        wired = any(name in way for way in (self.wiring.wires, self.wiring.sensors, self.wiring.meters))
        return None if wired else f"{self.name}.{name} is not wired"

    def shows(self, name: str) -> bool:
        """Return whether the plant may use that port.

        It sets even an unwired input, so that a change which cannot reach the board is noticed.
        """
        return name in self.specs and (self.specs[name].kind.is_input or not self.hides(name))

    def why_not_connected(self) -> str | None:
        outputs = [name for name, spec in self.specs.items() if spec.kind in LEVEL_OUTPUTS]
        return self.evidence.why_not_connected(filter(self.shows, outputs))

    def stops(self) -> list[str]:
        """Return each way in which the board has been down, though the scenario had not asked for that."""
        due = self._due_back_at
        if due is None or self._freezes or self._scheduler.now - due <= REBOOT_NS:
            return self.evidence.stops
        return [*self.evidence.stops, f"it was started again at {due / SECOND:.1f} s, and has not come back"]

    def uncarried(self) -> list[str]:
        """Return each change that had no wire. A board does not print heartbeats, so any may have changed."""
        heartbeats = [name for name in self._edges if name in self._outputs.read and self.hides(name)]
        unseen = [f"the plant depends on the heartbeat {name}, but it is not wired" for name in heartbeats]
        return [*self.evidence.uncarried, *unseen]

    def watch(self, name: str, watcher: Watcher) -> None:
        if self.is_traced and not self.shows(name):
            raise InputError(f"the plant must see {self.name}.{name}, but {self.hides(name)}")
        super().watch(name, watcher)

    def connect_samples(self, name: str, medium: Medium, node: Node) -> bool:
        if self.specs[name].kind.is_input:
            self._listening_at[name] = node
        if name not in self._channels:
            return False
        assert isinstance(medium, AudioMedium)
        (sound, channel), is_input = self._channels[name], self.specs[name].kind.is_input
        joined = self._nodes.get((sound, channel, is_input))
        if joined is None and is_input:
            medium.tap(node, sound.player(channel))
        elif joined is None:
            medium.feed(node, partial(self._heard, sound.listener(channel)))
        elif joined is not node:
            raise InputError(f"{self.name}.{name} is at {node.name}, but its channel carries {joined.name}")
        self._nodes[sound, channel, is_input] = node
        return True

    def connect(self, pins: Mapping[str, Port]) -> None:
        """Take the rig's own port for each wire, and put on them what the plant has set so far."""
        self._pins = dict(pins)
        for name, value in {POWER: True, **self._presented}.items():
            self._write(name, value)

    def note_levels(self) -> None:
        """Read the pins before the board is started, so that one which it raises at once is seen to move."""
        for name, pin in self._pins.items():
            if isinstance(pin, Level) and pin.reading[0] is not None:
                self.evidence.note_level(name, pin.reading[0])

    def put(self, name: str, item: object) -> None:
        if not self._reaches(name):
            self._not_carried(f"{name} should now get something, but it is not wired")
        pin = self._pins.get(name)
        if isinstance(pin, Link):
            pin.drive(item)
            return
        if pin is not None:
            self._write(name, True)
            self._scheduler.at(self._scheduler.now + PULSE_NS, partial(self._write, name, False))
        self._notify(name, item)

    def cut_power(self) -> Callable[[], None]:
        if self.lacks("power"):
            self._not_carried("its power should now be off, but it has no power pin")
        self._power_cuts += 1
        self._due_back_at = None
        self._write(POWER, False)
        self._halt()

        def restore() -> None:
            self._power_cuts -= 1
            if not self._power_cuts:
                self._write(POWER, True)
                self._boot_timer.set(self._scheduler.now + REBOOT_NS)

        return restore

    def freeze(self) -> Callable[[], None]:
        self._freezes += 1
        self._was_frozen = True
        self._signal(signal.SIGSTOP)

        def thaw() -> None:
            self._freezes -= 1
            if not self._freezes:
                self._signal(signal.SIGCONT)

        return thaw

    def start(self) -> None:
        if self.wiring.command:
            self.child, self._was_frozen = Child(self.wiring.command), bool(self._freezes)
            if self._scheduler.now and self._due_back_at is None:
                self._due_back_at = self._scheduler.now
            if self._freezes:
                self._signal(signal.SIGSTOP)

    def close(self) -> None:
        for child in filter(None, (self.child, *self._dead)):
            child.close()
        self.child, self._dead = None, []

    def read_pins(self, at: Callable[[Nanos, Callable[[], None]], None], now: Nanos) -> None:
        """Pass on what has changed on the rig's inputs. `at` books a call by this computer's clock."""
        for name, pin in self._pins.items():
            if isinstance(pin, Link):
                pin.latch(now)
                for item in pin.received:
                    self.evidence.note_message()
                    at(now, partial(self._notify, name, item))
            elif isinstance(pin, Level):
                (value, read_at), before = pin.reading, self._last_read.get(name)
                if value is not None and value != before:
                    self._last_read[name] = value
                    self.evidence.note_level(name, value)
                    if name not in self._edges:
                        at(read_at, partial(self._drive, name, value))
                    elif before is not None:
                        at(read_at, partial(self._edges[name], value))

    def read_meters(self, at: Callable[[Nanos, Callable[[], None]], None], now: Nanos) -> None:
        for name, meter in self.wiring.meters.items():
            at(now, partial(self._drive, name, meter()))

    def read_output(self, at: Callable[[Nanos, Callable[[], None]], None]) -> None:
        if (child := self.child) is None:
            return
        for printed in child.poll():
            self.evidence.note_printed(printed)
            if printed.is_event:
                at(printed.at, partial(self._log, printed.name, printed.text))
            elif printed.name in self.specs and self._is_reported(printed.name):
                at(
                    printed.at + LATENCY_NS * (printed.name in self._channels),
                    partial(self._reported, printed),
                )
            elif printed.name in self.outputs and self.hides(printed.name):
                at(printed.at, partial(self._reported_unwired, printed))
        if child.ready:
            self._due_back_at = None
        if child.status is not None and child.ready:
            self._log("exception", f"its process ended with status {child.status}")
            self._halt()
        elif child.status is not None and self._scheduler.now:
            # A board that is still booting refuses the command's connection.
            self._halt()
            self._boot_timer.set(self._scheduler.now + SECOND)
        elif child.has_missed_watchdog():
            if not self._was_frozen:
                self.evidence.stops.append(f"it hung, and was reset at {self._scheduler.now / SECOND:.1f} s")
            self._log("watchdog", "the watchdog reset the board")
            self._halt()
            self._boot_timer.set(self._scheduler.now + REBOOT_NS)

    def _is_reported(self, name: str) -> bool:
        """Return whether the rig knows that output only from what the board prints."""
        spec = self.specs[name]
        if name in self._channels:
            return not spec.kind.is_input
        return spec.kind is Kind.STATE_OUT or (spec.internal and name not in self.wiring.wires)

    def _reported(self, printed: PrintedLine) -> None:
        spec, text = self.specs[printed.name], printed.text
        if spec.kind is Kind.MODEM_OUT:
            self._notify(printed.name, None if text == "cancel" else bytes.fromhex(text))
        elif spec.kind is Kind.STATE_OUT:
            self._drive(printed.name, None if text == "invalid" else float(text) if spec.numeric else text)
        else:
            self._drive(printed.name, int(text) if spec.kind is Kind.WORD_OUT else text == "1")

    def _reported_unwired(self, printed: PrintedLine) -> None:
        """Notice an unwired output that leaves its safe value, which the plant takes it to be at."""
        if printed.name in self._outputs.read and not printed.gives(self._outputs[printed.name]):
            self._not_carried(f"{printed.name} is now {printed.text}, but it is not wired")

    def _heard(self, take: Callable[[int], Samples], count: int) -> Samples:
        self.evidence.note_sound(samples := take(count))
        return samples

    def _reaches(self, name: str) -> bool:
        """Whether the board gets that input. One wired port brings it all the sound of a place."""
        carried = [node for (_, _, is_input), node in self._nodes.items() if is_input]
        return not self.hides(name) or any(node is self._listening_at.get(name) for node in carried)

    def _not_carried(self, text: str) -> None:
        self._log("not-wired", text)
        self.evidence.uncarried.append(f"at {self._scheduler.now / SECOND:.3f} s, {text}")

    def _leaves_rest(self, name: str, value: object) -> bool:
        """Return whether an input leaves its level at rest.

        Whoever builds the bench straps an unwired input to that level. Sound has noise at rest.
        """
        if self.specs[name].signal:
            return value is True
        return bool(self._scheduler.now) or (name in self._presented and self._is_disturbed())

    def _present(self, name: str, value: object) -> None:
        if value != self._presented.get(name):
            if self._leaves_rest(name, value) and not self._reaches(name):
                self._not_carried(f"{name} should now be {value}, but it is not wired")
            self._presented[name] = value
            self._write(name, value)
            self._notify(name, value)

    def _write(self, name: str, value: Any) -> None:
        if name in self.wiring.sensors:
            self.wiring.sensors[name](value)
        elif isinstance(pin := self._pins.get(name), Output):
            if pin.spec.kind is Kind.PWM_OUT:
                wire = self.wiring.wires[name]
                value = min(1, max(0, (value - wire.offset) / wire.scale))
            pin.set(value or False)
            pin.commit()

    def _signal(self, number: signal.Signals) -> None:
        if self.child is not None:
            self.child.send(number)

    def _halt(self) -> None:
        """End the board's process, and return the outputs that only it could report to their safe values."""
        self._boot_timer.cancel()
        if self.child is not None:
            self.child.kill()
            self._dead.append(self.child)
            self.child = None
        for name, spec in self.specs.items():
            if name in self.outputs and self._is_reported(name):
                self._drive(name, spec.safe)
