"""Whether a board's wiring can stand for the scenario's board, as far as that is known before it starts."""

from collections.abc import Iterator

from lineside_boards.board import Board
from lineside_boards.reading.errors import quoted
from lineside_hil.rigs.bench.wiring_file import POWER, BoardWiring


def problems(board: Board, wiring: BoardWiring) -> Iterator[str]:
    """Yield each way in which the wiring cannot stand for the scenario's board.

    Each wired port is already known to be one of that board's.
    """
    if wiring.is_virtual:
        return
    specs = board.specs()
    wired = [specs[port] for port in wiring.wires if port != POWER]
    if not wired:
        yield f"ports: only {POWER} is wired, so the plant cannot reach the board"
    elif all(spec.kind.is_input for spec in wired):
        yield "ports: only inputs are wired, so the rig cannot see that the board is there; wire an output"
    if (real := wiring.board) is None:
        return
    kinds = {name: spec.kind for name, spec in real.specs().items()}
    for spec in wired:
        if kinds.get(spec.name) is not spec.kind:
            yield f"run: the board {real.name} has no {spec.kind.value} port {spec.name}"
    yield from _ignored_settings(board, real)


def _ignored_settings(board: Board, real: Board) -> Iterator[str]:
    """A real board runs its own file, so that must already hold what the scenario sets."""
    for name, keys in board.overridden.items():
        wanted = board.controllers[name]
        alike = [
            each.params for each in real.controllers.values() if type(each.params) is type(wanted.params)
        ]
        for key, value in wanted.params.model_dump(mode="json", include=set(keys)).items():
            if not any(getattr(params, key) == getattr(wanted.params, key) for params in alike):
                yield f"run: the scenario sets {name}.{key} to {quoted(value)}, but {real.name} does not"
