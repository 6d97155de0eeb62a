"""The detector for all five track circuits: one head sends, and the other listens (TD-17, TD-20, TD-30)."""

from typing import Annotated

from lineside_firmware.runtime import Kept, Log
from lineside_firmware.train_detection.circuits import CIRCUITS, AnyReceiver, Receiver, fsk
from lineside_firmware.train_detection.circuits.jointless import FRAME_HOLD
from lineside_firmware.train_detection.circuits.keyed import OverlayReceiver, OverlaySender
from lineside_firmware.train_detection.interlocking import Demand
from lineside_firmware.train_detection.signals import BLOCK_NS, NO_CODE, READ_BACK, SAMPLE_NS, Input, Signal
from lineside_firmware.train_detection.unit.adjustment import clear_level_v
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.detector import QUALIFY_NS, Detector, Duties, Duty, End
from lineside_firmware.train_detection.unit.head_monitor import Block, HeadMonitor
from lineside_firmware.train_detection.unit.proof import Fault
from lineside_hal.ports import SECOND, Nanos

READ_BACK_RANGE = (0.85, 1.08)
"""The least and the most that a read-back may be, as parts of the level that was ordered."""
READ_BACK_WITHIN_NS = 2 * SECOND
"""A head is failed once its read-back has been wrong for this long."""
OLD_SIGNAL_FOR_NS = 2 * SECOND
"""How long a replaced code or message is still accepted. A head finishes its cycle, which is then judged."""

_OTHER_END = {End.WEST: End.EAST, End.EAST: End.WEST}
_INNER_SIDE = {End.WEST: Input.EAST, End.EAST: Input.WEST}
"""The side of each end's head that faces the span."""


