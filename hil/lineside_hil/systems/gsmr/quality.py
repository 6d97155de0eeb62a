"""Quality of service, measured on the plant and set beside its limits (GR-14)."""

import math
import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import NamedTuple

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.simulation.result import Table

_TESTS = {"under": operator.lt, "at most": operator.le, "over": operator.gt, "at least": operator.ge}


class Figure(NamedTuple):
    title: str
    of: Callable[[Sequence[float]], float]
    test: str
    limit: float
    unit: str
    overdue_s: float | None = None
    """How long one sample may take, if that is not `limit`."""

    def worded(self, value: float) -> str:
        if math.isinf(value):
            return "never"
        return f"{100 * value:.4g} %" if self.unit == "%" else f"{value:.3g} s"


TEXT_WITHIN_S = 30


def _in_time(delays_s: Sequence[float]) -> float:
    return fmean(delay_s <= TEXT_WITHIN_S for delay_s in delays_s)


FIGURES = {
    "set_up_s": Figure("slowest call set-up", max, "under", 5, "s"),
    "emergency_set_up_s": Figure("slowest emergency set-up", max, "under", 2, "s"),
    "handover_break_s": Figure("longest handover break", max, "at most", 0.3, "s"),
    "handover_success": Figure("handovers that succeed", fmean, "over", 0.995, "%"),
    "loss_shown_s": Figure("slowest sign of a lost call", max, "at most", 1, "s"),
    "data_delay_s": Figure("longest data delay", max, "at most", 0.7, "s"),
    "texts_in_time": Figure("texts within 30 s", _in_time, "at least", 0.95, "%", TEXT_WITHIN_S),
}


class Timing:
    """Something that has begun. Until it ends, `seconds` is how long it has lasted."""

    def __init__(self, quality: "Quality", began: Nanos) -> None:
        self._quality, self._began = quality, began
        self._took_s: float | None = None

    @property
    def seconds(self) -> float:
        return (self._quality.clock() - self._began) / SECOND if self._took_s is None else self._took_s

    @property
    def is_over(self) -> bool:
        return self._took_s is not None

    def end(self) -> None:
        self._took_s = self.seconds

    def fail(self) -> None:
        self._took_s = math.inf if self._took_s is None else self._took_s


class Quality:
    """The samples of each figure of quality."""

    def __init__(self, clock: Callable[[], Nanos]) -> None:
        self.clock = clock
        self._samples: dict[str, list[float | Timing]] = defaultdict(list)

    def add(self, name: str, value: float) -> None:
        self._samples[name].append(value)

    def begin(self, name: str, at: Nanos | None = None) -> Timing:
        self._samples[name].append(timing := Timing(self, self.clock() if at is None else at))
        return timing

    def forget(self, name: str, timing: Timing) -> None:
        """Drop a timing that its user gave up, or that the network rightly refused."""
        if not timing.is_over:
            self._samples[name].remove(timing)

    def samples(self, name: str) -> list[float]:
        """Return what has been measured. Something that has not ended can miss a limit, but not meet one."""
        ended: list[float] = []
        going_on: list[float] = []
        for each in self._samples[name]:
            if isinstance(each, Timing):
                (ended if each.is_over else going_on).append(each.seconds)
            else:
                ended.append(each)
        if figure := FIGURES.get(name):
            overdue_s = figure.overdue_s or figure.limit
        else:
            overdue_s = max(ended, default=math.inf)
        return ended + [seconds for seconds in going_on if seconds > overdue_s]

    def measured(self, name: str) -> float | None:
        return FIGURES[name].of(samples) if (samples := self.samples(name)) else None

    def is_met(self, name: str) -> bool:
        """Whether a figure meets its limit. One that was never measured does not."""
        figure, value = FIGURES[name], self.measured(name)
        return value is not None and _TESTS[figure.test](value, figure.limit)

    def row(self, name: str) -> tuple[str, str, int, str, str]:
        figure, value = FIGURES[name], self.measured(name)
        limit = f"{figure.test} {figure.worded(figure.limit)}"
        if value is None:
            return figure.title, "not measured", 0, limit, ""
        return (
            figure.title,
            figure.worded(value),
            len(self.samples(name)),
            limit,
            "met" if self.is_met(name) else "MISSED",
        )

    def table(self) -> Table:
        columns = ("figure", "measured", "samples", "limit (GR-14)", "result")
        return Table("Quality of service of the model", columns, list(map(self.row, FIGURES)))
