"""Chooses a band's frequencies: the plan that needs the least special equipment."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from lineside_boards.reading import InputError
from lineside_tools.systems.tren_tierra.planner.rules import KINDS, Group, conflicts, group_of
from lineside_tools.systems.tren_tierra.planner.survey import Survey

MAX_STATES = 15_000

Frequencies: TypeAlias = dict[int, int]


class Stuck(NamedTuple):
    """The result when no plan serves the posts up to this one."""

    post: int


class _Cost(NamedTuple):
    """What a plan costs. Equipment counts before anything else."""

    special_units: int
    posts_out_of_turn: int


class _PartPlan(NamedTuple):
    """The frequencies of the posts so far."""

    cost: _Cost
    frequencies: Frequencies


def assign(survey: Survey) -> Frequencies | Stuck:
    """Choose a frequency for each post that the survey gives none.

    Frequencies that the survey gives are kept. Of equal plans, the nearest to f1, f2, f3 in turn wins.

    It goes post by post. Of the part plans that leave the same choices to the later posts, only the cheapest
    is kept, so the result is exact and the work grows with the length of the band.
    """
    rivals, posts = conflicts(survey), survey.posts
    usual = {number: (len(survey.route(number)) - 1) % 3 + 1 for number in posts}
    reach = {number: max((number, *others)) for number, others in rivals.items()}
    groups = list(_possible_groups(survey))
    plans = [_PartPlan(_Cost(0, 0), {})]
    for number in posts:
        options = [(number,), *(group.posts for group in groups if group.posts[0] == number)]
        kept: dict[object, _PartPlan] = {}
        for so_far, plan in plans:
            for members, frequency in (
                [((), 0)] if number in plan else _choices(survey, rivals, plan, options)
            ):
                grown = plan | dict.fromkeys(members, frequency)
                # A transceiver for each member, and a delay unit for each but the last.
                cost = _Cost(
                    so_far.special_units + (2 * len(members) - 1) * (len(members) > 1),
                    so_far.posts_out_of_turn + sum(usual[member] != frequency for member in members),
                )
                state = frozenset((post, chosen) for post, chosen in grown.items() if reach[post] > number)
                if state not in kept or cost < kept[state].cost:
                    kept[state] = _PartPlan(cost, grown)
            if len(kept) > MAX_STATES:
                raise InputError(
                    f"too many overreaches pass over post {number} to try every plan; "
                    "give some of their posts a frequency"
                )
        if not kept:
            return Stuck(number)
        plans = list(kept.values())
    return dict(sorted(min(plans, key=lambda each: each.cost).frequencies.items()))


def _possible_groups(survey: Survey) -> Iterator[Group]:
    for last in survey.posts:
        route = survey.route(last)
        for posts in ([route[step] for step in steps] for steps in KINDS if steps[0] < len(route)):
            allowed = all(survey.post[post - 1].high_stability is not False for post in posts)
            if allowed and isinstance(group := group_of(survey, posts), Group):
                yield group


def _choices(
    survey: Survey, rivals: Mapping[int, set[int]], plan: Frequencies, options: list[tuple[int, ...]]
) -> Iterator[tuple[tuple[int, ...], int]]:
    for members in options:
        if plan.keys().isdisjoint(members):
            taken = {plan.get(other) for member in members for other in rivals[member]}
            given = {survey.post[member - 1].frequency for member in members} - {None}
            yield from ((members, each) for each in (1, 2, 3) if each not in taken and given <= {each})
