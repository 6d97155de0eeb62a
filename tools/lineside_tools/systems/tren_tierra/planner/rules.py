"""Which posts may share a frequency, and what they then need (TT-60, TT-61)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from lineside_tools.systems.tren_tierra.planner.survey import Survey

MIN_RATIO_DB = 12
MAX_DELAY_US = 640
MAX_LOADING_SECTIONS = 11
DELAY_TOLERANCE_US = 10
"""A delay unit may be set this far from its cable's delay. That is 12 degrees at 3.4 kHz."""
KINDS: dict[tuple[int, ...], str] = {(1, 0): "pair", (2, 1, 0): "triad", (3, 0): "n and n+3"}
"""Of group, by how many sections each member is before the last."""


@dataclass(frozen=True)
class Group:
    """Posts that run isofrequency, from the one nearest the centre."""

    posts: tuple[int, ...]
    kind: str
    delays_us: Mapping[int, float]
    """The setting of each delay unit: the cable's delay from that post to the last."""


def listed(posts: Sequence[int]) -> str:
    *others, last = map(str, posts)
    return f"posts {', '.join(others)} and {last}" if others else f"post {last}"


def conflicts(survey: Survey) -> dict[int, set[int]]:
    """Return the posts that each post would interfere with, if they had the same frequency.

    Posts up to two sections apart are assumed to interfere, which is why there are three frequencies. A
    measured ratio overrules that, either way.
    """
    routes = {number: set(survey.route(number)) for number in survey.posts}
    pairs = {
        frozenset(pair) for pair in combinations(routes, 2) if len(routes[pair[0]] ^ routes[pair[1]]) <= 2
    }
    for too_close in (False, True):
        measured = {
            frozenset(each.posts)
            for each in survey.overreach
            if (each.ratio_db is None or each.ratio_db < MIN_RATIO_DB) == too_close
        }
        pairs = pairs | measured if too_close else pairs - measured
    return {post: {other for pair in pairs if post in pair for other in pair - {post}} for post in routes}


def group_of(survey: Survey, posts: Sequence[int]) -> Group | str:
    """Return posts, given in rising order, as an isofrequency group, or else the rule that forbids it."""
    route = survey.route(posts[-1])
    if not set(posts) <= set(route):
        return "they are on different branches, which no delay unit can match"
    steps = tuple(map(route.index, posts))
    if steps not in KINDS:
        return "a group is two or three consecutive posts, or posts n and n+3"
    sections = [survey.section(number) for number in route[: steps[0]]]
    if steps != (1, 0) and any(section.loaded for section in sections):
        return "loaded cable allows only two consecutive posts"
    if (coils := sum(section.loading_sections for section in sections)) > MAX_LOADING_SECTIONS:
        return f"their cable has {coils} loading sections, and a delay unit takes {MAX_LOADING_SECTIONS}"
    delays_us = {route[step]: sum(section.delay_us for section in sections[:step]) for step in steps[:-1]}
    if round(longest_us := delays_us[posts[0]], 6) > MAX_DELAY_US:
        return f"their cable delays by {longest_us:.1f} us, and a delay unit gives {MAX_DELAY_US}"
    return Group(tuple(posts), KINDS[steps], delays_us)


def judge(survey: Survey, frequencies: Mapping[int, int]) -> tuple[list[Group], list[str]]:
    """Return the groups that those frequencies make, and each broken rule."""
    rivals = conflicts(survey)
    for last in frequencies:
        # A post between two rivals on its own frequency makes a triad with them, even if it is clear of both.
        three = survey.route(last)[:3]
        if (
            len(three) == 3
            and three[2] in rivals[last]
            and len({frequencies.get(post) for post in three}) == 1
        ):
            for post in three:
                rivals[post] |= set(three) - {post}
    groups, problems, left = [], [], set(frequencies)
    while left:
        posts = [min(left)]
        frequency = frequencies[posts[0]]
        for post in posts:
            posts += [other for other in rivals[post] & left - set(posts) if frequencies[other] == frequency]
        left -= set(posts)
        if len(posts) > 1 and isinstance(group := group_of(survey, sorted(posts)), Group):
            groups.append(group)
        elif len(posts) > 1:
            what = f"{listed(sorted(posts))} share f{frequency} with under {MIN_RATIO_DB} dB between them"
            problems.append(f"{what}, and cannot run isofrequency: {group}")
    return groups, problems


def equipment_problems(survey: Survey, groups: Sequence[Group]) -> Iterator[str]:
    """Yield a message for each post whose stated equipment is not what its group needs."""
    for number, post in survey.posts.items():
        group = next((group for group in groups if number in group.posts), None)
        if group is not None and post.high_stability is False:
            yield f"post {number} needs a high-stability transceiver, as one of {listed(group.posts)}"
        needed_us = group.delays_us.get(number, 0) if group else 0
        if group and post.delay_us is not None and abs(post.delay_us - needed_us) > DELAY_TOLERANCE_US:
            needs = f"{needed_us:.0f} us" if number in group.delays_us else "none, as the last of its group"
            yield f"post {number} has a delay of {post.delay_us:g} us; it needs {needs}"
