"""One of a unit's two channels (TD-2). It has its own state, and sees only its own converters."""

import zlib
from collections.abc import Mapping
from typing import Annotated, TypeAlias

from lineside_firmware.runtime import Kept, Log, Part
from lineside_firmware.runtime.events import log_within
from lineside_firmware.train_detection.interlocking import Demand, State, Status
from lineside_firmware.train_detection.messages import ChannelName
from lineside_firmware.train_detection.signals import CODE_NAMES, Input
from lineside_firmware.train_detection.unit.arrangement import Arrangement, SimulatedState, Span
from lineside_firmware.train_detection.unit.axle_counter import AxleCounter
from lineside_firmware.train_detection.unit.bus import Bus
from lineside_firmware.train_detection.unit.comparison import Comparison, Finding
from lineside_firmware.train_detection.unit.detector import Duties, Duty
from lineside_firmware.train_detection.unit.findings import LAYOUT_DIGEST_BYTES, SPAN_DIGEST_BYTES, Findings
from lineside_firmware.train_detection.unit.head_monitor import HeadMonitor
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_firmware.train_detection.unit.track_circuit import TrackCircuit
from lineside_hal.ports import MS, Nanos

AnyDetector: TypeAlias = TrackCircuit | AxleCounter

SIMULATED_FOR_NS = 500 * MS
"""How long a simulated clear state is valid on the bus."""

_NO_DUTY = Duty()
_NO_SPAN_DIGEST = b"--"


