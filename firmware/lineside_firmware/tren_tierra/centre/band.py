"""The supervision of one band, cycle by cycle (TT-30 to TT-32)."""

from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

from lineside_firmware.blocks import Deadline, Debounce, WakeAt
from lineside_firmware.runtime import Kept, Log, Part, event
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.centre.scan import LOOP, Scan
from lineside_firmware.tren_tierra.centre.settings import BandParams, BandPorts
from lineside_firmware.tren_tierra.centre.table import Table
from lineside_firmware.tren_tierra.messages import Levels, Operation, ShortMessage, Status
from lineside_firmware.tren_tierra.signals import LOOP_TONE_NS, MODEM
from lineside_hal.ports import MS, SECOND, Nanos, from_ms

FREE_FOR_NS = 16 * SECOND
"""FCT must have run for this long without a break before a cycle begins."""
GAP_NS = 100 * MS
"""The silence before a telegram."""
REPLY_WITHIN_NS = 1 * SECOND

_OPERATOR = "the operator"


class State(StrEnum):
    """What is on a band's channel, as far as supervision is concerned."""

    TRAFFIC = "traffic"
    FREE = "free"
    GAP = "gap"
    TELEGRAM = "telegram"
    LOOP_TONE = "loop-tone"
    REPLY = "reply"


_WITH_FCT = (State.FREE, State.REPLY)


