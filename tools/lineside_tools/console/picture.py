"""The railway at one moment, whether it is simulated or real. The views draw from this alone."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

from lineside_boards import catalogue
from lineside_boards.declared import params_model
from lineside_boards.reading import InputError, validate
from lineside_boards.recorder.values import Value
from lineside_boards.telemetry.messages import About, Fitted, Timing
from lineside_firmware.runtime import Params
from lineside_tools.console.history import Alarm

CURVE_S = 120
"""How far back a curve goes."""

T = TypeVar("T")
Presence: TypeAlias = Literal["online", "stale", "offline"]
Curve: TypeAlias = Sequence[tuple[float, Value]]
"""Values, oldest first, each with its age in seconds. None is a gap."""


@dataclass(slots=True, eq=False)
class KnownBoard:
    """A board, as it was last heard."""

    name: str
    about: About
    presence: Presence = "stale"
    age_s: float | None = None
    state: str = ""
    values: Mapping[str, Value] = field(default_factory=dict)
    timing: Timing | None = None
    settings: dict[int, Params | InputError] = field(default_factory=dict)
    """Its controllers', by their place, once a view has asked for them."""

    @property
    def is_live(self) -> bool:
        return self.presence == "online"


class Unit(NamedTuple):
    """A controller on a board. A value that is stale reads as None, so no view can show it as true."""

    board: KnownBoard
    position: int

    @property
    def fitted(self) -> Fitted:
        return self.board.about.controllers[self.position]

    @property
    def name(self) -> str:
        """The controller's name in its board file."""
        return self.fitted.name

    @property
    def type(self) -> str:
        """The controller's `type` in its board file."""
        return self.fitted.type

    @property
    def params(self) -> Any:
        """Return the controller's parameters. It raises InputError if this release does not know them."""
        known, fitted = self.board.settings, self.fitted
        if self.position not in known:
            try:
                model = params_model(catalogue.controller(fitted.type))
                known[self.position] = validate(model, fitted.settings, self.board.name)
            except InputError as error:
                known[self.position] = error
        if isinstance(found := known[self.position], InputError):
            raise InputError(str(found))
        return found

    def port(self, name: str) -> str:
        return self.fitted.names.get(name, name)

    def has(self, name: str) -> bool:
        return self.port(name) in self.board.values

    def value(self, name: str) -> Value:
        return self.board.values.get(self.port(name)) if self.board.is_live else None

    def flag(self, name: str) -> bool | None:
        return value if isinstance(value := self.value(name), bool) else None

    def number(self, name: str) -> float | None:
        return number(self.value(name))

    def text(self, name: str) -> str | None:
        return value if isinstance(value := self.value(name), str) else None


def number(value: Value) -> float | None:
    return value if isinstance(value, int | float) and abs(value) < 1e12 else None


def first(units: Sequence[Unit], *types: str) -> Unit | None:
    """Return one unit of those controller types, and a live one if there is any."""
    found = [unit for unit in units if unit.type in types]
    return next((unit for unit in found if unit.board.is_live), found[0] if found else None)


@dataclass
class Picture:
    """The boards, their alarms and their recent past, at one moment."""

    time: float
    """On the source's clock."""
    boards: Mapping[str, KnownBoard]
    alarms: Sequence[Alarm]
    """Those that are active, or not acknowledged. The unacknowledged come first, and then the newest."""
    curve: Callable[[str], Curve]
    """Of a port, as BOARD.PORT, or of a plant's signal."""
    memo: dict[str, Any]
    """For what follows from the boards' settings alone. The source empties it when any of them changes."""
    scene: Any = None
    """What `View.scene` returned for a simulation. Real boards have none."""
    plant: Callable[[str], Value] = lambda signal: None
    """The truth, which only a simulation knows."""
    system: str | None = None
    """The name of the simulated system, whose view made the scene."""
    scene_error: Exception | None = None
    """What the view raised when it read the simulation, if it did."""

    def __post_init__(self) -> None:
        self.active: dict[str, list[Alarm]] = {}
        for alarm in self.alarms:
            if alarm.ended_at is None:
                self.active.setdefault(alarm.board, []).append(alarm)

    def once(self, key: str, work_out: Callable[[], T]) -> T:
        if key not in self.memo:
            self.memo[key] = work_out()
        found: T = self.memo[key]
        return found

    def units(self, types: Collection[str]) -> list[Unit]:
        return [
            Unit(board, position)
            for board in self.boards.values()
            for position, fitted in enumerate(board.about.controllers)
            if fitted.type in types
        ]