class TrackCircuit(Detector):
    """Finds a span clear while its signal is received at one end, and read back correctly at the other."""

    _demand: Annotated[Demand | None, Kept("demand")]
    _may_send: Annotated[bool, Kept("may_send")]
    _sending_end: Annotated[End, Kept("sending_end")]
    _expected: Annotated[dict[Signal, Nanos | None], Kept("expected")]
    """The signals that are right, each with the time at which it was replaced. The newest has None."""
    _receiver: Annotated[AnyReceiver, Kept("receiver")]
    _read_back: Annotated[AnyReceiver, Kept("read_back")]
    _overlay_read_back: Annotated[OverlayReceiver | None, Kept("overlay_read_back")]
    _train_demodulator: Annotated[fsk.Demodulator | None, Kept("train_demodulator")]
    _received_until: Annotated[Nanos, Kept("received_until")]
    _read_back_until: Annotated[Nanos, Kept("read_back_until")]
    _from_train_until: Annotated[Nanos, Kept("from_train_until")]
    _wrong_read_back_ns: Annotated[Nanos, Kept("wrong_read_back_ns")]

    def __init__(self, span: Span, west: HeadMonitor, east: HeadMonitor, log: Log) -> None:
        super().__init__(span, west, east, log)
        self._silent = Signal(span.id, span.kind, span.set)
        self._low_v = clear_level_v(span.kind, span.set, span.length_m)
        self._demand, self._may_send = None, False
        self._send_from(End.EAST)

    def step(self, demand: Demand, may_send: bool, now: Nanos) -> None:
        if (demand, may_send) != (self._demand, self._may_send):
            self._demand, self._may_send = demand, may_send
            self._apply_demand(demand, may_send, now)
        if len(self._expected) > 1:
            self._forget_old_signals(now)
        if 0 < self.clear_until <= now:
            # A clear state that has lapsed must be earned again from the beginning.
            self._receiver.restart_proof()
            self._received_until = 0
        for block in self._heads[self._sending_end].blocks:
            self._check_read_back(block)
            self._hear_train(block)
        for block in self._heads[_OTHER_END[self._sending_end]].blocks:
            self._receive(block)
        self.clear_until = min(self._received_until, self._read_back_until) if may_send else 0
        if now >= self._from_train_until:
            self.from_train = 0

    def describe(self) -> str:
        signal = self.duties[self._sending_end].signal
        sent = {"coded": f", code {signal.code}", "jointless": f", message {signal.message}"}
        level = f"last level {self._receiver.level_v:.2f} V, clear from {self._low_v:.2f} V"
        return f"set {signal.set}{sent.get(signal.kind, '')}, {level}"

    def _send_from(self, end: End) -> None:
        """Start afresh with the transmitter at that end. Nothing that was heard before counts."""
        sender, receiver = CIRCUITS[self.span.kind]
        low, high = READ_BACK_RANGE
        self._sending_end = end
        self._receiver = receiver(self._silent, self._low_v)
        self._read_back = receiver(self._silent, low * sender.PEAK_V, high * sender.PEAK_V)
        self._overlay_read_back = None
        if self.span.kind == "coded":
            self._overlay_read_back = OverlayReceiver(
                self._silent, low * OverlaySender.PEAK_V, high * OverlaySender.PEAK_V
            )
        self._train_demodulator = fsk.Demodulator(fsk.TRAIN_HZ) if self.span.kind == "jointless" else None
        self._expected = {}
        self._received_until = self._read_back_until = self._from_train_until = self._wrong_read_back_ns = 0

    def _apply_demand(self, demand: Demand, may_send: bool, now: Nanos) -> None:
        """Choose the end that sends and the signal that it sends, and set both heads' duties."""
        kind = self.span.kind
        # The transmitter is at the end where trains leave, so that each train runs towards it.
        end = End.EAST if demand.direction == "east" or kind == "non-directional" else End.WEST
        if end is not self._sending_end:
            self._send_from(end)
        code = demand.code if self.span.codes == 9 else demand.code.rstrip("*")
        signal = self._silent._replace(
            sends=True,
            code=code if kind == "coded" else NO_CODE,
            message=demand.message if kind == "jointless" else 0,
        )
        self._expect({old: now if at is None else at for old, at in self._expected.items()} | {signal: None})
        side = _INNER_SIDE[end]
        # The sending end of a jointless circuit also listens to the rails, for a train's messages.
        inputs = (side, READ_BACK[side]) if kind == "jointless" else (READ_BACK[side],)
        sending = Duty(signal if may_send else self._silent, inputs)
        listening = Duty(self._silent, (_INNER_SIDE[_OTHER_END[end]],))
        self.duties = Duties(listening, sending) if end is End.EAST else Duties(sending, listening)

    def _forget_old_signals(self, now: Nanos) -> None:
        kept = {each: at for each, at in self._expected.items() if at is None or now - at < OLD_SIGNAL_FOR_NS}
        if kept != self._expected:
            self._expect(kept)

    def _expect(self, signals: dict[Signal, Nanos | None]) -> None:
        self._expected = signals
        for receiver in (self._receiver, self._read_back, self._overlay_read_back):
            if receiver is not None:
                receiver.expect(signals)

    def _receive(self, block: Block) -> None:
        side = _INNER_SIDE[_OTHER_END[self._sending_end]]
        _feed(self._receiver, block, side, block.signals[side] == self._silent)
        self._received_until = _proved_until(self._receiver, block)

    def _check_read_back(self, block: Block) -> None:
        side = _INNER_SIDE[self._sending_end]
        is_sending = block.signals[side] in self._expected
        is_fed = _feed(self._read_back, block, READ_BACK[side], is_sending)
        is_right = self._read_back.remaining > 0
        if self._overlay_read_back is not None:
            _feed(self._overlay_read_back, block, READ_BACK[side], is_sending)
            is_right = is_right and self._overlay_read_back.is_right
        self._read_back_until = _proved_until(self._read_back, block) if is_right else 0
        self._wrong_read_back_ns = self._wrong_read_back_ns + BLOCK_NS if is_fed and not is_right else 0
        if self._wrong_read_back_ns >= READ_BACK_WITHIN_NS:
            fault = Fault(f"what it sends to the {side.name.lower()} is not what was ordered")
            self._heads[self._sending_end].read_back_fault = fault

    def _hear_train(self, block: Block) -> None:
        samples = block.samples.get(_INNER_SIDE[self._sending_end])
        if self._train_demodulator is not None and samples is not None:
            frame = self._train_demodulator(samples)
            if frame is not None and frame.section == self.span.id:
                self.from_train, self._from_train_until = frame.message, block.at + FRAME_HOLD * SAMPLE_NS


def _feed(receiver: Receiver, block: Block, source: Input, is_as_ordered: bool) -> bool:
    """Give a receiver one input of a block, and return True. If that cannot be trusted, restart its proof."""
    samples = block.samples.get(source) if is_as_ordered else None
    if samples is None or not block.follows:
        receiver.restart_proof()
        return False
    receiver.feed(samples)
    return True


def _proved_until(receiver: Receiver, block: Block) -> Nanos:
    """Return until when the signal counts as present, or 0 if it has not yet been right for long enough."""
    return block.at + receiver.remaining * SAMPLE_NS if receiver.unbroken * SAMPLE_NS >= QUALIFY_NS else 0
