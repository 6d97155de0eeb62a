"""What the pieces of the service share."""

from collections.abc import Callable
from dataclasses import dataclass, field

from lineside_boards.board import Board
from lineside_boards.boot.home import Home
from lineside_boards.boot.slots import Role, Slots, State
from lineside_boards.maintenance.journal import Journal
from lineside_boards.maintenance.links.listeners import Listener
from lineside_boards.maintenance.orders import Order
from lineside_boards.maintenance.plan import Plan
from lineside_boards.maintenance.view import View


@dataclass
class Parts:
    plan: Plan
    board: Board
    home: Home | None
    view: View
    journal: Journal
    order: Callable[[Order, object], None]
    listeners: list[Listener] = field(default_factory=list)

    def slots(self) -> State:
        """Read afresh each time, since the launcher writes it too."""
        return Slots(self.home).state() if self.home else State(self.plan.setup)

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
