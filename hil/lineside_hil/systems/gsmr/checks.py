"""The check that a run's quality of service meets its limits (GR-14)."""

from lineside_hil.scripting.checks import Check, Judge
from lineside_hil.scripting.targets import find
from lineside_hil.simulation.result import Verdict
from lineside_hil.simulation.world import World
from lineside_hil.systems.gsmr.plant import Railway
from lineside_hil.systems.gsmr.quality import FIGURES


class QualityCheck(Check):
    """Requires that figures of the quality of service meet their limits."""

    figures: list[str] | None = None
    """The names of the figures that are judged. If this is not set, all seven are judged."""

    def prepare(self, world: World, plant: Railway) -> Judge:
        names = self.figures or list(FIGURES)
        for name in names:
            find("figure", name, FIGURES)

        def judge() -> Verdict:
            rows = [plant.quality.row(name) for name in names if not plant.quality.is_met(name)]
            misses = "; ".join(
                f"{title}: {measured}, and should be {limit}" for title, measured, _, limit, _ in rows
            )
            return self.verdict(
                "quality of service meets GR-14", not rows, misses or f"{len(names)} measured and met"
            )

        return judge


CHECKS: dict[str, type[Check]] = {"quality": QualityCheck}
