"""The departures from each platform, which regulation and the operator's report rest on."""

from dataclasses import dataclass
from typing import Annotated

from lineside_firmware.cbtc.line import Graph
from lineside_firmware.runtime import Kept, Part, command


@dataclass
class Departures:
    """The departures from one platform. Times are in seconds of the day."""

    count: int
    first_s: float
    last_s: float
    longest_gap_s: float = 0


class DepartureLog(Part):
    """Counts and times the departures from each platform."""

    by_platform: Annotated[dict[int, Departures], Kept("by_platform")]

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        self.by_platform = {}

    def record(self, platform: int, time_s: float) -> None:
        departures = self.by_platform.setdefault(platform, Departures(count=0, first_s=time_s, last_s=time_s))
        departures.count += 1
        departures.longest_gap_s = max(departures.longest_gap_s, time_s - departures.last_s)
        departures.last_s = time_s

    def since_last_s(self, platform: int, time_s: float) -> float | None:
        """Return how long ago the last train left, or None if none has."""
        return time_s - self.by_platform[platform].last_s if platform in self.by_platform else None

    def shift(self, shift_s: float) -> None:
        """Follow a change of the clock, so that it does not count as a gap."""
        for departures in self.by_platform.values():
            departures.first_s += shift_s
            departures.last_s += shift_s

    @command("report", only_reads=True)
    def report(self) -> str:
        """List the number of departures from each platform, with their mean headway and their longest gap."""
        lines = []
        for platform, departures in sorted(self.by_platform.items()):
            line = f"{self._graph.platforms[platform].name}: {departures.count} left"
            if departures.count > 1:
                mean_s = (departures.last_s - departures.first_s) / (departures.count - 1)
                line += f", every {mean_s:.0f} s, longest gap {departures.longest_gap_s:.0f} s"
            lines.append(line)
        return "\n".join(lines) or "no train has left a platform"
