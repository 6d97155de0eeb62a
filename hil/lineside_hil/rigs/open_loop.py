"""One board with no plant: people supply its inputs, and read its outputs."""

from collections.abc import Callable, Iterator
from decimal import Decimal

from lineside_boards.board import Board
from lineside_boards.reading import InputError
from lineside_firmware.runtime import Event
from lineside_hal.ports import Nanos
from lineside_hal.spec import Kind, PortSpec
from lineside_hil.simulation import inputs
from lineside_hil.simulation.trace import Value, in_rows
from lineside_hil.simulation.world import Assemble, World

_WORDS = {"true": 1, "verdadero": 1, "false": 0, "falso": 0, "invalid": None}


def parse_value(spec: PortSpec, text: str, as_number: Callable[[], Decimal]) -> object:
    """Return a value as the port takes it. `as_number` reads the text, if the port calls for that."""
    if not text and spec.kind is not Kind.PULSE_IN:
        raise InputError(f"{spec.name} is given no value")
    if not spec.kind.payload.is_written_as_number(spec):
        return inputs.checked(spec, text)
    if not text or text.lower() in _WORDS:
        return inputs.checked(spec, _WORDS.get(text.lower(), 1))
    number = as_number()
    return inputs.checked(spec, int(number) if number == int(number) else float(number))


class OpenLoop:
    """One simulated board with no plant. Every input starts at 0, or at the first of its states."""

    def __init__(self, board: Board, assemble: Assemble | None = None) -> None:
        self._world = World()
        self._board = self._world.simulate(board.name, board, assemble)
        self.scheduler = self._world.scheduler
        self.specs = self._board.specs
        self._shown = {name: 0 for name, spec in self.specs.items() if not spec.kind.is_input}
        inputs.put_at_rest(self._board)

    def give(self, spec: PortSpec, value: object) -> None:
        inputs.give(self._board, spec, value, self.scheduler.now)
        self._board.wake()

    def stop(self) -> None:
        """Shut the board down, and let its permissions lapse."""
        self.scheduler.run_until(self.scheduler.now + 1)
        self._board.shut_down()
        lapse_ns = max((spec.lapse_ns for spec in self.specs.values()), default=0)
        self.scheduler.run_until(self.scheduler.now + lapse_ns)

    def take_events(self) -> list[Event]:
        events, self._world.trace.events = self._world.trace.events, []
        return events

    def take_outputs(self) -> list[tuple[Nanos, str, Value]]:
        """Return what the outputs have done since the last call, and forget it."""
        return sorted(self._new_outputs(), key=lambda change: change[0])

    def _new_outputs(self) -> Iterator[tuple[Nanos, str, Value]]:
        for traced, signal in self._world.trace.signals.items():
            name = traced.rpartition(".")[2]
            if name in self._shown:
                for at, value in signal.changes[self._shown[name] :]:
                    yield from ((at, name, each) for each in in_rows(self.specs[name].kind, value))
                self._shown[name] = min(len(signal.changes), 1)
            del signal.changes[:-1]
