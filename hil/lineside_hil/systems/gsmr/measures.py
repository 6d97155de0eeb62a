"""What a run is judged and measured by. All of it is read from the plant."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean

from lineside_hal.ports import SECOND, Nanos
from lineside_hil.plants.metrics import summary
from lineside_hil.plants.stopwatch import Stopwatch
from lineside_hil.simulation.result import Verdict
from lineside_hil.systems.gsmr.context import Context
from lineside_hil.systems.gsmr.network.mobile import Mobile, Sample
from lineside_hil.systems.gsmr.site.equipped import EquippedSite
from lineside_hil.systems.gsmr.site.sites import Site

LEAST_SAMPLES = 20
MAX_STARVED_NS = 5 * SECOND
_DIGITS = 4


def invariants(sites: Sequence[EquippedSite], now: Nanos) -> Iterator[Verdict]:
    def never(name: str, watch: Callable[[EquippedSite], Stopwatch], allowed_ns: Nanos = 0) -> Verdict:
        longest_ns, place = max((watch(site).longest(now), site.name) for site in sites)
        detail = f"for {longest_ns / SECOND:.2f} s at worst, at {place}"
        return Verdict(name, longest_ns <= allowed_ns, detail if longest_ns else "it never happened")

    if not sites:
        return
    yield never("the two supplies are never joined", lambda site: site.supplies.joined)
    name = "air conditioning is not left on a failed catenary"
    if any(site.supplies.has_lost_catenary for site in sites):
        yield never(name, lambda site: site.supplies.starved, MAX_STARVED_NS)
    else:
        yield Verdict(name, True, "nothing to judge: no catenary failed")
    yield never("two transceivers are never on one frequency", lambda site: site.transceivers.doubled)


def of_network(context: Context, mobiles: Sequence[Mobile]) -> dict[str, float | None]:
    counts, quality = context.counts, context.quality
    samples = [sample for mobile in mobiles for sample in mobile.samples]
    cells_in_calls = [mobile.most_cells for mobile in mobiles if mobile.most_cells]
    return {
        "calls": counts["connected"],
        "dropped_calls": counts["dropped"],
        "failed_calls": counts["call-failed"],
        "pre_emptions": counts["pre-empted"],
        "handovers": counts["handover"],
        "slowest_handover_s": summary(max, quality.samples("handover_s"), _DIGITS),
        "most_cells_in_a_call": max(cells_in_calls, default=None),
        "covered_share": summary(fmean, (sample.is_covered for sample in samples), _DIGITS),
        "worst_deficit_db": summary(max, _mean_deficits_db(samples), _DIGITS),
        "slowest_emergency_join_s": summary(max, quality.samples("emergency_join_s"), _DIGITS),
        "background_blocking": (
            round(counts["blocked"] / counts["offered"], _DIGITS) if counts["offered"] else None
        ),
    }


def of_sites(sites: Iterable[Site], equipped: Sequence[EquippedSite], now: Nanos) -> dict[str, float | None]:
    """Return the metrics of the sites.

    A link or a carrier that was watched throughout and never broke has a longest break of 0.
    """
    errors = [abs(told - own) / max(own, 1) for site in equipped for _, told, own in site.autonomies]
    e1_breaks_s = (site.unlinked.longest(now) / SECOND for site in sites)
    carrier_breaks_s = (site.transceivers.missing.longest(now) / SECOND for site in equipped)
    return {
        "longest_e1_break_s": summary(max, e1_breaks_s, _DIGITS),
        "longest_carrier_break_s": summary(max, carrier_breaks_s, _DIGITS),
        "autonomy_reports": len(errors),
        "worst_autonomy_error": summary(max, errors, _DIGITS),
    }


def _mean_deficits_db(samples: Iterable[Sample]) -> list[float]:
    """Return each cell's. Shadows do not average out of a short stretch, so that is left out."""
    deficits_db = defaultdict(list)
    for sample in samples:
        deficits_db[sample.meant].append(sample.deficit_db)
    return [fmean(each) for each in deficits_db.values() if len(each) >= LEAST_SAMPLES]