class Band(Part):
    """Supervises the posts of one band while its channel is free, and gives way to traffic at once."""

    table: Annotated[Table, Kept("table")]
    scan: Annotated[Scan, Kept("scan")]
    _state: Annotated[State, Kept("state")]
    _state_end: Annotated[Deadline, Kept("state_end")]
    _channel_taken: Annotated[Debounce, Kept("channel_taken")]
    _cycle: Annotated[ShortMessage, Kept("cycle")]
    """The message that began the latest cycle."""
    _status: Annotated[Status | None, Kept("status")]
    """The status that the post has sent in that cycle."""
    _fct_since: Annotated[Nanos, Kept("fct_since")]

    def __init__(
        self,
        ports: BandPorts,
        params: BandParams,
        wake_at: WakeAt,
        log: Log,
        show_detail: Callable[[Status, Levels], None],
        now: Nanos,
    ) -> None:
        self._ports = ports
        self.log = log
        self._show_detail = show_detail
        self.table = Table(params.total, params.temperature_window, log)
        self.scan = Scan(params.total)
        self._state_end = Deadline(wake_at)
        self._channel_taken = Debounce(wake_at, on_ns=0, off_ns=from_ms(params.hang_ms))
        self._cycle = LOOP
        self._status = None
        self._fct_since = now
        self._wait_for_next_cycle()

    def step(self, now: Nanos, is_held_for_calls: bool) -> None:
        ports = self._ports
        cause = self._cause_of_traffic() or (_OPERATOR if is_held_for_calls else None)
        if cause is not None:
            self._give_way(cause)
        if not self._channel_taken(cause is not None, now):
            for frame in ports.modem_in.frames:
                self._hear(frame.data, frame.ended_at, now)
            if self._state is State.TRAFFIC or self._state_end.passed(now):
                self._advance(now)
        ports.fct.set(self._state in _WITH_FCT)
        ports.loop_tone.set(self._state is State.LOOP_TONE)
        ports.table.set(self.table.alarms)
        if ports.lamp is not None:
            ports.lamp.set(bool(self.table.alarms))

    def _cause_of_traffic(self) -> str | None:
        """Return why the channel is not free, or None if it is. A failed input may be hiding a call."""
        ports = self._ports
        for name, port in (("AL", ports.alarm), ("PIL", ports.pilot), (_OPERATOR, ports.busy)):
            if port is not None and (port.value or not port.valid):
                return name if port.valid else f"a failed input for {name}"
        return None

    def _give_way(self, cause: str) -> None:
        if self._state is not State.TRAFFIC:
            self._traffic_began(cause, aborted=None if self._state is State.FREE else self._cycle)
            self._ports.modem_out.cancel()
        self._state = State.TRAFFIC

    def _advance(self, now: Nanos) -> None:
        """Go on from a state that has ended."""
        match self._state:
            case State.TRAFFIC:
                self._channel_freed()
                self._fct_since = now
                self._wait_for_next_cycle()
            case State.FREE:
                self._cycle, self._status = self.scan.begin_cycle(), None
                self._enter(State.GAP, now + GAP_NS)
            case State.GAP:
                self._ports.modem_out.send(messages.to_frame(self._cycle))
                self._enter(State.TELEGRAM, now + MODEM.frame_ns)
            case State.TELEGRAM if self._cycle == LOOP:
                self._enter(State.LOOP_TONE, now + LOOP_TONE_NS)
            case State.TELEGRAM:
                self._fct_since = now
                self._enter(State.REPLY, now + REPLY_WITHIN_NS)
            case State.LOOP_TONE:
                self._loop_sent()
                self._fct_since = now
                self._end_cycle(succeeded=True)
            case State.REPLY:
                self._end_cycle(succeeded=False)

    def _hear(self, frame: bytes, ended_at: Nanos, now: Nanos) -> None:
        message = messages.from_frame(frame)
        asked_post = self._cycle.post if self._state is State.REPLY else None
        is_in_time = 0 <= ended_at - self._fct_since <= REPLY_WITHIN_NS
        match message:
            case Status(post) if post == asked_post and is_in_time:
                self._status_received(post, message)
                self.table.note_reply(message)
                self._status = message
                if self._cycle.operation is Operation.INTERROGATE:
                    self._end_cycle(succeeded=True)
            case Levels(post) if post == asked_post and is_in_time and self._status is not None:
                self._levels_received(post, message)
                self._show_detail(self._status, message)
                self._end_cycle(succeeded=True)
            case ShortMessage(Operation.TEST_REQUEST, post) if post in self.table.rows:
                if self._state in _WITH_FCT:
                    self._grant_test(post, now)

    def _grant_test(self, post: int, now: Nanos) -> None:
        self._test_requested(post)
        self._ports.modem_out.send(messages.to_frame(ShortMessage(Operation.TEST_ACK, post)))
        self.scan.request(LOOP)
        if self._state is State.FREE:
            # The acknowledgement must not run into the next cycle's gap.
            self._state_end.set(max(self._fct_since + FREE_FOR_NS, now + MODEM.frame_ns))

    def _end_cycle(self, succeeded: bool) -> None:
        post, scans_before = self._cycle.post, self.scan.completed
        if succeeded:
            self.scan.finish_cycle()
        else:
            is_second = self.scan.miss_reply()
            self._reply_missed(post, is_second)
            # A post whose status came, and whose levels alone were lost, has answered.
            if is_second and self._status is None:
                self.table.note_silence(post)
        if self.scan.completed > scans_before:
            self._scan_completed(self.scan.completed)
        self._wait_for_next_cycle()

    def _wait_for_next_cycle(self) -> None:
        self._enter(State.FREE, self._fct_since + FREE_FOR_NS)

    def _enter(self, state: State, until: Nanos) -> None:
        self._state = state
        self._state_end.set(until)

    @event("traffic")
    def _traffic_began(self, cause: str, aborted: ShortMessage | None) -> str:
        """The centre has stopped supervising a band, because its channel is in use."""
        return f"channel taken by {cause}" + ("" if aborted is None else f"; aborted: {aborted}")

    @event("channel-free")
    def _channel_freed(self) -> str:
        """The traffic on a band has ended, and the centre sends FCT again."""
        return "channel free"

    @event("loop")
    def _loop_sent(self) -> str:
        """The centre has sent a loop telegram and its tone."""
        return "loop test"

    @event("reply")
    def _status_received(self, post: int, status: Status) -> str:
        """The centre has a post's reply, with its alarms and its temperature."""
        return str(status)

    @event("levels")
    def _levels_received(self, post: int, levels: Levels) -> str:
        """The centre has the levels of a post that it asked for detail."""
        return str(levels)

    @event("no-reply")
    def _reply_missed(self, post: int, is_second: bool) -> str:
        """The centre has had no good reply from a post within 1 s."""
        if is_second:
            return f"no reply from post {post} for the second time"
        return f"no reply from post {post}: it will be asked again"

    @event("scan")
    def _scan_completed(self, count: int) -> str:
        """The centre has completed a scan of a band."""
        return f"scan {count} is complete"

    @event("test-request")
    def _test_requested(self, post: int) -> str:
        """The centre has a post's request for a loop."""
        return f"post {post} asks for a loop"
