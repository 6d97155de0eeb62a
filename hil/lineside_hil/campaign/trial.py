"""One run of the scenario with some faults, and what the plant made of it."""

import re
import signal
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

from pydantic import Field

from lineside_boards.events.known import KnownEvents
from lineside_boards.reading import InputError
from lineside_firmware.runtime import Event, Params
from lineside_hal.ports import SECOND
from lineside_hil.campaign.subject import Subject
from lineside_hil.runners.by_hand import HandRig
from lineside_hil.simulation.result import NoEvidence, Verdict

Fault: TypeAlias = Mapping[str, Any]
"""A `[[fault]]` table."""

STALL_S = 60
"""A run that needs this much processor time for one simulated second has hung."""
_MOST_ALARMS = 200


class Findings(Params):
    hazard: str = ""
    """The first invariant that broke, or a failed check that is marked as a hazard."""
    detail: str = ""
    ended_s: float = 0
    service: dict[str, float] = Field(default_factory=dict)
    alarms: dict[str, str] = Field(default_factory=dict)
    """The first of each kind, by its source and its words without their figures."""
    raised: str = ""
    """What a controller raised. Its board then went to the safe state."""
    error: str = ""
    """Why the run could not be finished."""

    @property
    def problem(self) -> str:
        return self.error or self.raised or (self.hazard and f"{self.hazard}: {self.detail}")


class _Hung(BaseException):
    """The runtime would take an `Exception` for a controller's own."""


def run_trial(subject: Subject, faults: Sequence[Fault]) -> Findings:
    with subject.rig() as rig:
        for fault in faults:
            rig.apply("fault", fault)
        return follow(rig, needs_evidence=False)


def follow(rig: HandRig, *, needs_evidence: bool = True) -> Findings:
    """Run to the end, or to the second in which a hazard comes.

    A fault may stop the railway before a check has anything to judge, and that is no hazard. So only the run
    with no fault `needs_evidence`.
    """
    assert rig.duration_s is not None
    try:
        broken: list[Verdict] = []
        while rig.now_s < rig.duration_s and not broken:
            with _limited():
                rig.run(min(rig.now_s + 1, rig.duration_s))
            broken = [each for each in rig.plant.invariants() if not each.passed]
        failed = (each for each in rig.verdicts() if not each.passed) if not broken else ()
        broken += (each for each in failed if needs_evidence or not isinstance(each, NoEvidence))
        return Findings(
            hazard=broken[0].name if broken else "",
            detail=broken[0].detail if broken else "",
            ended_s=rig.now_s,
            service={name: round(float(value), 3) for name, value in rig.plant.service().items()},
            alarms=_alarms(rig),
            raised=next((f"{each.source}: {each.text}" for each in rig.events("exception")), ""),
        )
    except _Hung:
        return Findings(ended_s=rig.now_s, error=f"it hung at {rig.now_s:.1f} s")
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return Findings(ended_s=rig.now_s, error=f"the plant failed at {rig.now_s:.1f} s: {cause}")


def _alarms(rig: HandRig) -> dict[str, str]:
    """Return the first alarm of each kind. A fault is revealed by a kind that a healthy run does not have."""
    known, alarms = KnownEvents(rig.world.controller_types()), dict[str, str]()
    for event in rig.events():
        if (event.name in rig.plant.ALARMS or known.has_code(event.name)) and len(alarms) < _MOST_ALARMS:
            when = f"{event.source}, at {event.at / SECOND:.1f} s"
            alarms.setdefault(_kind_of(event), f"{when}: {event.name}: {event.text}")
    return alarms


def _kind_of(event: Event) -> str:
    """Alarms that differ only in a measurement are of one kind. An undeclared one has only its sentence."""
    causes = [each for each in event.arguments.values() if isinstance(each, str | bool)]
    without_figures = re.sub(r"(?<![a-z0-9])[0-9.]+", "", str(causes if event.arguments else event.text))
    return f"{event.source} {event.name} {event.subject} {without_figures}"


@contextmanager
def _limited() -> Iterator[None]:
    """Interrupt the block if it takes `STALL_S` of processor time.

    Only a main thread on Unix can be interrupted, so a Dask worker has no limit.
    """
    if threading.current_thread() is not threading.main_thread() or not hasattr(signal, "setitimer"):
        yield
        return

    def give_up(*_: object) -> None:
        raise _Hung

    before = signal.signal(signal.SIGVTALRM, give_up)
    signal.setitimer(signal.ITIMER_VIRTUAL, STALL_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
