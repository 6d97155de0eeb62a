"""The carborne controller's cycle: sense, hear the ground, protect, drive and report."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from lineside_firmware.blocks import KMH, Message
from lineside_firmware.cbtc.carborne import bus, driving
from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.effort import Desk, Effort
from lineside_firmware.cbtc.carborne.ground import Ground
from lineside_firmware.cbtc.carborne.mission import DRIVES_ITSELF, Mission
from lineside_firmware.cbtc.carborne.protection import Latch, Protection
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.line import EAST, WEST, Line
from lineside_firmware.cbtc.messages import (
    MODES,
    NONE,
    SIDES,
    UNDER_AUTHORITY,
    Authority,
    Mode,
    Report,
    from_json,
    to_json,
)
from lineside_firmware.cbtc.network import MAX_TRAIN
from lineside_firmware.cbtc.unit import Unit, UnitParams, UnitPorts
from lineside_hal.ports import (
    MS,
    Batched,
    Bits,
    Can,
    CanFrame,
    Datagrams,
    DigitalIn,
    Heartbeat,
    Nanos,
    Safe,
    StateOut,
    WordIn,
)

_STATE, _LINE = b"s", b"l"
_RECENT_CYCLES = 12
_PROMPT_NS = 200 * MS
"""A changeover, which the brake's release must outlast, ends this soon after the partner's relay drops."""
_RECENT_STATE_NS = 900 * MS
"""A prompt successor's state is never older, even by the cautious reckoning of the vital link."""
_NOT_STANDING_MPS = 0.01
"""What it reports while its wheels stand, and it is not proved to."""


@dataclass(frozen=True)
class CarbornePorts(UnitPorts):
    bus: Annotated[Can, Batched()]
    radio_west: Annotated[Datagrams, Batched()]
    radio_east: Annotated[Datagrams, Batched()]
    selector: Annotated[WordIn, Bits(3)]
    cab_west: DigitalIn
    """The driver's direction."""
    start: DigitalIn
    door_button: DigitalIn
    doors_locked: DigitalIn
    whole: DigitalIn
    """A loop through every coupler."""
    brake_release: Heartbeat
    """Either unit's holds the emergency brake off, and its lapse outlasts a changeover."""
    open_left: Heartbeat
    open_right: Heartbeat
    mode: Annotated[StateOut[Mode], Safe(Mode.STANDBY)]
    advised_kmh: Annotated[StateOut[float], Safe(0.0)]
    """For the driver, in ATPM."""


class CarborneParams(UnitParams):
    train: int = Field(default=1, ge=1, le=MAX_TRAIN)
    line: Line = Field(default_factory=Line)

    @property
    def pair(self) -> str:
        return f"train{self.train}"


