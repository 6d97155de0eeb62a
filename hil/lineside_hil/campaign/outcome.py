"""Classes a run, by setting what its plant did beside the run with no fault."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from lineside_hil.campaign.plan import Case, Plan
from lineside_hil.campaign.trial import Findings
from lineside_hil.scripting.scope import Condition, matches

LOSS = 0.02
"""A smaller share of any service than this is not a loss."""


class Outcome(StrEnum):
    """The classes of a run's outcome, from the worst to the best."""

    ERROR = "error"
    HAZARDOUS = "hazardous"
    LATENT = "latent"
    SAFE_STOP = "safe stop"
    HARMLESS = "harmless"


class Row(NamedTuple):
    """One row of the FMEA: a case, and what came of it."""

    case: Case
    outcome: Outcome
    effect: str
    revealed_by: str
    raised: str
    condition: str = ""
    reproducer: str = ""

    @property
    def fails(self) -> bool:
        is_unexcused = self.outcome is Outcome.HAZARDOUS and not self.condition
        return is_unexcused or self.outcome is Outcome.ERROR or bool(self.raised)

    @property
    def label(self) -> str:
        return " + ".join(each.label for each in self.case.injections)

    @property
    def when(self) -> str:
        times = ([fault[key] for key in ("at_s", "until_s") if key in fault] for fault in self.case.faults)
        return " + ".join(" to ".join(f"{at_s:g}" for at_s in each) for each in times)


def classify(case: Case, found: Findings, baseline: Findings, conditions: Sequence[Condition]) -> Row:
    alarm = next((text for kind, text in found.alarms.items() if kind not in baseline.alarms), "")
    losses = [
        f"{name}: {found.service.get(name, 0):.4g}, not {usual:.4g}"
        for name, usual in baseline.service.items()
        if found.service.get(name, 0) < (1 - LOSS) * usual
    ]
    if found.error:
        return Row(case, Outcome.ERROR, found.error, "", "")
    if found.hazard:
        labels = [each.label for each in case.injections]
        excuses = (each.name for each in conditions if any(matches(label, each.faults) for label in labels))
        effect = f'against "{found.hazard}": {found.detail}'
        return Row(case, Outcome.HAZARDOUS, effect, alarm, found.raised, next(excuses, ""))
    if losses:
        return Row(case, Outcome.SAFE_STOP, "; ".join(losses), alarm, found.raised)
    if not alarm and any(each.stays for each in case.injections):
        return Row(case, Outcome.LATENT, "none yet, and nothing shows it", "", found.raised)
    return Row(case, Outcome.HARMLESS, "none", alarm, found.raised)


@dataclass(frozen=True)
class Fmea:
    plan: Plan
    rows: Sequence[Row]
    resumed: int
    """The runs that an earlier attempt had made."""
    wall_s: float

    @property
    def passed(self) -> bool:
        return not any(row.fails for row in self.rows)

    @property
    def counts(self) -> dict[Outcome, int]:
        counted = Counter(row.outcome for row in self.rows)
        return {each: counted[each] for each in reversed(Outcome)}

    @property
    def relied_on(self) -> dict[str, tuple[str, int]]:
        """Return each condition of use that excuses a hazard here, with its text and how many it excuses."""
        counted = Counter(row.condition for row in self.rows)
        return {
            each.name: (each.text, counted[each.name]) for each in self.plan.conditions if counted[each.name]
        }

    def to_json(self) -> dict[str, object]:
        return {
            "scenario": self.plan.subject.name,
            "seed": self.plan.seed,
            "passed": self.passed,
            "counts": self.counts,
            "conditions": {name: text for name, (text, _) in self.relied_on.items()},
            "unused_ports": self.plan.unused,
            "runs": [
                {"faults": row.case.faults, **{key: getattr(row, key) for key in Row._fields[1:]}}
                for row in self.rows
            ],
            "resumed": self.resumed,
            "wall_s": round(self.wall_s, 1),
        }