class Channel(Part):
    """Finds the state of every section, and reports it to the interlocking.

    In each cycle, call `judge` for its own findings, and then `conclude` with those of the other channel.
    """

    def _new_detector(self, span: Span) -> AnyDetector:
        kind = AxleCounter if span.kind == "axle-counter" else TrackCircuit
        return kind(span, self.heads[span.west], self.heads[span.east], self._section_log(span.members[0]))

    heads: Annotated[Mapping[str, HeadMonitor], Kept("heads")]
    bus: Annotated[Bus, Kept("bus")]
    statuses: Annotated[dict[str, Status], Kept("statuses")]
    failed_elsewhere: Annotated[set[str], Kept("failed_elsewhere")]
    """The heads in which the other channel has found a fault."""
    _span_detectors: Annotated[dict[Span, AnyDetector], Kept("detectors", make=_new_detector)]
    _simulated: Annotated[dict[str, SimulatedState], Kept("simulated")]
    _comparisons: Annotated[dict[str, Comparison], Kept("comparisons")]
    _duties: Annotated[dict[Span, Duties], Kept("duties")]
    """The duties that the heads were last given."""

    def __init__(
        self, name: ChannelName, unit: UnitParams, heads: Mapping[str, HeadMonitor], bus: Bus, log: Log
    ) -> None:
        self.name, self._unit, self.log = name, unit, log
        self.heads = heads
        self.bus = bus
        self.statuses = dict.fromkeys(unit.sections, Status(State.FAILED))
        self.failed_elsewhere = set()
        self._layout_digest = _digest(unit.direction, unit.heads, unit.sections)
        self._span_detectors = {}
        self._simulated = {}
        self._comparisons = {section: Comparison(self._section_log(section)) for section in unit.sections}
        self._duties = {}
        self._index_by_section()

    def after_restore(self) -> None:
        self._index_by_section()

    def arrange(self, arrangement: Arrangement) -> None:
        """Take a new arrangement. A span that has changed gets a new detector, with everything to prove."""
        before = self._span_detectors
        self._span_detectors = {
            span: before.get(span) or self._new_detector(span) for span in arrangement.spans(self._unit)
        }
        self._simulated = dict(arrangement.simulated)
        self._index_by_section()
        # A span's alarms go by its first section. A new axle counter there takes over the old one's alarm.
        counted = {span.members[0] for span in self._span_detectors if span.kind == "axle-counter"}
        for span, detector in before.items():
            if span.members[0] not in counted:
                detector.leave_service()
        for span, detector in self._span_detectors.items():
            if span not in before:
                detector.enter_service()
            for name in span.members:
                self.statuses[name] = Status(State.FAILED, kind=span.kind, merged=len(span.members) > 1)

    def judge(self, now: Nanos) -> Findings:
        """Read the bus and the heads, and return what this channel finds on its own."""
        self.bus.listen(now)
        for head in self.heads.values():
            head.listen(now)
        failed = {name for name, head in self.heads.items() if head.fault is not None} | self.failed_elsewhere
        states = dict.fromkeys(self._unit.sections, State.FAILED)
        for span, detector in self._span_detectors.items():
            is_working = span.west not in failed and span.east not in failed
            detector.step(self._demand(span), is_working, now)
            if is_working:
                states[span.members[0]] = states[span.members[-1]] = detector.state(now)
        for name, state in self._simulated.items():
            is_clear = state == "clear" and self.bus.demand(name).under_test
            states[name] = State.SIMULATED_CLEAR if is_clear else State.SIMULATED_OCCUPIED
        failed_heads = [head.fault is not None for head in self.heads.values()]
        return Findings(self._layout_digest, list(states.values()), self._span_digests, failed_heads)

    def conclude(self, own: Findings, other: Findings | None, now: Nanos) -> None:
        """Compare the findings, report each section, and send the heads their orders.

        Without the other channel's findings, every section is failed and no head has a duty.
        """
        faults = () if other is None else other.failed_heads
        self.failed_elsewhere = {
            name for name, is_failed in zip(self.heads, faults, strict=False) if is_failed
        }
        for index, (name, comparison) in enumerate(self._comparisons.items()):
            state = State.FAILED
            if other is not None:
                ours = Finding(own.states[index], own.span_digests[index])
                theirs = Finding(other.states[index], other.span_digests[index])
                state = comparison.state(ours, theirs, now)
            self._report(name, state, now)
        duties = {} if other is None else {span: each.duties for span, each in self._span_detectors.items()}
        if duties != self._duties:
            self._duties = duties
            self._give_duties()
        for head in self.heads.values():
            head.send_order(now)

    def _index_by_section(self) -> None:
        """Work out each section's detector and digest. Two merged sections have the same detector."""
        self.detectors = {name: each for span, each in self._span_detectors.items() for name in span.members}
        self._span_digests = [
            _digest(self.detectors[name].span, self._simulated.get(name))[:SPAN_DIGEST_BYTES]
            if name in self.detectors
            else _NO_SPAN_DIGEST
            for name in self._unit.sections
        ]

    def _section_log(self, section: str) -> Log:
        place = f"{section}, channel {self.name}"
        return log_within(self.log, place, f"{place}: ", section=section, channel=self.name)

    def _demand(self, span: Span) -> Demand:
        """Return a span's demand. A merged pair gets the more restrictive code, and nothing in conflict."""
        first, last = self.bus.demand(span.members[0]), self.bus.demand(span.members[-1])
        if first == last:
            return first
        if first.direction != last.direction:
            return Demand(self._unit.direction)
        code = min(first.code, last.code, key=CODE_NAMES.index)
        return Demand(first.direction, code, first.message if first.message == last.message else 0)

    def _report(self, name: str, state: State, now: Nanos) -> None:
        status, clear_until = self.statuses[name], 0
        if detector := self.detectors.get(name):
            if status.state is not state or status.from_train != detector.from_train:
                status = self.statuses[name] = status._replace(state=state, from_train=detector.from_train)
            if state is State.CLEAR:
                clear_until = detector.clear_until
            elif state is State.SIMULATED_CLEAR:
                clear_until = now + SIMULATED_FOR_NS
        self.bus.report(name, status, clear_until, now)

    def _give_duties(self) -> None:
        """Give each head the duties of the spans on its two sides.

        A head that ends no span is inside a merged one, and must be taken out of the circuit.
        """
        west_sides = {span.east: duties.east for span, duties in self._duties.items()}
        east_sides = {span.west: duties.west for span, duties in self._duties.items()}
        for name, head in self.heads.items():
            west, east = west_sides.get(name, _NO_DUTY), east_sides.get(name, _NO_DUTY)
            inputs = tuple(sorted({*west.inputs, *east.inputs})) or (Input.WEST,)
            head.give_duty((west.signal, east.signal), inputs, name in west_sides or name in east_sides)


def _digest(*things: object) -> bytes:
    return zlib.crc32(repr(things).encode()).to_bytes(LAYOUT_DIGEST_BYTES)
