"""The train's fourteen boards, and the wires between them."""

from collections.abc import Mapping

from lineside_boards import catalogue
from lineside_boards.board import Board
from lineside_boards.board_file import load_board
from lineside_boards.devices.pwm import Pwm
from lineside_boards.reading import InputError
from lineside_boards.reading.errors import located
from lineside_hal.sim.scheduler import Phase
from lineside_hal.sim.terminals import Terminals
from lineside_hal.spec import Kind
from lineside_hil.simulation.world import World
from lineside_hil.systems.autopilot.cab import SIDES, CabControls, Doors
from lineside_hil.systems.autopilot.cars import Cars, Feeder
from lineside_hil.systems.autopilot.layout import Boards
from lineside_hil.systems.autopilot.specification import CARS, FULL_TRACTION, HALF_STEPS, SELECTOR

SUPPLIES_V = {"train_line_v": 72.0, "supply_24_v": 24.0, "supply_5_v": 5.0, "safety_15_v": 15.0}

_MODE_LINES = ("pa", "cmc", "cml", "cmr", "clt2")
_FROM_SAFETY = ("am", "adp", "rear_approach", "right_enabled", "left_enabled")
_OPTIONAL_PORTS = {"cml": ("braking", "doors_open", "stands"), "rl": ("cml_stands",)}
"""A user's board may lack these."""