class Carborne(Unit):
    ports: CarbornePorts
    params: CarborneParams

    def start(self, now: Nanos) -> None:
        self._database = Database(self.params.line, self.ports.commands)
        super().start(now)

    def prepare(self, now: Nanos) -> None:
        ports, self._graph = self.ports, self._database.graph
        self._sensing, self._protection = Sensing(self._graph, self.log), Protection(self._graph, self.log)
        self._ground = Ground(self.params.train, (ports.radio_west, ports.radio_east), ports.key, now)
        self._mission, self._driver = Mission(), driving.Driver()
        self._effort, self._desk = driving.HOLD, Desk()
        self._partner_idle_since: Nanos | None = None
        self._recent: deque[Sequence[CanFrame]] = deque(maxlen=_RECENT_CYCLES)
        """What a unit that stands by has heard, since the state that it inherits is a little old."""
        ports.mode.set(Mode.STANDBY)
        ports.advised_kmh.set(0.0)

    def stand_by(self, now: Nanos) -> bytes:
        if self._is_working and not self._sensing.brake.is_applied:
            # It was told to hand over after it had renewed its relay. The brake's release must be as recent.
            self.work(now)
        self._recent.append(self.ports.bus.received)
        if not self.ports.partner_idle.value:
            self._partner_idle_since = None
        elif self._partner_idle_since is None:
            self._partner_idle_since = now
        if self._database.waiting:
            self._install(now)
        elif (shared := self._standby.shared(now, commanding=True)) and shared.data[:1] == _LINE:
            self._database.offer(shared.data[1:])
        return self._database.fingerprint.to_bytes(4)

    def take_over(self, inherited: Message | None, now: Nanos) -> None:
        is_prompt = False
        if inherited is not None and inherited.data[:5] == _STATE + self._database.fingerprint.to_bytes(4):
            sensing, ground, mission, latch, driver, self._effort = from_json(inherited.data[5:])
            self._sensing.adopt(sensing, now)
            self._ground.adopt(ground, inherited.sent_after)
            self._mission, self._protection.latch, self._driver = (
                Mission(*mission),
                Latch(*latch),
                driving.Driver(*driver),
            )
            is_prompt = self._is_prompt(inherited, now)
        self._sensing.catch_up(self._recent, self._protection.latch.stalled_s > 0, now)
        self._recent.clear()
        if not (is_prompt or self._sensing.brake.is_applied):
            self._sensing.brake.apply(self._sensing.fastest_mps)

    def work(self, now: Nanos) -> bytes:
        # A new line was kept in an earlier cycle, in case unpacking it overruns this one.
        if self._database.waiting and self._sensing.is_standing:
            self._install(now)
        ports, sensing, mission, ground = self.ports, self._sensing, self._mission, self._ground
        effort = self._asked_effort(now)
        sensing.step(ports.bus.received, effort, now)
        ground.listen(self._database, sensing.position.fix, now)
        is_standing = sensing.is_standing
        self._choose(is_standing)
        authority = ground.authority(now)
        doors = self._work_doors(authority, is_standing)
        limit_m = self._take_up(authority, is_standing)
        hindrance = self._hindrance(authority, limit_m, doors)
        is_pulling = (effort.share or 0) > 0.2 and not sensing.brake.is_applied
        may_move = self._protection.permits(sensing, mission, hindrance, is_pulling)
        self._work_brake(self._drive(may_move, is_standing))
        if ground.is_polled:
            ground.report(self._report(limit_m, doors), now)
        self.stand_down_if(authority.order.stand_down if authority else 0, now)
        return self._state(now)

    def describe(self, now: Nanos) -> str:
        fix, graph = self._sensing.position.fix, self._graph
        where = "not known"
        if fix.piece is not None:
            track = graph.line.track[graph.pieces[fix.piece].track].name
            where = f"{fix.at_m:.2f} m on {track}, within {self._sensing.position.doubt_m:.2f} m"
        authority = self._ground.authority(now)
        limit = "none" if authority is None or authority.limit_m is None else f"to {authority.limit_m:.1f} m"
        is_stopping = self._sensing.brake.speed_mps and self._mission.mode != Mode.BYPASS
        facts = {
            "mode": self._mission.mode,
            "position": where,
            "authority": limit,
            "held for": self._protection.why
            or ("it is not yet proved to stand" if is_stopping else "nothing"),
        }
        return "\n".join(
            [*(f"{key}: {value}" for key, value in facts.items()), f"line: {self._database.fingerprint:08X}"]
        )

    def _is_prompt(self, inherited: Message, now: Nanos) -> bool:
        """Whether it takes over before the brake's release can have lapsed."""
        since = self._partner_idle_since
        is_soon = since is not None and now - since <= _PROMPT_NS
        return is_soon and now - inherited.sent_after <= _RECENT_STATE_NS

    def _asked_effort(self, now: Nanos) -> Effort:
        if self._mission.mode in DRIVES_ITSELF:
            return Effort(self._effort, self._mission.direction)
        return self._desk.effort(self.ports.bus.received, now)

    def _work_brake(self, is_wanted_off: bool) -> None:
        """Whatever applied it, it comes off only once the train is proved to stand."""
        sensing, brake = self._sensing, self._sensing.brake
        if is_wanted_off and (sensing.is_standing or not brake.is_applied):
            brake.release()
            self.ports.brake_release.renew()
        elif self._mission.mode == Mode.BYPASS:
            is_rolling = sensing.odometry.grips and sensing.moved_m
            brake.bridge(sensing.fastest_mps, sensing.span_s if is_rolling else 0)
        elif not brake.is_applied:
            brake.apply(sensing.fastest_mps)

    def _choose(self, is_standing: bool) -> None:
        """The mode, the direction and the stop."""
        ports, mission, order = self.ports, self._mission, self._ground.order
        selected, mode = mission.selected, mission.mode
        mission.select(ports.selector.value, order, is_standing)
        if mission.selected != selected:
            self._protection.latch = Latch(self._protection.latch.tripped)
        if mission.mode != mode:
            ports.advised_kmh.set(0.0)
        ports.mode.set(Mode(mission.mode))
        sensing = self._sensing
        mission.follow(self._graph, sensing.position.fix, order, sensing.seems_to_stand, sensing.span_s)
        if is_standing and mission.mode in DRIVES_ITSELF:
            mission.face_next(self._graph, order)
        elif is_standing and mission.mode != Mode.STANDBY:
            mission.direction = WEST if ports.cab_west.value else EAST

    def _work_doors(self, authority: Authority | None, is_standing: bool) -> int:
        """Return the side that it asks for. They open when the ground says that the platform's will too."""
        ports, mission, graph, order = self.ports, self._mission, self._graph, self._ground.order
        wanted = mission.wants_doors(graph, order) if mission.mode == Mode.MTO else ports.door_button.value
        side = self._side() if is_standing and mission.arrived and mission.mode in UNDER_AUTHORITY else ""
        if side and authority is not None and SIDES[authority.doors] == side:
            (ports.open_left if side == "left" else ports.open_right).renew()
        elif mission.mode in DRIVES_ITSELF and ports.doors_locked.value and not (side and wanted):
            mission.leave(graph, order, authority, ports.start.value)
        return SIDES.index(side) if wanted else 0

    def _side(self) -> str:
        """Of the platform at which it is docked, if it is."""
        position, graph, stop = self._sensing.position, self._graph, self._mission.stop
        if stop >= len(graph.platforms) or (piece := position.fix.piece) is None:
            return ""
        is_docked = graph.is_docked(stop, graph.pieces[piece].track, position.fix.at_m, position.doubt_m)
        return graph.platforms[stop].side if is_docked else ""

    def _take_up(self, authority: Authority | None, is_standing: bool) -> float | None:
        position, mission = self._sensing.position, self._mission
        is_bound = mission.mode in UNDER_AUTHORITY
        if authority is None or authority.limit_m is None or authority.direction != mission.direction:
            if is_standing or not is_bound:
                position.forget_points()
            self._protection.envelope.lay(position.fix, mission.direction, None, ())
            return None
        position.learn(authority.lies)
        limit_m = authority.limit_m if is_bound else None
        self._protection.envelope.lay(position.fix, mission.direction, limit_m, authority.restrictions)
        return authority.limit_m

    def _hindrance(self, authority: Authority | None, limit_m: float | None, doors: int) -> str:
        ports, mode = self.ports, self._mission.mode
        if mode in (Mode.STANDBY, Mode.BYPASS):
            return "it is in standby" if mode == Mode.STANDBY else ""
        if not ports.whole.value:
            return "it is not proved whole"
        if doors or not ports.doors_locked.value:
            return "its doors are not locked"
        if not self._sensing.works:
            return "it has no odometer"
        if self._sensing.odometry.is_locked:
            return "its wheels have stopped turning, and it may still be moving"
        if mode not in UNDER_AUTHORITY:
            return ""
        if self._sensing.position.fix.piece is None:
            return "it does not know where it is"
        if limit_m is None:
            return "its authority has expired" if authority is None else "it has no authority"
        return ""

    def _drive(self, may_move: bool, is_standing: bool) -> bool:
        """Return whether to hold the emergency brake off. A train with no reason to move stands on it."""
        mission, graph, sensing, driver = self._mission, self._graph, self._sensing, self._driver
        if mission.mode not in UNDER_AUTHORITY:
            self._effort = driver.rest()
            return may_move and mission.mode != Mode.BYPASS
        is_going, aim_mps = False, 0.0
        if may_move and (mission.mode == Mode.ATPM or not (mission.arrived or mission.stop == NONE)):
            fix, way, envelope = sensing.position.fix, mission.direction, self._protection.envelope
            speed_mps = way * sensing.odometry.speed_mps * fix.scale
            soon_mps, run_m = driver.soon(speed_mps)
            behind, ahead = sorted((way * fix.least_m, way * fix.most_m))
            energy, push_mps2 = graph.profile.feel(way * (ahead + run_m))
            cruise_mps = (self._ground.order.cruise_kmh or graph.stock.max_kmh) * KMH
            wanted_mps2, aim_mps = driving.for_limits(
                graph, envelope, behind, ahead + run_m, energy, soon_mps, cruise_mps
            )
            if is_going := mission.mode != Mode.ATPM and driving.is_worth_moving(aim_mps, speed_mps):
                wanted_mps2 = min(
                    wanted_mps2, driving.for_stop(graph, mission.to_go_m(graph, fix) - run_m, soon_mps)
                )
                limits = (way * push_mps2, envelope.pull_mps2(speed_mps), graph.stock.service_brake_mps2)
                self._effort = driver.effort(wanted_mps2, speed_mps, sensing.span_s, *limits)
        if not is_going:
            self._effort = driver.rest()
        if mission.mode == Mode.ATPM:
            # A whole number of km/h must survive its trip through metres a second.
            self.ports.advised_kmh.set(float(max(0, (aim_mps + 1e-9) // KMH)))
            return may_move
        self.ports.bus.send(bus.drive_frame(self._effort, mission.direction))
        return may_move and (is_going or not is_standing)

    def _report(self, limit_m: float | None, doors: int) -> Report:
        mission, position, database = self._mission, self._sensing.position, self._database
        fix = position.fix
        track = NONE if fix.piece is None else self._graph.pieces[fix.piece].track
        speed_mps = self._sensing.odometry.fastest_mps or min(
            self._sensing.brake.speed_mps, _NOT_STANDING_MPS
        )
        place = (track, fix.at_m, position.doubt_m, speed_mps, mission.direction)
        doing = (MODES.index(Mode(mission.mode)), doors, limit_m, mission.stop, self.number)
        facts = (mission.arrived, self.ports.whole.value, self.has_spare, mission.selected == Mode.MTO)
        return Report(database.fingerprint, len(database.downloaded), *place, *doing, *facts)

    def _state(self, now: Nanos) -> bytes:
        """A partner that holds another line could make nothing of the state, and is sent the line instead."""
        line, spare = self._database.fingerprint.to_bytes(4), self._standby.shared(now, commanding=False)
        if spare is not None and spare.data != line:
            return _LINE + self._database.packed
        parts = (self._mission, self._protection.latch, self._driver)
        own = [list(vars(each).values()) for each in parts]
        return _STATE + line + to_json([self._sensing.state(), self._ground.state(now), *own, self._effort])

    def _install(self, now: Nanos) -> None:
        self._database.install()
        self.log("line-updated", f"it now holds line {self._database.fingerprint:08X}")
        self.prepare(now)
