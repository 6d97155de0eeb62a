"""The carborne controller's cycle: sense, hear the ground, protect, drive and report."""

from collections import deque
from typing import Annotated, NamedTuple

from lineside_firmware.blocks import KMH
from lineside_firmware.cbtc.carborne import bus, driving
from lineside_firmware.cbtc.carborne.causes import BrakeCause
from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.driving import Regulator
from lineside_firmware.cbtc.carborne.effort import Effort, MasterController
from lineside_firmware.cbtc.carborne.ground import GroundHandover, GroundLink
from lineside_firmware.cbtc.carborne.mission import DRIVES_ITSELF, Mission
from lineside_firmware.cbtc.carborne.protection import Latch, Protection
from lineside_firmware.cbtc.carborne.sensing import Sensing, SensingHandover
from lineside_firmware.cbtc.carborne.settings import CarborneParams, CarbornePorts
from lineside_firmware.cbtc.line import EAST, WEST, Graph
from lineside_firmware.cbtc.messages import (
    NO_STOP,
    NO_TRACK,
    SIDE_NAMED,
    UNDER_AUTHORITY,
    Authority,
    Mode,
    Report,
    Side,
)
from lineside_firmware.cbtc.unit import Inherited, Unit
from lineside_firmware.runtime import Kept, event
from lineside_firmware.runtime.stored_forms import StateError
from lineside_hal.ports import MS, CanFrame, Nanos

_HANDOVER_FOLLOWS, _LINE_FOLLOWS = b"s", b"l"
"""The first byte of what the unit in command sends to its partner."""
_FINGERPRINT_BYTES = 4
_RECENT_CYCLES = 12
"""A unit that stands by keeps the bus's frames of this many cycles."""
_PROMPT_NS = 200 * MS
"""A changeover, which the brake's release must outlast, ends this soon after the partner's relay drops."""
_RECENT_STATE_NS = 900 * MS
"""A prompt successor's state is never older, even by the cautious reckoning of the vital link."""
_NOT_STANDING_MPS = 0.01
"""The speed that a train reports while its wheels stand, and it is not yet proved to."""
_PULLING_SHARE = 0.2
"""With more than this share of its traction, a train must be seen to move."""
_ROUNDING_MPS = 1e-9
"""This lets a whole number of km/h survive its conversion to metres a second and back."""


class CarborneHandover(NamedTuple):
    """All that a train's other unit needs in order to drive on without a stop."""

    sensing: SensingHandover
    ground: GroundHandover
    mission: Mission
    latch: Latch
    regulator: Regulator
    effort_share: float


