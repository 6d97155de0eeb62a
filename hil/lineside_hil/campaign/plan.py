"""Which runs a campaign makes. Each fault has its own seed, so choosing fewer changes none of the rest."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from lineside_boards.reading import InputError, validate
from lineside_boards.reading.errors import located, quoted
from lineside_boards.reading.validation import spelt, typed
from lineside_hil.campaign import modes
from lineside_hil.campaign.subject import Subject
from lineside_hil.campaign.survey import Survey
from lineside_hil.campaign.trial import Fault, Findings, follow
from lineside_hil.runners.by_hand import HandRig
from lineside_hil.scripting.scope import Condition, Scope, matches, read_conditions
from lineside_hil.simulation.result import Verdict
from lineside_hil.system import find_system

_WINDOW = (0.1, 0.6)
"""The part of a run in which faults begin, unless its scenario says."""
_SPELLS_S = (0.3, 1, 3, 8)


class Injection(NamedTuple):
    label: str
    fault: Fault
    stays: bool
    """It is still there at the end."""


class Case(NamedTuple):
    injections: tuple[Injection, ...]

    @property
    def faults(self) -> list[Fault]:
        return [each.fault for each in self.injections]

    @property
    def key(self) -> str:
        return json.dumps(self.faults, sort_keys=True)


@dataclass(frozen=True)
class Choice:
    """What the command line asks for."""

    only: Sequence[str] = ()
    times: int = 1
    pairs: int = 0
    sample: int | None = None


class Plan:
    """The faults that a campaign tries, and their times."""

    def __init__(self, subject: Subject, choice: Choice) -> None:
        """Make the run with no fault, and derive the single faults from it."""
        self.subject, self.choice = subject, choice
        self._scope = scope = validate(Scope, subject.keys.get("campaign", {}), "campaign")
        self.seed: int = subject.keys.get("seed", 1)
        self._duration_s: float = subject.keys["duration_s"]
        self._window_s = self._window()
        shipped = read_conditions(find_system(subject.keys["system"]).conditions)
        self.conditions: list[Condition] = [*scope.condition, *shipped]
        with subject.rig() as rig:
            self._kinds = rig.kinds["fault"]
            self._check_extras(rig)
            survey = Survey(rig.world)
            self.baseline: Findings = follow(rig)
            self.judged_by = [each.name for each in (*rig.plant.invariants(), *self._checks(rig))]
        if not (self.judged_by or self.baseline.problem):
            raise InputError("nothing here could be a hazard; give a check hazard = true")
        self.unused, self._boards = survey.unused(), survey.boards
        every = list(self._singles(survey))
        self.derived = len(every)
        self.singles = self._chosen(every)

    def pairs(self, latent: Sequence[Case], tolerated: Sequence[Case]) -> list[Case]:
        """Draw pairs of faults: one that nobody noticed, and one elsewhere that was no hazard alone."""
        random, found = self._random("pairs"), dict[str, Case]()
        for _ in range(20 * self.choice.pairs if tolerated else 0):
            first, second = (random.choice(cases).injections[0] for cases in (latent or tolerated, tolerated))
            if first.fault["target"] != second.fault["target"] and len(found) < self.choice.pairs:
                case = Case(tuple(sorted((first, second), key=lambda each: (each.fault["at_s"], each.label))))
                found[case.key] = case
        return list(found.values())

    def board_of(self, target: str) -> str:
        return next(
            (each for each in (target, target.rpartition(".")[0]) if each in self._boards), "elsewhere"
        )

    def _checks(self, rig: HandRig) -> Sequence[Verdict]:
        return rig.verdicts() if rig.now_s >= self._duration_s else ()

    def _window(self) -> tuple[float, float]:
        scope, (early_s, late_s) = self._scope, (share * self._duration_s for share in _WINDOW)
        to_s = max(late_s, scope.from_s or 0) if scope.to_s is None else scope.to_s
        from_s = min(early_s, to_s) if scope.from_s is None else scope.from_s
        if not from_s <= to_s < self._duration_s:
            allowed = f"in that order, and before the run ends at {self._duration_s:g} s"
            raise InputError(f"campaign: from_s is {from_s:g} and to_s is {to_s:g}; allowed: {allowed}")
        return from_s, to_s

    def _check_extras(self, rig: HandRig) -> None:
        for number, mode in enumerate(self._scope.also, 1):
            stimulus = typed(self._kinds, mode, key := f"campaign.also[{number}]")
            with located(key):
                if stimulus.at_s is not None or stimulus.until_s is not None:
                    raise InputError("the campaign chooses the times, so give no at_s or until_s")
                stimulus.prepare(rig.world, rig.plant)

    def _singles(self, survey: Survey) -> Iterator[Case]:
        found = [mode for name in survey.boards for mode in modes.of_board(name, self._random(name))]
        found += (mode for use in survey.used() for mode in modes.of_port(use, self._random(use.target)))
        for mode in (*found, *self._scope.also):
            random, table = self._random(json.dumps(mode)), {k: v for k, v in mode.items() if k != "for_s"}
            stimulus = typed(self._kinds, table, "fault")
            for time in range(self.choice.times):
                at_s, spell_s = round(random.uniform(*self._window_s), 2), random.choice(_SPELLS_S)
                # Every second one ends again, since the way back has its own mistakes.
                for_s = mode.get("for_s", spell_s if time % 2 and stimulus.lasts else None)
                times = {"at_s": at_s} | ({} if for_s is None else {"until_s": round(at_s + for_s, 2)})
                stays = stimulus.lasts and times.get("until_s", self._duration_s) >= self._duration_s
                yield Case(
                    (Injection(stimulus.describe(spelt(mode["type"], self._kinds)), table | times, stays),)
                )

    def _chosen(self, cases: list[Case]) -> list[Case]:
        labels = [case.injections[0].label for case in cases]
        for place, patterns in (("campaign.only", self._scope.only), ("--only", self.choice.only)):
            for pattern in patterns:
                if not any(matches(label, [pattern]) for label in labels):
                    raise InputError(f"{place}: {quoted(pattern)} fits no fault; --list names them")
        if patterns := self.choice.only or self._scope.only:
            cases = [case for case, label in zip(cases, labels, strict=True) if matches(label, patterns)]
        if not cases:
            raise InputError("there is no board here, and so no fault to try")
        # A larger sample holds a smaller one, so its runs need not be made again.
        drawn = sorted((case.key for case in cases), key=lambda key: self._random(key).random())
        kept = set(drawn[: self.choice.sample])
        return list({case.key: case for case in cases if case.key in kept}.values())

    def _random(self, name: str) -> Random:
        return Random(f"{self.seed} {name}")
