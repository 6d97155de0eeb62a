"""Cuts a hazardous run down to a scenario from which nothing more can be taken."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from lineside_boards.reading import InputError
from lineside_hil.campaign.subject import Subject
from lineside_hil.campaign.trial import Fault, Findings, run_trial
from lineside_hil.scenario import SECTIONS


def minimise(subject: Subject, faults: Sequence[Fault], found: Findings) -> dict[str, Any]:
    """Return its keys. It has the same hazard with the faults, and none without them."""

    def attempt(other: Subject, other_faults: Sequence[Fault]) -> Findings | None:
        try:
            again = run_trial(other, other_faults)
            if again.hazard != found.hazard:
                return None
            control = run_trial(other, ()) if other.keys != subject.keys else Findings()
        except InputError:
            return None
        return None if control.hazard or control.error else again

    # A check may look at any moment, so only a run that broke an invariant can be shortened.
    by_check = found.ended_s == subject.keys["duration_s"] and not attempt(
        subject.with_keys(check=[]), faults
    )
    subject = subject if by_check else _cut(subject, found.ended_s)
    is_smaller = True
    while is_smaller:
        is_smaller = False
        for other, other_faults in _smaller(subject, faults):
            if again := attempt(other, other_faults):
                subject, faults, is_smaller = (
                    other if by_check else _cut(other, again.ended_s),
                    other_faults,
                    True,
                )
                break
    keys = {**subject.keys, "fault": [*subject.keys.get("fault", ()), *faults]}
    return {key: keys[key] for key in keys if key != "campaign" and (keys[key] or key not in SECTIONS)}


def _cut(subject: Subject, end_s: float) -> Subject:
    end_s = min(math.ceil(end_s), subject.keys["duration_s"])
    sections = {
        section: [table for table in subject.keys.get(section, ()) if table.get("at_s", 0) <= end_s]
        for section in ("fault", "action")
    }
    return subject.with_keys(duration_s=end_s, check=[], **sections)


def _smaller(subject: Subject, faults: Sequence[Fault]) -> Iterator[tuple[Subject, Sequence[Fault]]]:
    """Yield the case with one thing fewer: a fault of a pair, or a table such as an action or a train."""
    for index in range(len(faults)) if len(faults) > 1 else ():
        yield subject, [*faults[:index], *faults[index + 1 :]]
    for key, tables in subject.keys.items():
        if isinstance(tables, list) and all(isinstance(each, dict) for each in tables):
            for index in reversed(range(len(tables))):
                yield subject.with_keys(**{key: [*tables[:index], *tables[index + 1 :]]}), faults