class Carborne(Unit[CarborneHandover]):
    """One of a train's two units."""

    STATE_VERSION = 1
    HANDOVER = CarborneHandover

    ports: CarbornePorts
    params: CarborneParams

    # The database comes first, since the two parts after it are made for the line that it holds.
    _database: Annotated[Database, Kept("database")]
    _sensing: Annotated[Sensing, Kept("sensing", make=lambda unit, _: Sensing(unit._graph, unit.log))]
    _protection: Annotated[
        Protection, Kept("protection", make=lambda unit, _: Protection(unit._graph, unit.log))
    ]
    _ground: Annotated[GroundLink, Kept("ground")]
    _mission: Annotated[Mission, Kept("mission")]
    _regulator: Annotated[Regulator, Kept("regulator")]
    _effort_share: Annotated[float, Kept("effort_share")]
    """What the regulator last asked for."""
    _master_controller: Annotated[MasterController, Kept("master_controller")]
    _partner_idle_since: Annotated[Nanos | None, Kept("partner_idle_since")]
    _recent_frames: Annotated[deque[tuple[CanFrame, ...]], Kept("recent_frames")]
    """What a unit that stands by has heard, since the state that it inherits is a little old."""

    def start(self, now: Nanos) -> None:
        self._database = Database(self.params.line, self.ports.commands)
        super().start(now)

    def prepare(self, now: Nanos) -> None:
        ports = self.ports
        self._sensing = Sensing(self._graph, self.log)
        self._protection = Protection(self._graph, self.log)
        self._ground = GroundLink(self.params.train, (ports.radio_west, ports.radio_east), ports.key, now)
        self._mission = Mission()
        self._regulator, self._effort_share = Regulator(), driving.HOLDING_SHARE
        self._master_controller = MasterController()
        self._partner_idle_since = None
        self._recent_frames = deque(maxlen=_RECENT_CYCLES)
        ports.mode.set(Mode.STANDBY)
        ports.advised_kmh.set(0.0)

    def work(self, now: Nanos) -> CarborneHandover:
        # A new line was stored in an earlier cycle, in case unpacking it overruns this one.
        if self._database.waiting and self._sensing.is_standing:
            self._install_line(now)
        sensing, ground = self._sensing, self._ground
        effort = self._asked_effort(now)
        sensing.step(self.ports.bus.received, effort, now)
        ground.listen(self._database, sensing.position.fix, now)
        is_standing = sensing.is_standing
        self._choose_mode(is_standing)
        self._choose_stop_and_direction(is_standing)
        authority = ground.authority(now)
        doors = self._work_doors(authority, is_standing)
        limit_m = self._take_authority(authority, is_standing)
        hindrance = self._hindrance(authority, limit_m, doors)
        is_pulling = (effort.share or 0) > _PULLING_SHARE and not sensing.brake.is_applied
        may_move = self._protection.permits(sensing, self._mission, hindrance, is_pulling)
        self._work_brake(is_wanted_off=self._drive(may_move, is_standing))
        if ground.is_polled:
            ground.report(self._report(limit_m, doors), now)
        if authority is not None:
            self.stand_down_if(authority.order.stand_down, now)
        return CarborneHandover(
            sensing=sensing.handover(),
            ground=ground.handover(now),
            mission=self._mission,
            latch=self._protection.latch,
            regulator=self._regulator,
            effort_share=self._effort_share,
        )

    def stand_by(self, now: Nanos) -> bytes:
        """Keep the bus's recent frames, take any new line, and tell the partner which line is held."""
        if self._is_working and not self._sensing.brake.is_applied:
            # It was told to hand over after it had renewed its relay. The brake's release must be as recent.
            self.work(now)
        self._recent_frames.append(tuple(self.ports.bus.received))
        if not self.ports.partner_idle.value:
            self._partner_idle_since = None
        elif self._partner_idle_since is None:
            self._partner_idle_since = now
        if self._database.waiting:
            self._install_line(now)
        elif (shared := self._standby.shared(now, commanding=True)) and shared.data.startswith(_LINE_FOLLOWS):
            self._database.offer(shared.data.removeprefix(_LINE_FOLLOWS))
        return self._fingerprint

    def take_over(self, inherited: Inherited[CarborneHandover] | None, now: Nanos) -> None:
        sensing = self._sensing
        if inherited is not None:
            state = inherited.state
            sensing.inherit(state.sensing, now)
            self._ground.inherit(state.ground, inherited.sent_after)
            self._mission, self._protection.latch = state.mission, state.latch
            self._regulator, self._effort_share = state.regulator, state.effort_share
        sensing.catch_up(self._recent_frames, was_pulling=self._protection.latch.stalled_s > 0, now=now)
        self._recent_frames.clear()
        is_prompt = inherited is not None and self._is_prompt(inherited.sent_after, now)
        if not (is_prompt or sensing.brake.is_applied):
            sensing.brake.apply(sensing.fastest_mps)

    def pack_handover(self, handover: CarborneHandover, now: Nanos) -> bytes:
        """Return the handover, or the line for a partner that holds another and could not use it."""
        spare = self._standby.shared(now, commanding=False)
        if spare is not None and spare.data != self._fingerprint:
            return _LINE_FOLLOWS + self._database.packed
        return _HANDOVER_FOLLOWS + self._fingerprint + super().pack_handover(handover, now)

    def read_handover(self, data: bytes) -> CarborneHandover | None:
        """Return the handover, unless the partner sent its line, or a handover for another line."""
        if not data.startswith((_HANDOVER_FOLLOWS, _LINE_FOLLOWS)):
            raise StateError("it is neither a handover nor a line")
        heading = _HANDOVER_FOLLOWS + self._fingerprint
        return super().read_handover(data.removeprefix(heading)) if data.startswith(heading) else None

    def describe(self, now: Nanos) -> str:
        authority = self._ground.authority(now)
        limit = "none" if authority is None or authority.limit_m is None else f"to {authority.limit_m:.1f} m"
        return (
            f"mode: {self._mission.mode}\n"
            f"position: {self._position_in_words()}\n"
            f"authority: {limit}\n"
            f"held for: {self._hold_in_words()}\n"
            f"line: {self._database.fingerprint:08X}"
        )

    @property
    def _graph(self) -> Graph:
        return self._database.graph

    @property
    def _fingerprint(self) -> bytes:
        return self._database.fingerprint.to_bytes(_FINGERPRINT_BYTES)

    def _is_prompt(self, sent_after: Nanos, now: Nanos) -> bool:
        """Return whether this unit takes over before the brake's release can have lapsed."""
        since = self._partner_idle_since
        is_soon = since is not None and now - since <= _PROMPT_NS
        return is_soon and now - sent_after <= _RECENT_STATE_NS

    def _asked_effort(self, now: Nanos) -> Effort:
        if self._mission.mode in DRIVES_ITSELF:
            return Effort(self._effort_share, self._mission.direction)
        return self._master_controller.effort(self.ports.bus.received, now)

    def _choose_mode(self, is_standing: bool) -> None:
        ports, mission = self.ports, self._mission
        selected_before, mode_before = mission.selected, mission.mode
        mission.select(ports.selector.value, self._ground.order, is_standing)
        if mission.selected != selected_before:
            self._protection.reset_fault()
        if mission.mode != mode_before:
            ports.advised_kmh.set(0.0)
        ports.mode.set(mission.mode)

    def _choose_stop_and_direction(self, is_standing: bool) -> None:
        mission, sensing, order = self._mission, self._sensing, self._ground.order
        mission.follow(self._graph, sensing.position.fix, order, sensing.seems_to_stand, sensing.span_s)
        if is_standing and mission.mode in DRIVES_ITSELF:
            mission.face_next(self._graph, order)
        elif is_standing and mission.mode != Mode.STANDBY:
            mission.direction = WEST if self.ports.cab_west.value else EAST

    def _work_doors(self, authority: Authority | None, is_standing: bool) -> Side:
        """CB-8: open the doors while the platform's open too, and return the side that the train asks for."""
        ports, mission, graph, order = self.ports, self._mission, self._graph, self._ground.order
        wants_doors = (
            mission.wants_doors(graph, order) if mission.mode == Mode.MTO else ports.door_button.value
        )
        is_at_stop = is_standing and mission.arrived and mission.mode in UNDER_AUTHORITY
        side = self._docked_side() if is_at_stop else Side.NEITHER
        asked = side if wants_doors else Side.NEITHER
        if side != Side.NEITHER and authority is not None and authority.doors == side:
            (ports.open_left if side == Side.LEFT else ports.open_right).renew()
        elif mission.mode in DRIVES_ITSELF and ports.doors_locked.value and asked == Side.NEITHER:
            mission.leave(graph, order, authority, ports.start.value)
        return asked

    def _docked_side(self) -> Side:
        """Return the side of the platform, if the train is certainly docked at one."""
        position, graph, stop = self._sensing.position, self._graph, self._mission.stop
        if stop >= len(graph.platforms) or (track := position.track) is None:
            return Side.NEITHER
        is_docked = graph.is_docked(stop, track, position.fix.at_m, position.uncertainty_m)
        return SIDE_NAMED[graph.platforms[stop].side] if is_docked else Side.NEITHER

    def _take_authority(self, authority: Authority | None, is_standing: bool) -> float | None:
        """Give the authority to the position and the envelope. Return its end, if it is for this way."""
        position, direction = self._sensing.position, self._mission.direction
        envelope, is_bound = self._protection.envelope, self._mission.mode in UNDER_AUTHORITY
        if authority is None or authority.limit_m is None or authority.direction != direction:
            if is_standing or not is_bound:
                position.forget_points()
            envelope.update(position.fix, direction, None, ())
            return None
        position.learn(authority.lies)
        envelope.update(
            position.fix, direction, authority.limit_m if is_bound else None, authority.restrictions
        )
        return authority.limit_m

    def _hindrance(
        self, authority: Authority | None, limit_m: float | None, doors: Side
    ) -> BrakeCause | None:
        """Return the first reason for which the train must not move at all, if there is one."""
        ports, sensing, mode = self.ports, self._sensing, self._mission.mode
        if mode == Mode.BYPASS:
            return None
        if mode == Mode.STANDBY:
            return BrakeCause.STANDBY
        if not ports.whole.value:
            return BrakeCause.NOT_WHOLE
        if doors != Side.NEITHER or not ports.doors_locked.value:
            return BrakeCause.DOORS_NOT_LOCKED
        if not sensing.works:
            return BrakeCause.NO_ODOMETER
        if sensing.odometry.is_locked:
            return BrakeCause.WHEELS_LOCKED
        if mode not in UNDER_AUTHORITY:
            return None
        if sensing.position.fix.piece is None:
            return BrakeCause.NO_POSITION
        if authority is None:
            return BrakeCause.AUTHORITY_EXPIRED
        return BrakeCause.NO_AUTHORITY if limit_m is None else None

    def _drive(self, may_move: bool, is_standing: bool) -> bool:
        """Drive or advise the driver, and return whether the emergency brake is wanted off."""
        mission = self._mission
        if mission.mode in DRIVES_ITSELF:
            is_going = self._drive_to_stop(may_move)
            self.ports.bus.send(bus.drive_frame(self._effort_share, mission.direction))
            # A train that has no reason to move stands on its emergency brake.
            return may_move and (is_going or not is_standing)
        if mission.mode == Mode.ATPM:
            aim_mps = self._plan(self._regulator.forecast(self._speed_mps)).aim_mps if may_move else 0
            self.ports.advised_kmh.set(float(max(0, (aim_mps + _ROUNDING_MPS) // KMH)))
        self._effort_share = self._regulator.rest()
        return may_move and mission.mode != Mode.BYPASS

    def _drive_to_stop(self, may_move: bool) -> bool:
        """CB-6: choose the effort, and return whether the train is on its way."""
        mission, graph, sensing, regulator = self._mission, self._graph, self._sensing, self._regulator
        if may_move and not mission.arrived and mission.stop != NO_STOP:
            speed_mps = self._speed_mps
            plan = self._plan(forecast := regulator.forecast(speed_mps))
            if driving.is_worth_moving(plan.aim_mps, speed_mps):
                to_go_m = mission.to_go_m(graph, sensing.position.fix) - forecast.run_m
                self._effort_share = regulator.effort(
                    min(plan.wanted_mps2, driving.acceleration_to_stop(graph, to_go_m, forecast.speed_mps)),
                    speed_mps,
                    sensing.span_s,
                    gravity_mps2=plan.gravity_mps2,
                    full_traction_mps2=self._protection.envelope.pull_mps2(speed_mps),
                    full_brake_mps2=graph.stock.service_brake_mps2,
                )
                return True
        self._effort_share = regulator.rest()
        return False

    @property
    def _speed_mps(self) -> float:
        """The best estimate of the speed, which is negative if the train rolls back."""
        sensing = self._sensing
        return self._mission.direction * sensing.odometry.speed_mps * sensing.position.fix.scale

    def _plan(self, forecast: driving.Forecast) -> driving.Plan:
        graph, fix, direction = self._graph, self._sensing.position.fix, self._mission.direction
        cruise_mps = (self._ground.order.cruise_kmh or graph.stock.max_kmh) * KMH
        return driving.plan_for_limits(graph, self._protection.envelope, fix, direction, forecast, cruise_mps)

    def _work_brake(self, is_wanted_off: bool) -> None:
        """CB-13: whatever applied the emergency brake, it comes off only at a proved standstill."""
        sensing, brake = self._sensing, self._sensing.brake
        if is_wanted_off and (sensing.is_standing or not brake.is_applied):
            brake.release()
            self.ports.brake_release.renew()
        elif self._mission.mode == Mode.BYPASS:
            is_rolling = sensing.odometry.grips and sensing.moved_m
            brake.bridge(sensing.fastest_mps, sensing.span_s if is_rolling else 0)
        elif not brake.is_applied:
            brake.apply(sensing.fastest_mps)

    def _report(self, limit_m: float | None, doors: Side) -> Report:
        mission, sensing, position = self._mission, self._sensing, self._sensing.position
        return Report(
            line=self._database.fingerprint,
            downloaded=len(self._database.downloaded),
            track=NO_TRACK if position.track is None else position.track,
            at_m=position.fix.at_m,
            uncertainty_m=position.uncertainty_m,
            speed_mps=sensing.odometry.fastest_mps or min(sensing.brake.speed_mps, _NOT_STANDING_MPS),
            direction=mission.direction,
            mode=mission.mode,
            doors=doors,
            limit_m=limit_m,
            stop=mission.stop,
            unit=self.unit_id,
            arrived=mission.arrived,
            whole=self.ports.whole.value,
            has_spare=self.has_spare,
            is_remote=mission.selected == Mode.MTO,
        )

    def _position_in_words(self) -> str:
        position = self._sensing.position
        if position.track is None:
            return "not known"
        track = self._graph.line.track[position.track].name
        return f"{position.fix.at_m:.2f} m on {track}, within {position.uncertainty_m:.2f} m"

    def _hold_in_words(self) -> str:
        if self._protection.cause is not None:
            return self._protection.cause.in_words
        is_stopping = self._sensing.brake.speed_mps and self._mission.mode != Mode.BYPASS
        return "it is not yet proved to stand" if is_stopping else "nothing"

    def _install_line(self, now: Nanos) -> None:
        self._database.install()
        self._line_updated(self._database.fingerprint)
        self.prepare(now)

    @event("line-updated")
    def _line_updated(self, fingerprint: int) -> str:
        """The unit has begun to use a line that came from the ground."""
        return f"it now holds line {fingerprint:08X}"
