"""A scenario's `[[added_board]]` tables: boards of the user's own, beside those that the plant builds."""

from collections.abc import Iterable

from pydantic import Field

from lineside_boards.board import Board
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_firmware.runtime import Params
from lineside_hil.scripting.wires import Wires
from lineside_hil.simulation import inputs
from lineside_hil.simulation.world import World


class AddedBoard(Params):
    """A board that the scenario adds to its railway."""

    name: str = Field(pattern="^[A-Za-z][A-Za-z0-9_-]*$", max_length=40)
    """The board's name in faults, actions, checks and the log."""
    board: str
    """A board file, or the name of a shipped board."""
    inputs: dict[str, str] = Field(default_factory=dict)
    """What drives each of its ports: another board's port, as `BOARD.PORT`, or a signal of the plant. An
    input with no wire is at 0, or in the first of its states, until a `set` action holds it.
    """
    outputs: dict[str, str] = Field(default_factory=dict)
    """The input of another board, as `BOARD.PORT`, that each of its ports drives. A level takes the place of
    the plant's, and pulses and messages are added to the plant's.
    """


def switch_on(world: World, name: str, board: Board, event_sources: Iterable[str]) -> None:
    """Add the board to the world, with its inputs at rest. `event_sources` are the plant's."""
    names_in_use = {each.partition(".")[0] for each in (*world.boards, *world.trace.signals, *event_sources)}
    if name == "rig" or name in names_in_use:
        raise InputError(f"the name {name} is already in use in this scenario; choose another")
    inputs.put_at_rest(world.add_board(name, board))


def connect(wires: Wires, entry: AddedBoard) -> None:
    """Lay the board's wires. The boards at their other ends must be in the world already."""
    for port, source in entry.inputs.items():
        with located(f"inputs.{port}"):
            wires.lay(source, f"{entry.name}.{port}", overrides_plant=False)
    for port, target in entry.outputs.items():
        with located(f"outputs.{port}"):
            wires.lay(f"{entry.name}.{port}", target, overrides_plant=True)
