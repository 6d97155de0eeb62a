"""A world that keeps pace with the clock. Boards that the wiring names are real, and the rest simulated."""

import time
from collections.abc import Callable, Collection
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path

from lineside_boards.board import Board
from lineside_boards.linux.drivers import make_drivers
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_boards.wiring import Wire, find_pins
from lineside_hal.errors import DeviceError
from lineside_hal.linux import pcm, realtime
from lineside_hal.linux.board import LinuxBoard, StartError, refusal
from lineside_hal.linux.gpio import Lines
from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hal.sim.audio import AudioMedium
from lineside_hal.sim.speech import babble
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import PortSpec
from lineside_hil.rigs.bench import fit, mirror
from lineside_hil.rigs.bench.board import WiredBoard
from lineside_hil.rigs.bench.sound import Sound
from lineside_hil.rigs.bench.wiring_file import BoardWiring, Wiring
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World

TICK_NS = 10 * MS
LAG_NS = 12 * MS
"""The plant runs this far behind the clock, so that each edge and sample is there before its time comes."""
START_S = 120


class BenchWorld(World):
    """A world with real boards.

    They start one by one, and the plant's first starts last. Time 0 is when the last board is ready.
    """

    _lines: Callable[[str | None], Lines] | None = None

    def __init__(self, seed: int, folder: Path, wiring: Wiring) -> None:
        super().__init__(seed, "audio", folder)
        self._wiring = wiring
        self._wired: dict[str, WiredBoard] = {}
        self._media: list[AudioMedium] = []
        self._sounds: dict[str, Sound] = {}
        self._specs: dict[str, PortSpec] = {}
        self._wires: dict[str, Wire] = {}
        self._each_tick: list[Callable[[], None]] = []
        self._held = ExitStack()
        self._linux: LinuxBoard | None = None
        self._closed = False
        self._epoch = self._tick_at = self._worst_late_ns = 0
        self._troubles: list[str] = []

    @property
    def real_boards(self) -> list[str]:
        return [name for name, board in self._wired.items() if not board.why_not_connected()]

    def medium(self) -> AudioMedium:
        self._media.append(AudioMedium(self.scheduler, self.rng, babble(self.rng("speech"))))
        return self._media[-1]

    def add_board(self, name: str, board: Board) -> Terminals:
        if (wiring := self._wiring_of(name, board)) is None:
            return super().add_board(name, board)
        self._wirable.add(name)
        specs, devices, channels = board.specs(), self._wiring.devices, {}
        with located(f"{self._wiring.name}: boards.{name}"):
            mirrored = mirror.mirror(specs, wiring.wires)
            if problems := [*mirror.problems(mirrored, wiring.wires, devices), *fit.problems(board, wiring)]:
                raise InputError("\n".join(problems))
        pins = find_pins(wiring.wires, devices)
        for port, wire in wiring.wires.items():
            pin = pins[wire.all_pins[0]]
            if pin.device is not None and (card := devices[pin.device].sound_card()):
                sound = self._sounds.setdefault(pin.device, Sound(card))
                channels[port] = sound, card.channels[pin.own_name]
            else:
                self._specs[f"{name}.{port}"] = replace(mirrored[port], name=f"{name}.{port}")
                self._wires[f"{name}.{port}"] = wire
        log = partial(self.trace.log, name)
        wired = WiredBoard(name, self.scheduler, specs.values(), wiring, channels, log, self._is_disturbed)
        self._wired[name] = wired
        self._register(name, wired, board)
        wired.is_traced = True
        self.trace.unseen |= {f"{name}.{port}": why for port in specs if (why := wired.hides(port))}
        return wired

    def board(self, name: str, *, needs: str | None = None) -> Terminals:
        if needs and name in self._wired and (reason := self._wired[name].lacks(needs)):
            raise InputError(reason)
        return super().board(name)

    def begin(self) -> None:
        with located(self._wiring.name):
            self.require_wirable(self._asked_for())
            specs = {f"{name}.{port}": s for name in self._wired for port, s in self._mirrored(name).items()}
            wires = {f"{n}.{port}": w for n, b in self._wired.items() for port, w in b.wiring.wires.items()}
            if shared := list(mirror.problems(specs, wires, self._wiring.devices)):
                raise InputError("\n".join(shared))

    def run_until(self, end: Nanos) -> None:
        if self._closed:
            raise InputError("the rig is closed, so it cannot run on")
        linux = self._linux or self._start()
        while True:
            now = time.monotonic_ns()
            if is_tick := now >= self._tick_at:
                self._note_lateness(now - self._tick_at)
                self._tick_at = now + TICK_NS
                self._before_tick(now)
            for board in self._wired.values():
                board.read_pins(self._at, now)
            self.scheduler.run_until(min(end, now - self._epoch - LAG_NS))
            if is_tick:
                self._after_tick()
            if self.scheduler.now >= end:
                return
            due = min(end, end if self.scheduler.next_due is None else self.scheduler.next_due)
            linux.wakeup.wait((min(self._tick_at, due + self._epoch + LAG_NS) - time.monotonic_ns()) / SECOND)

    def invariants(self) -> list[Verdict]:
        detail = self._troubles[0] if self._troubles else f"{self._worst_late_ns / MS:.1f} ms late at worst"
        kept_up = Verdict(
            "the rig's devices work, and it keeps up with the clock", not self._troubles, detail
        )
        boards = self._wired.items()
        stops = [f"{name}: {stop}" for name, board in boards for stop in board.stops()]
        uncarried = [f"{name}: {change}" for name, board in boards for change in board.uncarried()]
        return [
            *super().invariants(),
            kept_up,
            _verdict("no real board stops unless the scenario stops it", stops, "none did"),
            _verdict(
                "the wires carry every change between the plant and a real board", uncarried, "they did"
            ),
        ]

    def evidence(self) -> list[Verdict]:
        connected = _verdict("every named board is connected", self._unconnected(), ", ".join(self._wired))
        return [*super().evidence(), connected]

    def require_connected(self) -> None:
        if unconnected := self._unconnected():
            with located(self._wiring.name):
                raise InputError("\n".join(unconnected))

    def close(self) -> None:
        self._closed = True
        self._held.close()

    def _asked_for(self) -> Collection[str] | None:
        """Return the boards that must be real, or None for all of them."""
        return self._wiring.boards

    def _unconnected(self) -> list[str]:
        if self._linux is None:
            return [f"{name} was never started, since the rig has not run" for name in self._wired]
        reasons = {name: board.why_not_connected() for name, board in self._wired.items()}
        return [f"{name} is not connected: {reason}" for name, reason in reasons.items() if reason]

    def _wiring_of(self, name: str, board: Board) -> BoardWiring | None:
        return self._wiring.boards.get(name)

    def _is_disturbed(self) -> bool:
        return any(event.source == "rig" and event.name in ("fault", "action") for event in self.trace.events)

    def _mirrored(self, name: str) -> dict[str, PortSpec]:
        return mirror.mirror(self._wired[name].specs, self._wired[name].wiring.wires)

    def _heard_from(self) -> int:
        return len(self.boards) - sum(not board.wiring.command for board in self._wired.values())

    def _start(self) -> LinuxBoard:
        wiring, held = self._wiring, self._held
        linux = LinuxBoard(self._specs.values(), self._trouble)
        drivers = make_drivers(linux.image, self._wires, wiring.devices, wiring.linux, int, self._lines)
        for name, board in self._wired.items():
            ports = {port: linux.image.ports.get(f"{name}.{port}") for port in board.wiring.wires}
            board.connect({port: pin for port, pin in ports.items() if pin is not None})
        with located(wiring.name):
            try:
                for driver in drivers:
                    driver.load()
                for error in held.enter_context(realtime.entered(wiring.linux.priority)):
                    self.trace.log("rig", error.event, str(error))
                held.enter_context(linux.driving(drivers))
            except (DeviceError, StartError) as error:
                raise InputError(str(error)) from None
            for name, sound in self._sounds.items():
                held.callback(sound.close)
                self._use_card(name, sound.open)
            if self._troubles:
                raise InputError("\n".join(self._troubles))
        held.enter_context(realtime.collecting_on_request())
        for board in reversed(self._wired.values()):
            held.callback(board.close)
            board.note_levels()
            with located(board.name):
                self._await(board)
        self._epoch = time.monotonic_ns()
        self._tick_at = self._epoch
        self._linux = linux
        return linux

    def _await(self, board: WiredBoard) -> None:
        board.start()
        deadline = time.monotonic() + START_S
        while (child := board.child) is not None and not child.ready:
            if child.status is not None or time.monotonic() > deadline:
                how = (
                    f"is not ready after {START_S} s" if child.status is None else "ended before it was ready"
                )
                raise InputError("\n".join([how, *child.last_lines]))
            time.sleep(TICK_NS / SECOND)
            for tend in self._each_tick:
                tend()
            for other in self._wired.values():
                other.read_output(lambda _, call: self.scheduler.at(0, call))

    def _at(self, at: Nanos, call: Callable[[], None]) -> None:
        self.scheduler.at(max(at - self._epoch, self.scheduler.now), call)

    def _before_tick(self, now: Nanos) -> None:
        for board in self._wired.values():
            board.read_output(self._at)
            board.read_meters(self._at, now)
        for name, sound in self._sounds.items():
            self._use_card(name, partial(sound.record, now - self._epoch - self.scheduler.now), sound.open)

    def _after_tick(self) -> None:
        for medium in self._media:
            medium.catch_up()
        for name, sound in self._sounds.items():
            self._use_card(name, partial(sound.play, TICK_NS + self._wiring.slack_ns), sound.open)
        for tend in self._each_tick:
            tend()
        realtime.collect_if_due()

    def _use_card(self, name: str, *attempts: Callable[[], None]) -> None:
        """Try each call on a sound card in turn, until one works."""
        for attempt in attempts:
            try:
                return attempt()
            except Exception as raw:
                error = raw if isinstance(raw, DeviceError) else pcm.explain(raw)
                self._trouble(error.event, refusal(name, self._wiring.devices[name].place(), error))
        return None

    def _note_lateness(self, late_ns: Nanos) -> None:
        self._worst_late_ns = max(self._worst_late_ns, late_ns)
        if late_ns > self._wiring.slack_ns:
            self._trouble("rig-late", f"the rig fell {late_ns // MS} ms behind the clock")

    def _trouble(self, name: str, text: str) -> None:
        self.trace.log("rig", name, text)
        self._troubles.append(text)


def _verdict(name: str, failures: list[str], otherwise: str) -> Verdict:
    return Verdict(name, not failures, failures[0] if failures else otherwise)
