"""Chooses a band's frequencies: the plan that needs the least special equipment."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, TypeAlias

from lineside_boards.reading import InputError
from lineside_tools.band_plan.rules import KINDS, Group, conflicts, group_of
from lineside_tools.band_plan.survey import Survey

MAX_STATES = 15_000

Frequencies: TypeAlias = dict[int, int]


class Stuck(NamedTuple):
    """No plan serves the posts up to this one."""

    post: int


def assign(survey: Survey) -> Frequencies | Stuck:
    """Frequencies that the survey gives are kept. Of equal plans, the nearest to f1, f2, f3 in turn wins.

    It goes post by post. Of the part plans that leave the same choices to the later posts, only the
    cheapest is kept, so the result is exact and the work grows with the length of the band.
    """
    rivals, posts = conflicts(survey), survey.posts
    usual = {number: (len(survey.route(number)) - 1) % 3 + 1 for number in posts}
    reach = {number: max((number, *others)) for number, others in rivals.items()}
    groups = list(_possible_groups(survey))
    plans: list[tuple[tuple[int, int], Frequencies]] = [((0, 0), {})]
    for number in posts:
        options = [(number,), *(group.posts for group in groups if group.posts[0] == number)]
        kept: dict[object, tuple[tuple[int, int], Frequencies]] = {}
        for (units, detours), plan in plans:
            for members, frequency in (
                [((), 0)] if number in plan else _choices(survey, rivals, plan, options)
            ):
                grown = plan | dict.fromkeys(members, frequency)
                # A transceiver for each member, and a delay unit for each but the last.
                cost = (
                    units + (2 * len(members) - 1) * (len(members) > 1),
                    detours + sum(usual[member] != frequency for member in members),
                )
                state = frozenset(item for item in grown.items() if reach[item[0]] > number)
                if state not in kept or cost < kept[state][0]:
                    kept[state] = (cost, grown)
            if len(kept) > MAX_STATES:
                raise InputError(
                    f"too many overreaches pass over post {number} to try every plan; "
                    "give some of their posts a frequency"
                )
        if not kept:
            return Stuck(number)
        plans = list(kept.values())
    return dict(sorted(min(plans, key=lambda each: each[0])[1].items()))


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
