"""The continuous proof of one of a head's converters, and of its clock (TD-4)."""

import cmath
import math
from functools import cache
from typing import Annotated, NamedTuple

import numpy as np

from lineside_firmware.runtime import Kept, Part, Scratch
from lineside_firmware.train_detection.probe import rewind, tone_basis
from lineside_firmware.train_detection.signals import (
    BLOCK,
    ORDERED_TEST_HZ,
    ORDERED_TEST_V,
    SAMPLE_NS,
    STEADY_TEST_HZ,
    STEADY_TEST_V,
    Input,
    Volts,
)
from lineside_hal.ports import MS, SECOND, Nanos

TOLERANCE_V = 0.05 * STEADY_TEST_V
REACHED_TOLERANCE_V = 1.5 * TOLERANCE_V
"""The ordered level must first come within `TOLERANCE_V`, and must then stay within this."""
TOLERANCE_RAD = math.radians(20)
"""The most that a phase may drift in one block. That is 450 ppm between the output and the converter."""
NEW_LEVEL_EVERY_NS = 2 * SECOND
NEW_LEVEL_WITHIN_NS = 1 * SECOND
CLOCK_TOLERANCE = 0.002
MAX_DRIFT_NS = 100 * MS
CATCH_UP_BLOCKS = 50
"""The first block may itself have been late, so a head may get ahead of it for this many blocks."""
WRONG_CLOCK_BLOCKS = 10
"""A head that has been held up sends its blocks in a burst, and is back on time within this many."""


class Fault(NamedTuple):
    """A test that a head has failed. Where a head has passed, there is None instead."""

    reason: str
    """What is wrong, for a maintainer to read."""


class _Tones(NamedTuple):
    """The phasors of the two test signals."""

    steady: complex
    ordered: complex


class _BlockEnd(NamedTuple):
    """When a block ended, by the head's count of samples and by the unit's clock."""

    sample_count: int
    at: Nanos


_REWIND = _Tones(rewind(STEADY_TEST_HZ, BLOCK), rewind(ORDERED_TEST_HZ, BLOCK))


@cache
def _basis() -> Volts:
    return np.vstack([tone_basis(hz, BLOCK, BLOCK) for hz in (STEADY_TEST_HZ, ORDERED_TEST_HZ)]).T


class ConverterProof(Part):
    """Checks that both test signals are on every input of every block, and orders a new level for one."""

    fault: Annotated[Fault | None, Scratch()]
    """What was wrong with the last block."""
    ordered_v: Annotated[int, Kept("ordered_v")]
    _level_changes: Annotated[int, Kept("level_changes")]
    _ordered_at: Annotated[Nanos, Kept("ordered_at")]
    _is_level_reached: Annotated[bool, Kept("is_level_reached")]
    _last_tones: Annotated[dict[Input, _Tones], Kept("last_tones")]

    def __init__(self, now: Nanos) -> None:
        self.fault = None
        self.ordered_v = ORDERED_TEST_V[0]
        self._level_changes = 0
        self._ordered_at = now
        self._is_level_reached = False
        self._last_tones = {}

    def prove(self, volts: Volts, inputs: tuple[Input, ...], follows: bool, now: Nanos) -> list[Input]:
        """Return the inputs that are proved. A new one is not, until it has a block to be compared with."""
        if not follows:
            self._last_tones, self._ordered_at, self._is_level_reached = {}, now, False
        elif self._is_level_reached and now - self._ordered_at >= NEW_LEVEL_EVERY_NS:
            self._level_changes += 1
            self._ordered_at, self._is_level_reached = now, False
            self.ordered_v = ORDERED_TEST_V[self._level_changes % len(ORDERED_TEST_V)]
        phasors = volts.T.dot(_basis()).view(np.complex128).tolist()
        measured = dict(zip(inputs, map(_Tones._make, phasors), strict=True))
        before, self._last_tones = self._last_tones, measured
        self._is_level_reached |= abs(abs(measured[inputs[0]].ordered) - self.ordered_v) <= TOLERANCE_V
        for each, tones in measured.items():
            fault = self._level_fault(tones, now) or self._phase_fault(tones, before.get(each))
            if fault is not None:
                self.fault = Fault(f"on its {each.name.lower().replace('_', ' ')} input, {fault.reason}")
                return []
        self.fault = None
        return [each for each in inputs if each in before]

    def _level_fault(self, tones: _Tones, now: Nanos) -> Fault | None:
        steady_v, ordered_v = abs(tones.steady), abs(tones.ordered)
        if abs(steady_v - STEADY_TEST_V) > TOLERANCE_V:
            return Fault(f"the {STEADY_TEST_V:g} V test signal reads {steady_v:.2f} V")
        is_due = self._is_level_reached or now - self._ordered_at >= NEW_LEVEL_WITHIN_NS
        if is_due and abs(ordered_v - self.ordered_v) > REACHED_TOLERANCE_V:
            return Fault(f"the test signal ordered at {self.ordered_v} V reads {ordered_v:.2f} V")
        return None

    def _phase_fault(self, tones: _Tones, before: _Tones | None) -> Fault | None:
        if before is None:
            return None
        steady_rad = cmath.phase(tones.steady * before.steady.conjugate() * _REWIND.steady)
        ordered_rad = cmath.phase(tones.ordered * before.ordered.conjugate() * _REWIND.ordered)
        is_right = abs(steady_rad) <= TOLERANCE_RAD and abs(ordered_rad) <= TOLERANCE_RAD
        return None if is_right else Fault("a test signal has the wrong frequency")


class ClockProof(Part):
    """Checks a head's count of samples against the unit's own clock.

    The test signals cannot show a fault that is in both the output's clock and the converter's.
    """

    lead_ns: Annotated[Nanos, Kept("lead_ns")]
    """How far the samples are ahead of the time. Below zero, they are that much older than they seem."""
    _last_block: Annotated[_BlockEnd | None, Kept("last_block")]
    _blocks: Annotated[int, Kept("blocks")]
    _wrong_blocks: Annotated[int, Kept("wrong_blocks")]

    def __init__(self) -> None:
        self.lead_ns = 0
        self._last_block = None
        self._blocks = self._wrong_blocks = 0

    @property
    def fault(self) -> Fault | None:
        if self._wrong_blocks < WRONG_CLOCK_BLOCKS:
            return None
        return Fault(f"its sample clock runs {'fast' if self.lead_ns > 0 else 'slow'}")

    def prove(self, sample_count: int, follows: bool, at: Nanos) -> None:
        """Take the end of one block. After a lost block or a fault, the comparison begins again."""
        if self._last_block is None or not follows or self.fault is not None:
            self.lead_ns = self._blocks = self._wrong_blocks = 0
        else:
            elapsed_ns = at - self._last_block.at
            lead_ns = self.lead_ns + (sample_count - self._last_block.sample_count) * SAMPLE_NS - elapsed_ns
            self._blocks += 1
            lead_ns = lead_ns if self._blocks > CATCH_UP_BLOCKS else min(0, lead_ns)
            allowance_ns = min(abs(lead_ns), max(0, round(CLOCK_TOLERANCE * elapsed_ns)))
            self.lead_ns = lead_ns - allowance_ns if lead_ns > 0 else lead_ns + allowance_ns
            self._wrong_blocks = self._wrong_blocks + 1 if abs(self.lead_ns) > MAX_DRIFT_NS else 0
        self._last_block = _BlockEnd(sample_count, at)
