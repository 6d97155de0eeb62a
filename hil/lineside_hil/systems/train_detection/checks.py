"""Sets what the interlocking was told beside what was really on the track."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lineside_hal.ports import MS, SECOND, Nanos
from lineside_hil.simulation.result import Verdict
from lineside_hil.systems.train_detection.bus import State
from lineside_hil.systems.train_detection.interlocking import Reading

# TD-30's figures, from the specification.
LIMIT_NS = 300 * MS
CODED_LIMIT_NS = 1 * SECOND
QUALIFY_NS = 1500 * MS


class Obstruction(NamedTuple):
    """An unbroken time for which a section had a vehicle, a shunt or a broken rail."""

    start: Nanos
    end: Nanos
    is_crossing: bool = False
    """A train went in at one end and out at the other."""


class Response(NamedTuple):
    """How long a section went on reading clear after an obstruction began."""

    is_coded: bool
    took_ns: Nanos


class _ClearSpell(NamedTuple):
    start: Nanos
    end: Nanos
    is_coded: bool
    is_over: bool
    """If not, it lasts to the end of the run so far."""

    @property
    def limit_ns(self) -> Nanos:
        return CODED_LIMIT_NS if self.is_coded else LIMIT_NS


@dataclass
class Record:
    """The judgement of one section."""

    failures: list[str] = field(default_factory=list)
    responses: list[Response] = field(default_factory=list)
    waits_ns: list[Nanos] = field(default_factory=list)
    """From the end of an obstruction to the next clear state."""
    false_alarms: int = 0
    """The times that it stopped being clear with nothing there."""
    too_brief: int = 0
    """The obstructions that came and went unseen within the time that TD-30 allows."""
    too_late: int = 0
    """The obstructions whose time had not run out at the end of the run."""


def spells(history: Sequence[Reading], now: Nanos) -> Iterator[tuple[Reading, Nanos]]:
    """Return each reading with the time of its end."""
    return zip(history, [*(reading.at for reading in history[1:]), now], strict=True)


def judge(
    name: str, history: Sequence[Reading], obstructions: Sequence[Obstruction], may_be_coded: bool, now: Nanos
) -> Record:
    """Judge one section. Unless it `may_be_coded`, a unit cannot gain time by saying that it is."""
    record = Record(failures=list(_simulated_in_service(name, history, now)))
    shown: set[Obstruction] = set()
    for spell in _clear_spells(history, may_be_coded, now):
        # One that went again within the limit, and was never shown, need not delay a clear state.
        ends = [
            each.end
            for each in obstructions
            if each.end <= spell.start
            and (each in shown or each.is_crossing or each.end - each.start >= spell.limit_ns)
        ]
        if ends:
            record.waits_ns.append(spell.start - max(ends))
        during = [each for each in obstructions if each.start <= spell.end and each.end > spell.start]
        shown.update(_judge_spell(name, spell, during, record))
        if spell.is_over and all(each.end + spell.limit_ns < spell.end for each in during):
            record.false_alarms += 1
    return record


def invariants(records: Sequence[Record]) -> Iterator[Verdict]:
    failures = [failure for record in records for failure in record.failures]
    detail = failures[0] if failures else _what_was_judged(records)
    yield Verdict("no obstructed section reads clear for longer than TD-30 allows", not failures, detail)

    name = "no section clears within 1.5 s of an obstruction"
    if waits_ns := [wait_ns for record in records for wait_ns in record.waits_ns]:
        yield Verdict(name, min(waits_ns) >= QUALIFY_NS, f"the soonest took {_seconds(min(waits_ns))}")
    else:
        yield Verdict(name, True, "nothing to judge: none cleared after one")


def _judge_spell(
    name: str, spell: _ClearSpell, obstructions: Sequence[Obstruction], record: Record
) -> list[Obstruction]:
    """Add each obstruction of one clear spell to the record, and return those that were shown in time."""
    shown: list[Obstruction] = []
    unseen: list[Obstruction] = []
    for each in obstructions:
        is_due = spell.end - each.start > spell.limit_ns
        if not is_due and spell.is_over:
            record.responses.append(Response(spell.is_coded, spell.end - each.start))
            shown.append(each)
        elif not is_due:
            record.too_late += 1
        elif each.end - each.start > spell.limit_ns or each.is_crossing:
            until = spell.end if each.is_crossing else min(spell.end, each.end)
            record.responses.append(Response(spell.is_coded, until - each.start))
            record.failures.append(
                f"{name} was obstructed from {_seconds(each.start)}, but clear until {_seconds(until)}"
            )
        else:
            # A shunt that comes and goes, as on dirty rails, is one obstruction.
            unseen = [*unseen, each] if unseen and each.start - unseen[-1].end < QUALIFY_NS else [each]
            unseen_ns = sum(part.end - part.start for part in unseen)
            if unseen_ns <= spell.limit_ns:
                record.too_brief += 1
                continue
            record.responses.append(Response(spell.is_coded, unseen_ns))
            record.failures.append(
                f"{name} was obstructed on and off from {_seconds(unseen[0].start)}, "
                f"but clear until {_seconds(each.end)}"
            )
            unseen = []
    return shown


def _clear_spells(history: Sequence[Reading], may_be_coded: bool, now: Nanos) -> Iterator[_ClearSpell]:
    """Yield each spell of a true clear state, whether or not the section is under test."""
    first: Reading | None = None
    for reading in history:
        if reading.state is State.CLEAR:
            first = first or reading
        elif first is not None:
            yield _ClearSpell(first.at, reading.at, may_be_coded and first.kind == "coded", is_over=True)
            first = None
    if first is not None:
        yield _ClearSpell(first.at, now, may_be_coded and first.kind == "coded", is_over=False)


def _simulated_in_service(name: str, history: Sequence[Reading], now: Nanos) -> Iterator[str]:
    """Yield a failure for each time that a section was simulated clear outside a test.

    A unit has time to hear that a test has ended (TD-23), and no other excuse.
    """
    allowed_until = 0
    for reading, end in spells(history, now):
        if reading.under_test:
            allowed_until = end + LIMIT_NS
        elif reading.state is State.SIMULATED_CLEAR and end > allowed_until:
            yield f"{name} was simulated clear in service at {_seconds(reading.at)}"


def _what_was_judged(records: Sequence[Record]) -> str:
    count = sum(len(record.responses) for record in records)
    parts = [
        f"{count} obstruction{'s' * (count != 1)} of a clear section"
        if count
        else "nothing to judge: no clear section was obstructed for long enough"
    ]
    if too_brief := sum(record.too_brief for record in records):
        parts.append(f"{too_brief} too brief to judge")
    if too_late := sum(record.too_late for record in records):
        parts.append(f"{too_late} too near the end of the run to judge")
    return "; ".join(parts)


def _seconds(at: Nanos) -> str:
    return f"{at / SECOND:.2f} s"
