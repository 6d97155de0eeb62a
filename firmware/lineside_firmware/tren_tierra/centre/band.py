"""The supervision cycle of one band (TT-30 to TT-32)."""

from collections.abc import Callable
from enum import Enum, auto

from lineside_firmware.blocks import Deadline, Debounce, WakeAt
from lineside_firmware.tren_tierra import messages
from lineside_firmware.tren_tierra.centre.scan import LOOP, Scan
from lineside_firmware.tren_tierra.centre.settings import BandParams, BandPorts
from lineside_firmware.tren_tierra.centre.table import Table
from lineside_firmware.tren_tierra.messages import Levels, Op, Short, Status
from lineside_firmware.tren_tierra.signals import LOOP_TONE_NS, MODEM
from lineside_hal.ports import MS, SECOND, Nanos, from_ms

FREE_FOR_NS = 16 * SECOND
GAP_NS = 100 * MS
REPLY_WITHIN_NS = 1 * SECOND


class State(Enum):
    TRAFFIC = auto()
    FREE = auto()
    GAP = auto()
    TELEGRAM = auto()
    LOOP_TONE = auto()
    REPLY = auto()


_WITH_FCT = (State.FREE, State.REPLY)


class Band:
    def __init__(
        self,
        ports: BandPorts,
        params: BandParams,
        wake_at: WakeAt,
        log: Callable[[str, str], None],
        show: Callable[[Status, Levels], None],
        now: Nanos,
    ) -> None:
        self.table = Table(params.total, params.temperature_window, log)
        self.scan = Scan(params.total)
        self._ports = ports
        self._log = log
        self._show = show
        self._deadline = Deadline(wake_at)
        self._taken = Debounce(wake_at, on_ns=0, off_ns=from_ms(params.hang_ms))
        self._cycle = LOOP
        self._status: Status | None = None
        self._fct_since = now
        self.state = State.FREE
        self._rest()

    def step(self, now: Nanos, held: bool = False) -> None:
        """`held` says that call handling has the channel."""
        ports = self._ports
        if cause := self._traffic() or "the operator" * held:
            self._yield_to(cause)
        if not self._taken(bool(cause), now):
            for frame in ports.modem_in.frames:
                self._hear(frame.data, frame.ended_at, now)
            if self.state is State.TRAFFIC or self._deadline.passed(now):
                self._advance(now)
        ports.fct.set(self.state in _WITH_FCT)
        ports.loop_tone.set(self.state is State.LOOP_TONE)
        ports.table.set(self.table.alarms)
        if ports.lamp is not None:
            ports.lamp.set(bool(self.table.alarms))

    def _traffic(self) -> str | None:
        """Why the channel is not free. An input that has failed may be hiding a call."""
        ports = self._ports
        for name, port in (("AL", ports.alarm), ("PIL", ports.pilot), ("the operator", ports.busy)):
            if port is not None and (port.value or not port.valid):
                return name if port.valid else f"a failed input for {name}"
        return None

    def _yield_to(self, cause: str) -> None:
        if self.state is not State.TRAFFIC:
            aborted = "" if self.state is State.FREE else f"; aborted: {self._cycle}"
            self._log("traffic", f"channel taken by {cause}{aborted}")
            self._ports.modem_out.cancel()
        self.state = State.TRAFFIC

    def _advance(self, now: Nanos) -> None:
        match self.state:
            case State.TRAFFIC:
                self._log("channel-free", "channel free")
                self._fct_since = now
                self._rest()
            case State.FREE:
                self._cycle, self._status = self.scan.begin(), None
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
                self._log("loop", "loop test")
                self._fct_since = now
                self._finish(answered=True)
            case State.REPLY:
                self._finish(answered=False)

    def _hear(self, frame: bytes, ended_at: Nanos, now: Nanos) -> None:
        message = messages.from_frame(frame)
        asked = self._cycle.post if self.state is State.REPLY else None
        in_time = 0 <= ended_at - self._fct_since <= REPLY_WITHIN_NS
        match message:
            case Status(post) if post == asked and in_time:
                self._log("reply", str(message))
                self.table.answered(message)
                self._status = message
                if self._cycle.op is Op.INTERROGATE:
                    self._finish(answered=True)
            case Levels(post) if post == asked and in_time and self._status is not None:
                self._log("levels", str(message))
                self._show(self._status, message)
                self._finish(answered=True)
            case Short(Op.TEST_REQUEST, post) if post in self.table.rows and self.state in _WITH_FCT:
                self._log("test-request", f"post {post} asks for a loop")
                self._ports.modem_out.send(messages.to_frame(Short(Op.TEST_ACK, post)))
                self.scan.request(LOOP)
                if self.state is State.FREE:
                    # The acknowledgement must not run into the next cycle's gap.
                    self._deadline.set(max(self._fct_since + FREE_FOR_NS, now + MODEM.frame_ns))

    def _finish(self, answered: bool) -> None:
        post, scans = self._cycle.post, self.scan.completed
        if answered:
            self.scan.done()
        elif not self.scan.failed():
            self._log("no-reply", f"no reply from post {post}: it will be asked again")
        else:
            self._log("no-reply", f"no reply from post {post} for the second time")
            # With its status in hand and only its levels lost, the post has answered.
            if self._status is None:
                self.table.silent(post)
        if self.scan.completed > scans:
            self._log("scan", f"scan {self.scan.completed} is complete")
        self._rest()

    def _rest(self) -> None:
        self._enter(State.FREE, self._fct_since + FREE_FOR_NS)

    def _enter(self, state: State, until: Nanos) -> None:
        self.state = state
        self._deadline.set(until)
