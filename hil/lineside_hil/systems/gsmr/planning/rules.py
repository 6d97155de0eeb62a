"""Judges a plan, whoever made it."""

from collections.abc import Callable, Iterator
from itertools import combinations, pairwise, product
from typing import NamedTuple

import numpy as np

from lineside_firmware.gsmr.carriers import FIRST_CHANNEL, LAST_CHANNEL, MIN_SEPARATION
from lineside_hil.systems.gsmr.planning import budget, erlang, feeders, rings
from lineside_hil.systems.gsmr.planning.coverage import Coverage
from lineside_hil.systems.gsmr.planning.kilometres import worded
from lineside_hil.systems.gsmr.planning.plan import Plan, PlannedCell
from lineside_hil.systems.gsmr.planning.propagation import HORIZON_KM, Floats

CO_CHANNEL_DB, ADJACENT_DB = 15, -3


class Rule(NamedTuple):
    name: str
    requirement: str
    text: str
    broken: Callable[[Plan, Coverage], Iterator[str]]


def _band(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in plan.cells:
        for channel in cell.channels:
            if not FIRST_CHANNEL <= channel <= LAST_CHANNEL:
                yield f"{cell.name} uses channel {channel}"


def _separation(plan: Plan, coverage: Coverage) -> Iterator[str]:
    cells = {cell.name: cell for cell in plan.cells}
    pairs = {tuple(sorted((cell.name, other))) for cell in plan.cells for other in cell.neighbours}
    pairs |= {tuple(sorted((one.name, other.name))) for one, other in pairwise(plan.cells)}
    for cell in plan.cells:
        for first, second in combinations(cell.channels, 2):
            if abs(first - second) < MIN_SEPARATION:
                yield f"{cell.name} uses both {first} and {second}"
    for one, other in sorted(pair for pair in pairs if pair[0] != pair[1]):
        for first, second in product(cells[one].channels, cells[other].channels):
            if abs(first - second) < MIN_SEPARATION:
                yield f"{one} uses {first}, and its neighbour {other} uses {second}"


def _interference(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in plan.cells:
        span, is_its = coverage.served(cell)
        near = [each for each in plan.cells if each is not cell and abs(each.km - cell.km) < 2 * HORIZON_KM]
        for channel, (apart, least_db) in product(cell.channels, ((0, CO_CHANNEL_DB), (1, ADJACENT_DB))):
            others = [each for each in near if {channel - apart, channel + apart} & set(each.channels)]
            if not (others and is_its.any()):
                continue
            levels_dbm = np.array([coverage.radiated_dbm(each, span) for each in others])
            ratio_db = coverage.radiated_dbm(cell, span) - 10 * np.log10(
                np.sum(10 ** (levels_dbm / 10), axis=0)
            )
            worst = int(np.argmin(np.where(is_its, ratio_db, np.inf)))
            if ratio_db[worst] <= least_db:
                kind, source = "adjacent" if apart else "co-channel", others[np.argmax(levels_dbm[:, worst])]
                place = f"at {worded(plan.track.km[span][worst])}, from {source.name}"
                yield f"{cell.name} on {channel} has {ratio_db[worst]:.1f} dB {kind} {place}"


def _coverage(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for gap in coverage.gaps():
        span = plan.track.between(*gap)
        short_db = np.max(plan.track.required_dbm[span] - coverage.best_dbm[span])
        yield f"from {worded(gap.from_km)} to {worded(gap.to_km)} the level is up to {short_db:.1f} dB short"


def _overlap(plan: Plan, coverage: Coverage) -> Iterator[str]:
    needed_m = round(budget.overlap_m(plan.line.speed_kmh))
    for one, other in pairwise(plan.cells):
        if (length_m := found.length_m if (found := coverage.overlap(one, other)) else 0) < needed_m:
            yield f"{one.name} and {other.name} overlap for {length_m} m, and need {needed_m} m"


def _neighbours(plan: Plan, coverage: Coverage) -> Iterator[str]:
    numbers = {cell.name: number for number, cell in enumerate(plan.cells)}
    for pair in pairwise(plan.cells):
        for cell, other in (pair, pair[::-1]):
            if other.name not in cell.neighbours:
                yield f"{cell.name} does not list {other.name}"
    for number, cell in enumerate(plan.cells):
        for name in cell.neighbours:
            if name == cell.name:
                yield f"{name} lists itself"
            elif abs(numbers[name] - number) > 1 and not coverage.overlap(cell, plan.cells[numbers[name]]):
                yield f"{cell.name} lists {name}, which it does not overlap"


def _repeater_distance(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in plan.cells:
        for chain in feeders.chains(cell.site, cell.repeaters):
            steps = [(cell.site.name, cell.site.km, chain[0], budget.FIRST_REPEATER_M)] * cell.has_mast
            steps += ((one.name, one.km, other, budget.NEXT_REPEATER_M) for one, other in pairwise(chain))
            for name, km, repeater, most_m in steps:
                if (apart_m := round(1000 * abs(repeater.km - km))) > most_m:
                    yield (
                        f"{repeater.name} is {apart_m} m from {name}, in {cell.name}; "
                        f"beyond {most_m:.0f} m it needs a cell of its own"
                    )


def _paths(plan: Plan, cell: PlannedCell, span: slice) -> tuple[Floats, Floats, Floats]:
    """Return each antenna's level and delay, and the delay of the strongest."""
    levels_dbm = np.array([plan.track.level_dbm(each, span) for each in cell.antennas])
    delays_us = np.array([plan.track.delay_us(each, span) for each in cell.antennas])
    strongest = levels_dbm.argmax(axis=0, keepdims=True)
    return levels_dbm, delays_us, np.take_along_axis(delays_us, strongest, axis=0)[0]


def _echo(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in (cell for cell in plan.cells if cell.repeaters):
        span, is_its = coverage.served(cell)
        levels_dbm, delays_us, main_us = _paths(plan, cell, span)
        is_echo = np.abs(delays_us - main_us) > budget.ECHO_US
        is_echo &= levels_dbm > levels_dbm.max(axis=0) - budget.ECHO_DB
        for found in coverage.stretches(span, is_its & is_echo.any(axis=0)):
            yield f"{cell.name} has a late, strong echo from {worded(found.from_km)} to {worded(found.to_km)}"


def _timing_advance(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in plan.cells:
        span, is_its = coverage.served(cell)
        *_, main_us = _paths(plan, cell, span)
        if (worst_us := main_us.max(where=is_its, initial=0)) > budget.TIMING_ADVANCE_US:
            yield f"{cell.name} has a path of {worst_us:.1f} us"


def _capacity(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for cell in plan.cells:
        has = erlang.CHANNELS_PER_TRANSCEIVER * len(cell.channels)
        if has < cell.traffic_channels:
            yield (
                f"{cell.name} needs {cell.traffic_channels} channels for {cell.traffic_e:.2f} E, "
                f"and with {has} blocks {erlang.blocking(cell.traffic_e, has):.2%}"
            )


def _spare(plan: Plan, coverage: Coverage) -> Iterator[str]:
    return (f"{site.name} has no spare transceiver" for site in plan.sites if not site.spares)


def _ring(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for ring in plan.rings:
        if len(ring.stops) > rings.MAX_SITES:
            yield f"{ring.name} has {len(ring.stops)} sites"
        if ring.slots > rings.SLOTS:
            yield f"{ring.name} needs {ring.slots} slots"


def _feeder(plan: Plan, coverage: Coverage) -> Iterator[str]:
    for each in plan.feeders:
        if each.drop > feeders.MAX_DROP:
            cable = f"{each.section_mm2:g} mm2 from {each.site.name} to {each.repeaters[-1].name}"
            yield f"{cable} drops {each.drop:.1%}"


RULES = (
    Rule("band", "GR-20", f"channels are from {FIRST_CHANNEL} to {LAST_CHANNEL}", _band),
    Rule("separation", "GR-20", "carriers of a cell and its neighbours are two channels apart", _separation),
    Rule("interference", "GR-20", "C/I is over 15 dB co-channel, and over -3 dB adjacent", _interference),
    Rule("coverage", "GR-21", "the whole line has the required level", _coverage),
    Rule("overlap", "GR-22", "each cell overlaps the next for 6 s", _overlap),
    Rule("neighbours", "GR-13", "each cell lists the next ones, and none that it does not meet", _neighbours),
    Rule(
        "repeater-distance", "GR-23", "a repeater is near enough to the rest of its cell", _repeater_distance
    ),
    Rule("echo", "GR-23", "echoes over 16 us are 9 dB down", _echo),
    Rule("timing-advance", "GR-23", "no path takes over 116.5 us", _timing_advance),
    Rule("capacity", "GR-24", "no cell blocks over 1 % of its calls", _capacity),
    Rule("spare", "GR-3", "each site has a spare transceiver", _spare),
    Rule("ring", "GR-4", "a ring has up to 4 sites and 32 slots", _ring),
    Rule("feeder", "GR-25", "no repeater's supply drops over 7 %", _feeder),
)
