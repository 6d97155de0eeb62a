"""One channel's view of one head: the link, the head's health, and the samples that are proved."""

from typing import Annotated, NamedTuple

from lineside_firmware.blocks import Message, VitalLink
from lineside_firmware.runtime import Kept, Log, Part, Phrase, Priority, Scratch, alarm, event
from lineside_firmware.train_detection.messages import Order, Readings, Report, link_name
from lineside_firmware.train_detection.signals import Input, Signal, Volts, to_volts
from lineside_firmware.train_detection.unit.proof import ClockProof, ConverterProof, Fault
from lineside_hal.ports import MS, SECOND, Nanos

ORDER_EVERY_NS = 200 * MS
SUPPLY_V = (20, 30)
REFERENCE_V = (2.45, 2.55)
BAD_BLOCKS = 3
"""This many bad blocks fail a head. A surge can spoil one or two, which are not used but are no fault."""
GOOD_BLOCK_CREDIT = 0.1
"""Each good block takes this much off the count of bad ones."""
CONVERTER_HOLD_NS = 5 * SECOND
CLOCK_HOLD_NS = 20 * SECOND
"""Longer than it takes to find a clock that is 1 % out, so that such a head stays failed."""
START_NS = 3 * SECOND
"""No failure of a head, or of the other channel, is logged this soon after the unit starts."""
REJECTIONS_EVERY_NS = 10 * SECOND
LINK_FAULT_HOLD_NS = 1 * SECOND
"""For this long, a refused message is given as the reason why a link is down."""

_SILENT = Fault("it is silent")
_REJECTIONS = {
    "unauthentic": "it is corrupted, forged, or signed with another key",
    "misaddressed": "it is from another sender, or for another unit",
    "repeated": "it is a repeat, or out of order",
    "late": "it is late",
    "gap": "one before it is missing",
}


class Block(NamedTuple):
    """One block of samples from a head, after its proof."""

    at: Nanos
    """Its last sample was taken no earlier than this."""
    follows: bool
    """False if the block before it is missing."""
    signals: tuple[Signal, Signal]
    samples: dict[Input, Volts]
    """Only the inputs that are proved."""


class _HeldFault(NamedTuple):
    """A fault that stands for some time after it was last seen."""

    fault: Fault
    until: Nanos