class Equipment:
    def __init__(self, world: World, names: Boards, controls: CabControls) -> None:
        self.controls = controls
        self.standstill = True
        """The standstill line, which comes from the wheels."""
        self.holds: list[str] = []
        """The DBO lamp is lit while there are any."""
        self.runaways: list[str] = []
        """Traction is stuck at full while there are any."""
        self.lines: dict[str, bool] = {}
        """The train lines that the relay blocks drive."""
        self._braking = True
        self._traction_limit = 0.0
        self._scheduler = world.scheduler
        self._timer = world.scheduler.timer(self._settle, Phase.SIGNALS)
        self._inputs: list[tuple[Terminals, list[str]]] = []

        boards = {role: _load(world, role, name) for role, name in names}
        self.safety = self._add(world, "safety", boards["safety"], *_FROM_SAFETY, "ec", "line", "line_enable")
        chain = catalogue.controller("dynamic-safety")
        self.sd_chains = [
            name for name, each in boards["safety"].controllers.items() if each.controller is chain
        ]
        self.chronometry = self._add(world, "chronometry", boards["chronometry"], "orders_enable")
        self.cml = self._add(world, "cml", boards["cml"], "line", "line_enable")
        if "stands" in self.cml.outputs:
            self.cml.watch("stands", lambda _: self.changed())
        relays = (*_MODE_LINES, "rat", "traction_limit", "open_right", "open_left", "relays_enable")
        self._rls = [
            self._add(world, f"rl-{cab}", _numbered(boards["rl"], "rl-status", unit), *relays)
            for unit, cab in enumerate("ab", 1)
        ]
        alds = [
            self._add(
                world,
                f"ald{car}",
                _numbered(boards["ald"], "ald-status", car),
                "valve",
                "isolated",
                "outputs_enable",
            )
            for car in range(1, CARS + 1)
        ]
        feeders = [
            Feeder(self.safety, _line_khz(boards["safety"])),
            Feeder(self.cml, _line_khz(boards["cml"])),
        ]
        self.cars = Cars(world, alds, feeders, self.changed)
        self.doors = Doors(world, self.changed)
        for port, volts in SUPPLIES_V.items():
            self.safety.set(port, volts)
        self._settle()

    def changed(self) -> None:
        """Update the wires, once the board that is in mid-cycle has set all its outputs."""
        self._timer.set(self._scheduler.now)

    def effort(self) -> float:
        """The effort that reaches the motors and the service brakes, from -1 to 1."""
        orders = self.chronometry.outputs
        if not self.lines["pa"]:
            effort = self.controls.handle
        elif not orders["orders_enable"]:
            effort = -1
        else:
            most_brake = orders["notch"] / HALF_STEPS if orders["brake"] else 0
            effort = max(-most_brake, min(2 * orders["p"] - 1, orders["traction"]))
        if (braking := effort < 0) != self._braking:
            self._braking = braking
            self.changed()
        # Without RAT, the line breakers are open whatever is ordered.
        return min(1 if self.runaways else effort, self._traction_limit)

    def _add(self, world: World, name: str, board: Board, *watched: str) -> Terminals:
        terminals = world.add_board(name, board)
        for port in watched:
            terminals.watch(port, lambda _: self.changed())
        wired = [spec.name for spec in terminals.specs.values() if spec.kind is Kind.DIGITAL_IN]
        self._inputs.append((terminals, [] if name.startswith("ald") else wired))
        return terminals

    def _settle(self) -> None:
        controls, safety, cars = self.controls, self.safety.outputs, self.cars
        live = [rl.outputs for rl in self._rls if rl.outputs["relays_enable"]]
        self.lines = {name: any(rl[name] for rl in live) for name in (*_MODE_LINES, "rat")}
        self._traction_limit = max([0, *(rl["traction_limit"] for rl in live if rl["rat"])]) / FULL_TRACTION
        self.doors.command(tuple(side for side in SIDES if any(rl[f"open_{side}"] for rl in live)))
        cars.settle(bypassed=self.lines["clt2"])

        shared: Mapping[str, bool] = {
            **self.lines,
            **{name: safety[name] for name in _FROM_SAFETY},
            **{name: controls.running == name for name in ("rain", "series", "reduced")},
            "pilot_armed": safety["ec"],
            "chronometry_ok": self.chronometry.outputs["orders_enable"],
            "standstill": self.standstill,
            # Where the CML-CMR block gives no proof, an installer has only the line to put in its place.
            "cml_stands": self.cml.outputs.get("stands", self.standstill),
            "braking": self._braking,
            "brake_applied": cars.braking > 0,
            "ald_isolated": any(car.isolated for car in cars.cars),
            "doors_closed": not self.doors.open,
            "doors_open": bool(self.doors.open),
            "dbo": bool(self.holds),
            "depart": controls.depart,
            "dr_key": controls.dr_key,
            "authority": controls.authority,
            "cab_a": True,
            "cab_b": False,
        }
        for board, ports in self._inputs:
            for port in ports:
                if port in shared:
                    board.set(port, shared[port])
        self.safety.set("other_feeding", self.cml.outputs["line_enable"])
        self.cml.set("other_feeding", safety["line_enable"])
        for rl, car, manned in zip(self._rls, (cars.cars[0], cars.cars[-1]), (True, False), strict=True):
            rl.set("line_present", car.line_present)
            rl.set("cab_key", manned)
            rl.set("selector", SELECTOR[controls.selector] * manned)
            for side in SIDES:
                rl.set(f"ask_{side}", manned and side in controls.asks)


def _load(world: World, role: str, name: str) -> Board:
    """Load the board that has that role.

    A user's board may differ from the shipped one in any way but the ports that are wired to it.
    """
    with located(f"boards.{role}"):
        board, usual = load_board(name, world.folder), load_board(getattr(Boards(), role))
        kinds, wanted = {name: spec.kind for name, spec in board.specs().items()}, usual.specs()
        needed = [port for port in usual.wires if port not in _OPTIONAL_PORTS.get(role, ())]
        if missing := [port for port in needed if kinds.get(port) is not wanted[port].kind]:
            raise InputError(f"the board {board.name} lacks the ports {', '.join(missing)}")
    return board


def _numbered(board: Board, status: str, unit: int) -> Board:
    return board.with_settings(board.find(catalogue.controller(status)), {"unit": unit})


def _line_khz(board: Board) -> float:
    device = board.devices[board.wires["line"].all_pins[0]]
    assert isinstance(device, Pwm)
    return device.frequency_hz / 1000
