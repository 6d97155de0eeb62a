"""The control unit's choice of what to send towards the centre (TT-10 to TT-13)."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, ClassVar, NamedTuple

from pydantic import Field

from lineside_firmware.blocks import Deadline
from lineside_firmware.runtime import Controller, Kept, Params
from lineside_firmware.tren_tierra.quality import Quality
from lineside_firmware.tren_tierra.signals import AL, PIL
from lineside_hal.ports import MS, DigitalIn, Nanos, Presence, Safe, StateOut, Vital

GUARD_NS = 3 * MS
"""When a second path gets the same tone, the selection stands for this long before they are compared."""
COMPARE_EVERY_NS = 10 * MS

PilotIn = Annotated[DigitalIn, PIL, Vital()]
AlarmIn = Annotated[DigitalIn, AL, Vital()]
PresentIn = Annotated[DigitalIn, Presence(threshold_db=-14), Vital()]


class Path(StrEnum):
    """What a post sends towards the centre."""

    LINE = "line"
    RADIO = "radio"
    BRANCH = "branch"
    BOTH = "both"
    """The main line and the branch, joined."""


@dataclass(frozen=True)
class _Inputs:
    """The detectors on the radio and on the main line."""

    radio_pilot: PilotIn
    radio_alarm: AlarmIn
    radio_present: PresentIn
    line_pilot: PilotIn
    line_alarm: AlarmIn
    line_present: PresentIn


@dataclass(frozen=True)
class SelectorPorts(_Inputs):
    """The ports of a post that has no branch."""

    path: Annotated[StateOut[Path], Safe(Path.LINE)]


@dataclass(frozen=True)
class BranchSelectorPorts(_Inputs):
    """The ports of a post at which a branch leaves the main line."""

    branch_pilot: PilotIn
    branch_alarm: AlarmIn
    branch_present: PresentIn
    path: Annotated[StateOut[Path], Safe(Path.BOTH)]


class SelectorParams(Params):
    """The settings of a path selector."""

    hysteresis: float = Field(default=0.1, ge=0.01, le=0.5)
    """How much better another path's quality, from 0 to 1, must be before it is selected."""


class BranchSelectorParams(SelectorParams):
    """The settings of a branch post's path selector."""

    def needs(self) -> Iterable[str]:
        return ("branch_cut",)


class _Detectors(NamedTuple):
    """The detectors on one path."""

    pilot: DigitalIn
    alarm: DigitalIn
    present: DigitalIn


class _Selector(Controller):
    """The logic that the two path selectors share."""

    STATE_VERSION = 1

    ports: SelectorPorts | BranchSelectorPorts
    params: SelectorParams
    _AT_REST: ClassVar[Path]
    """The path that is selected while there is no tone on any."""

    _qualities: Annotated[dict[Path, Quality], Kept("qualities")]
    _guard: Annotated[Deadline, Kept("guard")]
    _contested: Annotated[bool, Kept("contested")]
    """Whether several paths had the most urgent tone in the last cycle."""
    _path: Annotated[Path, Kept("path")]

    def _candidates(self) -> dict[Path, _Detectors]:
        """Return the detectors of each path. Between equal rivals, the path that is listed first wins."""
        ports = self.ports
        return {
            Path.LINE: _Detectors(ports.line_pilot, ports.line_alarm, ports.line_present),
            Path.RADIO: _Detectors(ports.radio_pilot, ports.radio_alarm, ports.radio_present),
        }

    def start(self, now: Nanos) -> None:
        self._detectors = self._candidates()
        self._qualities = {path: Quality(self.wake_at, now) for path in self._detectors}
        self._guard = Deadline(self.wake_at)
        self._contested = False
        self._path = self._AT_REST

    def step(self, now: Nanos) -> None:
        """Select the path with the most urgent tone; between equals, the one with fewer micro-cuts."""
        paths = self._detectors.items()
        quality = {path: self._qualities[path](detectors.present.value, now) for path, detectors in paths}
        rivals = [path for path, detectors in paths if detectors.alarm.value]
        rivals = rivals or [path for path, detectors in paths if detectors.pilot.value]

        if len(rivals) < 2:
            self._path = rivals[0] if rivals else self._AT_REST
        elif not self._contested:
            self._guard.set(now + GUARD_NS)
        elif self._guard.passed(now):
            best = max(rivals, key=quality.__getitem__)
            if self._path not in rivals or quality[best] > quality[self._path] + self.params.hysteresis:
                self._path = best
            self.wake_at(now + COMPARE_EVERY_NS)
        self._contested = len(rivals) > 1
        self.ports.path.set(self._path)


class PathSelector(_Selector):
    """Chooses between a post's radio receiver and the line from the next post."""

    ports: SelectorPorts
    _AT_REST = Path.LINE


class BranchPathSelector(_Selector):
    """Chooses between the radio, the main line and the branch. At rest it joins the two lines."""

    ports: BranchSelectorPorts
    params: BranchSelectorParams
    _AT_REST = Path.BOTH

    def _candidates(self) -> dict[Path, _Detectors]:
        branch = _Detectors(self.ports.branch_pilot, self.ports.branch_alarm, self.ports.branch_present)
        return {**super()._candidates(), Path.BRANCH: branch}
