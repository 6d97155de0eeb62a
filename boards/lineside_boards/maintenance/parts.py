"""What the pieces of the service share."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from lineside_boards.board import Board
from lineside_boards.boot import bundle
from lineside_boards.boot.home import Home, Unit
from lineside_boards.boot.slots import INSTALLED, Role, Slots, State
from lineside_boards.maintenance.journal import Journal
from lineside_boards.maintenance.links.listeners import Listener
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.view import View
from lineside_firmware.maintenance.protocol import RefusedError


@dataclass
class Parts:
    plan: Plan
    board: Board
    home: Home | None
    view: View
    journal: Journal
    order: Callable[[Order, object], None]
    listeners: list[Listener] = field(default_factory=list)
    unit: Unit = field(init=False)
    """The board's identity, with the keys that are in force. The plan's may have been replaced since."""

    def __post_init__(self) -> None:
        stored = self.home.unit() if self.home else None
        self.unit = stored or replace(self.plan.unit, site_key="", signer="")

    @cached_property
    def store(self) -> Slots:
        """The slots in the board's home."""
        assert self.home is not None, "a board with no home has no key, so nothing can change it"
        return Slots(self.home, self.plan.rollback)

    def slots(self) -> State:
        """Read afresh each time, since the launcher writes it too."""
        return self.store.state() if self.home else State(self.plan.setup)

    def running_files(self) -> dict[str, bytes]:
        """Return the files of the bundle that the board has. There are none if it is blank or damaged."""
        if (setup := self.slots().current) is not None and setup.slot != INSTALLED:
            with suppress(RefusedError):
                return bundle.read_files(self.store.bundle(setup))
        return {}

    def standing(self) -> str:
        """Return a sentence that says what a change that failed has left."""
        if (setup := self.plan.setup) is None:
            return "The board is still blank"
        mode = "in maintenance" if self.home and self.home.held else "in service"
        if self.plan.role is Role.RESCUE:
            mode = "in rescue"
        return f"The board is still {mode}, with version {setup.version} and the configuration that it had"

    @property
    def name(self) -> str:
        """What a console calls it."""
        unit = self.plan.unit
        return self.board.telemetry.name or f"{unit.type[:60]}-{unit.serial}"

    @property
    def state(self) -> str:
        if self.plan.role is Role.RESCUE:
            return "rescue" if self.plan.setup else "blank"
        return self.view.state
