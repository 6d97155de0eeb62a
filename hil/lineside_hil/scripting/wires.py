"""The wires between an added board and the rest of a railway."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from lineside_boards.reading import InputError, unknown
from lineside_boards.reading.errors import quoted
from lineside_hal.payloads import plain
from lineside_hal.ports import MS
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import LEVEL_INPUTS, Kind, PortSpec
from lineside_hil.simulation import inputs
from lineside_hil.simulation.trace import Shape, Signal, shape_of
from lineside_hil.simulation.world import World

DELAY_NS = 1 * MS
"""How long a change takes along a wire. With no delay, boards wired in a loop could stop the clock."""

_MESSAGE_KINDS = (Kind.PULSE_IN, Kind.SERIAL, Kind.CAN, Kind.DATAGRAMS)
_SHAPES_TAKEN = {
    Shape.BIT: (Shape.BIT,),
    Shape.COUNT: (Shape.BIT, Shape.COUNT),
    Shape.REAL: (Shape.BIT, Shape.COUNT, Shape.REAL),
    Shape.TEXT: (Shape.TEXT,),
}
"""For each shape of input, the signals that can drive it."""
_SHAPE_NAMES = {
    Shape.BIT: "a bit",
    Shape.COUNT: "a whole number",
    Shape.REAL: "a measurement",
    Shape.TEXT: "a state",
    Shape.MESSAGE: "a stream of pulses or messages",
}


class _Port(NamedTuple):
    board: Terminals
    spec: PortSpec


class Wires:
    """Every wire of one run. An end is named as a check names a signal."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._driven: set[str] = set()
        """The inputs whose level comes from a wire."""
        self._overridden: set[str] = set()
        """Those of them at which the wire takes the place of the plant."""
        self._set_by_actions: set[str] = set()

    def lay(self, source: str, target: str, *, overrides_plant: bool) -> None:
        """Carry the level or the messages of `source` to the input `target`."""
        name, _, port = target.rpartition(".")
        if not name:
            raise InputError(f"found {quoted(target)}; allowed: a board and its port, as BOARD.PORT")
        spec = inputs.find_input(self._world.board(name).specs, port, (*LEVEL_INPUTS, *_MESSAGE_KINDS))
        end = _Port(self._world.board(name, needs=port), spec)
        if spec.kind in _MESSAGE_KINDS:
            self._carry_messages(source, end)
            return
        if target in self._driven:
            raise InputError(f"{target} already has a wire, and a level can have only one")
        if overrides_plant and target in self._set_by_actions:
            raise _contested(target)
        self._carry_level(source, spec, _overriding(end) if overrides_plant else partial(end.board.set, port))
        self._driven.add(target)
        if overrides_plant:
            self._overridden.add(target)

    def note_set_action(self, target: str) -> None:
        """Refuse a `set` action at an input where a wire takes the place of the plant. Both would hold it."""
        if target in self._overridden:
            raise _contested(target)
        self._set_by_actions.add(target)

    def _carry_level(self, source: str, spec: PortSpec, drive: Callable[[object], None]) -> None:
        port = self._find_port(source)
        signal = self._world.trace.signal(source)
        _require_fit(source, signal, spec)

        def give(value: object) -> None:
            try:
                level = inputs.checked(spec, plain(value))
            except InputError:
                # A value that the input cannot hold, such as a word that is too wide, is a failed reading.
                level = None
            drive(level)

        give(signal.changes[-1][1])
        if port is None:
            self._world.trace.watch(source, partial(self._after_delay, give))
        else:
            # The trace has what a faulty input reads, but a wire beside that input has the true level.
            port.board.watch(port.spec.name, partial(self._after_delay, give))

    def _carry_messages(self, source: str, target: _Port) -> None:
        kind, port = target.spec.kind, self._find_port(source)
        if port is None or port.spec.kind is not kind:
            found = "not a board's port" if port is None else f"a {port.spec.kind.value} port"
            raise InputError(f"{source} is {found}; allowed: a {kind.value} port, as {target.spec.name} is")
        if port.spec.batched:
            raise InputError(f"{source} takes its pulses in batches, which a wire cannot carry")

        def give(item: object) -> None:
            inputs.give(target.board, target.spec, item, self._world.scheduler.now)

        port.board.watch(port.spec.name, partial(self._after_delay, give))

    def _find_port(self, source: str) -> _Port | None:
        """Return the port of that name, or None for a signal of the plant."""
        world, (name, _, port) = self._world, source.rpartition(".")
        if name in world.boards and port in (specs := world.boards[name].specs):
            return _Port(world.board(name, needs=port), specs[port])
        world.trace.signal(source)
        return None

    def _after_delay(self, give: Callable[[Any], None], item: object) -> None:
        scheduler = self._world.scheduler
        scheduler.at(scheduler.now + DELAY_NS, partial(give, item))


def _require_fit(source: str, signal: Signal, spec: PortSpec) -> None:
    """Refuse a signal whose values the input cannot take."""
    shape = Shape.REAL if spec.numeric else shape_of(spec.kind)
    if signal.shape not in _SHAPES_TAKEN[shape]:
        found, wanted = _SHAPE_NAMES[signal.shape], _SHAPE_NAMES[shape]
        raise InputError(f"{source} is {found}, but {spec.name} takes {wanted}")
    states = [str(choice) for choice in spec.choices]
    for state in signal.choices if states else ():
        if state.lower() not in states:
            raise InputError(
                f"{source} has a state that {spec.name} lacks: {unknown('state', state, states)}"
            )


def _overriding(port: _Port) -> Callable[[object], None]:
    """Return a function that holds the input at a level, whatever the plant puts on it."""
    releases: list[Callable[[], None]] = []

    def drive(level: object) -> None:
        # The new hold comes before the old one ends, so that the plant's level never shows between them.
        releases.append(port.board.force(port.spec.name, level))
        if len(releases) > 1:
            releases.pop(0)()

    return drive


def _contested(target: str) -> InputError:
    return InputError(
        f"{target} cannot have both an added board's output and a set action; use a stuck fault"
    )