class HeadMonitor(Part):
    """Gives one head its orders, proves each of its reports, and says whether it has a fault."""

    blocks: Annotated[list[Block], Scratch()]
    """The blocks that have come in this cycle."""
    fault: Annotated[Fault | None, Kept("fault")]
    has_failed: Annotated[bool, Kept("has_failed")]
    """Its fault has been logged. None of the evidence for a fault comes from the rails."""
    read_back_fault: Annotated[Fault | None, Kept("read_back_fault")]
    """A track circuit sets this. It stands until a reset, or until the head has been switched off."""
    readings: Annotated[Readings | None, Kept("readings")]
    _link: Annotated[VitalLink, Kept("link")]
    _started_at: Annotated[Nanos, Kept("started_at")]
    _order: Annotated[Order, Kept("order")]
    _order_due: Annotated[Nanos, Kept("order_due")]
    _next_rejection_log_at: Annotated[Nanos, Kept("next_rejection_log_at")]
    _converter: Annotated[ConverterProof, Kept("converter")]
    _clock: Annotated[ClockProof, Kept("clock")]
    _bad_blocks: Annotated[float, Kept("bad_blocks")]
    _report_fault: Annotated[Fault | None, Kept("report_fault")]
    """What is wrong with the last report itself, or with its plug or readings."""
    _proof_fault: Annotated[_HeldFault | None, Kept("proof_fault")]
    _link_fault: Annotated[_HeldFault | None, Kept("link_fault")]

    def __init__(self, head_id: int, link: VitalLink, log: Log, now: Nanos) -> None:
        self.blocks = []
        self.fault = _SILENT
        self.has_failed = False
        self.read_back_fault = None
        self.readings = None
        self._id, self._link, self.log = head_id, link, log
        self._started_at = self._order_due = self._next_rejection_log_at = now
        self._order = Order()
        self._converter, self._clock = ConverterProof(now), ClockProof()
        self._bad_blocks = 0.0
        self._report_fault = self._proof_fault = self._link_fault = None

    def listen(self, now: Nanos) -> None:
        """Read the head's reports, and update `blocks` and `fault`."""
        was_up, messages = now < self._link.expires_at, self._link.receive(now)
        self.blocks = [self._read_report(message, now) for message in messages] if messages else []
        if self._link.rejected:
            self._note_rejection(self._link.rejected[0], now)
        if now >= self._link.expires_at:
            self.fault = _current(self._link_fault, now) or _SILENT
            self.read_back_fault = self.readings = None
        else:
            self.fault = self._known_fault(now)
            self._order_due = self._order_due if was_up else now
        if self.fault is not None and not self.has_failed and now - self._started_at >= START_NS:
            self.has_failed = True
            self._head_failed(self.fault.reason)
        elif self.fault is None and self.has_failed:
            self.has_failed = False
            self._head_restored()

    def give_duty(self, signals: tuple[Signal, Signal], inputs: tuple[Input, ...], in_circuit: bool) -> None:
        """Set what the head must send and report. A change is ordered at once."""
        order = Order(signals, inputs, self._order.test_v, in_circuit)
        if order != self._order:
            self._order, self._order_due = order, 0

    def send_order(self, now: Nanos) -> None:
        """Send the order if it has changed, or if it is time to repeat it."""
        if self._order.test_v != self._converter.ordered_v:
            self._order, self._order_due = self._order._replace(test_v=self._converter.ordered_v), 0
        if now >= self._order_due:
            self._order_due = now + ORDER_EVERY_NS
            self._link.send(self._order.pack(), now)

    def _known_fault(self, now: Nanos) -> Fault | None:
        return self._report_fault or _current(self._proof_fault, now) or self.read_back_fault

    def _read_report(self, message: Message, now: Nanos) -> Block:
        try:
            report = Report.unpack(message.data)
        except ValueError as error:
            self._report_fault = Fault(f"its report cannot be read: {error}")
            return Block(message.sent_after, False, self._order.signals, {})
        self.readings, self._report_fault = report.readings, self._check_plug_and_readings(report)
        volts = to_volts(report.frames, len(report.inputs))
        proved = self._prove(report, volts, message, now)
        is_sound = self._known_fault(now) is None
        samples = {each: volts[:, report.inputs.index(each)] for each in proved} if is_sound else {}
        at = message.sent_after + min(0, self._clock.lead_ns)
        return Block(at, message.follows, report.signals, samples)

    def _prove(self, report: Report, volts: Volts, message: Message, now: Nanos) -> list[Input]:
        """Run the proofs of the converter and the clock, and return the inputs that are proved."""
        proved = self._converter.prove(volts, report.inputs, message.follows, now)
        self._clock.prove(report.sample_count, message.follows, message.sent_after)
        converter_fault, clock_fault = self._converter.fault, self._clock.fault
        change = -GOOD_BLOCK_CREDIT if converter_fault is None else 1
        self._bad_blocks = min(BAD_BLOCKS, max(0, self._bad_blocks + change))
        if clock_fault is not None:
            self._proof_fault = _HeldFault(clock_fault, now + CLOCK_HOLD_NS)
        elif converter_fault is not None and self._bad_blocks >= BAD_BLOCKS:
            until = now + CONVERTER_HOLD_NS
            # It must not shorten the longer hold of a wrong clock.
            if self._proof_fault is None or self._proof_fault.until <= until:
                self._proof_fault = _HeldFault(converter_fault, until)
        return proved

    def _check_plug_and_readings(self, report: Report) -> Fault | None:
        if report.plug != self._id:
            place = f"the place of head {report.plug}" if report.plug else "no track cable"
            return Fault(f"it is head {self._id}, but it is plugged into {place}")
        for name, volts, (low, high) in (
            ("supply", report.readings.supply_v, SUPPLY_V),
            ("reference", report.readings.reference_v, REFERENCE_V),
        ):
            if not low <= volts <= high:
                return Fault(f"its {name} reads {volts:.2f} V; allowed: {low:g} to {high:g}")
        return None

    def _note_rejection(self, reason: str, now: Nanos) -> None:
        if reason == "misaddressed" and self._link.stranger is not None:
            fault = Fault(f"{link_name(self._link.stranger)} answers, but not as ours")
            self._link_fault = _HeldFault(fault, now + LINK_FAULT_HOLD_NS)
        elif reason == "unauthentic":
            fault = Fault("its messages are corrupted, or signed with another key")
            self._link_fault = _HeldFault(fault, now + LINK_FAULT_HOLD_NS)
        if now >= self._next_rejection_log_at:
            self._next_rejection_log_at = now + REJECTIONS_EVERY_NS
            self._message_rejected(reason)

    @alarm(
        "head-failed",
        code=0x300001,
        priority=Priority.HIGH,
        title=Phrase("A head has failed", "Fallo de una cabeza"),
        ended_by="head-restored",
    )
    def _head_failed(self, reason: str) -> str:
        """One channel has found a fault in a head. The event names the head, the channel and the cause."""
        return reason

    @event("head-restored")
    def _head_restored(self) -> str:
        """A head that had failed passes that channel's tests again."""
        return "it passes its tests"

    @alarm(
        "message-rejected",
        code=0x300004,
        priority=Priority.LOW,
        title=Phrase("A message was rejected", "Mensaje rechazado"),
    )
    def _message_rejected(self, reason: str) -> str:
        """The vital link refused a head's message, or found one missing. Each link logs this once in 10 s."""
        return f"a message is not trusted: {_REJECTIONS[reason]}"


def _current(held: _HeldFault | None, now: Nanos) -> Fault | None:
    return held.fault if held is not None and now < held.until else None
