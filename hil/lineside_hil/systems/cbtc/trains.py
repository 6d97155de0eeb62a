"""A train with its controllers wired to it, a works train, and a part that has been left behind."""

from lineside_firmware.blocks.units import KMH
from lineside_firmware.cbtc.carborne import bus
from lineside_firmware.cbtc.messages import MODES, Mode
from lineside_hal.ports import SECOND, CanFrame, Nanos
from lineside_hal.sim.scheduler import Scheduler
from lineside_hil.systems.cbtc.doors import Doors
from lineside_hil.systems.cbtc.driver import HOLDING_EFFORT, Driver
from lineside_hil.systems.cbtc.dynamics import STEP_S
from lineside_hil.systems.cbtc.equipment import Pair
from lineside_hil.systems.cbtc.sensors import Sensors
from lineside_hil.systems.cbtc.track_plan import WEST
from lineside_hil.systems.cbtc.vehicle import Vehicle

DRIVES_ITSELF = (Mode.MTO, Mode.ATO)
_DRIVE_LASTS_NS = SECOND


class Train:
    """Any train on the line. This base class is a part that was left behind, whose brakes are on."""

    selector: Mode | None = None
    is_braked = True

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle

    def step(self, now: Nanos) -> None:
        self.vehicle.step(0, True)


class WorksTrain(Train):
    """A train with a driver, and no CBTC equipment."""

    is_braked = False

    def __init__(self, vehicle: Vehicle, driver: Driver, starts_at: Nanos) -> None:
        super().__init__(vehicle)
        self.driver, self.starts_at = driver, starts_at
        self.overrides: list[float] = []
        """Each is an effort that the traction equipment gives, whatever it is asked."""

    def step(self, now: Nanos) -> None:
        self.driver.watch()
        self.vehicle.step(self._effort_given(self._drivers_effort(Mode.CONVENTIONAL, 0, now)), False)

    def _drivers_effort(self, mode: Mode, advised_kmh: float, now: Nanos) -> float:
        self.vehicle.face(self.driver.direction)
        return self.driver.effort(mode, advised_kmh * KMH) if now >= self.starts_at else HOLDING_EFFORT

    def _effort_given(self, effort: float) -> float:
        return self.overrides[-1] if self.overrides else effort


class EquippedTrain(WorksTrain):
    """A train with a pair of carborne controllers wired to it."""

    selector: Mode

    def __init__(
        self,
        vehicle: Vehicle,
        driver: Driver,
        starts_at: Nanos,
        controller: Pair,
        sensors: Sensors,
        scheduler: Scheduler,
    ) -> None:
        super().__init__(vehicle, driver, starts_at)
        self.controller, self.sensors, self._scheduler = controller, sensors, scheduler
        self.doors = {"left": Doors(), "right": Doors()}
        self.is_braked = True
        self.released_at_mps = 0.0
        """Its speed, if the emergency brake came off in this step."""
        self.next_mode: Mode | None = None
        """What the driver selects at the next platform."""
        self._ordered_effort, self._ordered_at = HOLDING_EFFORT, 0
        self._has_doors_moving = False
        self._lapse_ns = controller.units[0].specs["brake_release"].lapse_ns
        self._lapsed_at: Nanos | None = None
        controller.watch("brake_release", self._note_release)
        controller.watch("bus", self._take_drive_order)
        for side in self.doors:
            controller.watch(f"open_{side}", self._start_doors)
        for port in ("start", "door_button", "cab_west"):
            controller.set(port, False)
        for port in ("whole", "doors_locked"):
            controller.set(port, True)

    @property
    def is_protected(self) -> bool:
        return self.selector in (*DRIVES_ITSELF, Mode.ATPM)

    def select(self, mode: Mode) -> None:
        self.selector = mode
        self.selected_at, self.selected_at_mps = self._scheduler.now, abs(self.vehicle.velocity_mps)
        self.controller.set("selector", MODES.index(mode))
        self.controller.set("door_button", False)

    def step(self, now: Nanos) -> None:
        controller, mode = self.controller, self.selector
        self.driver.watch()
        if mode != Mode.MTO:
            self._work_cab_controls(now)
        if mode in DRIVES_ITSELF or mode == Mode.STANDBY:
            effort = self._ordered_effort if now - self._ordered_at < _DRIVE_LASTS_NS else HOLDING_EFFORT
        else:
            advised_kmh = max(unit.outputs["advised_kmh"] for unit in controller.units)
            effort = self._drivers_effort(mode, advised_kmh, now)
            controller.put(
                "bus",
                CanFrame(
                    bus.MASTER_CONTROLLER, bus.DRIVE_DATA.pack(round(1000 * effort), self.driver.direction)
                ),
            )
        # The bypass switch bridges the brake's loop, whatever the controllers do.
        braked = 0 if mode == Mode.BYPASS else self._braked_share(now)
        was_braked, self.is_braked = self.is_braked, braked > 0
        self.released_at_mps = abs(self.vehicle.velocity_mps) if was_braked and not self.is_braked else 0
        run_m = self.vehicle.step(self._effort_given(effort), braked)
        for frame in self.sensors.read(run_m, now):
            controller.put("bus", frame)
        if self._has_doors_moving:
            self._move_doors()

    def _note_release(self, _: bool) -> None:
        if not self.controller.either("brake_release"):
            self._lapsed_at = self._scheduler.now

    def _braked_share(self, now: Nanos) -> float:
        """Return for how much of the last step the emergency brake was on. Nothing here latches it."""
        reactions_s = self.vehicle.dynamics.condition.reactions_s
        if self.controller.either("brake_release"):
            return 0
        if self.is_braked or not reactions_s or self._lapsed_at is None:
            return 1
        since_renewal_s = (now - self._lapsed_at + self._lapse_ns) / SECOND
        return min(max((since_renewal_s - reactions_s[-1]) / STEP_S, 0), 1)

    def _work_cab_controls(self, now: Nanos) -> None:
        driver, controller = self.driver, self.controller
        controller.set("cab_west", driver.direction == WEST)
        controller.set("door_button", driver.opens_doors and self.is_protected)
        controller.set("start", driver.is_ready and now >= self.starts_at)
        if self.next_mode is not None and driver.has_just_called:
            self.select(self.next_mode)
            self.next_mode = None

    def _take_drive_order(self, frame: CanFrame) -> None:
        if frame.id == bus.DRIVE and self.selector in DRIVES_ITSELF:
            thousandths, direction = bus.DRIVE_DATA.unpack(frame.data)
            if abs(thousandths) <= 1000 and abs(direction) == 1:
                self._ordered_effort, self._ordered_at = thousandths / 1000, self._scheduler.now
                self.vehicle.face(direction)

    def _start_doors(self, _: bool) -> None:
        self._has_doors_moving = True

    def _move_doors(self) -> None:
        for side, doors in self.doors.items():
            doors.step(self.controller.either(f"open_{side}"))
        self._has_doors_moving = any(doors.opening for doors in self.doors.values())
        self.controller.set("doors_locked", not self._has_doors_moving)
