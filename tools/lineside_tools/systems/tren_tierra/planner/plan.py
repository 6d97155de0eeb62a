"""A band's plan, assigned or checked, as `lineside plan band --json` prints it."""

from typing import Any

from lineside_tools.systems.tren_tierra.planner import rules
from lineside_tools.systems.tren_tierra.planner.assignment import Stuck, assign
from lineside_tools.systems.tren_tierra.planner.survey import FREQUENCIES_MHZ, Survey


def plan_band(survey: Survey) -> dict[str, Any]:
    """Return a band's plan as plain data.

    With every frequency given, the plan is checked. Otherwise the rest are assigned.
    """
    given = {number: int(post.frequency) for number, post in survey.posts.items() if post.frequency}
    is_whole = len(given) == len(survey.post)
    found = given if is_whole else assign(survey)
    frequencies = given if isinstance(found, Stuck) else found
    groups, problems = rules.judge(survey, frequencies)
    if isinstance(found, Stuck):
        groups, problems = [], [_no_plan(survey, found.post, bool(given))]
    problems += rules.equipment_problems(survey, groups)
    delays_us = {post: round(delay_us, 1) for group in groups for post, delay_us in group.delays_us.items()}
    return {
        "mode": "checked" if is_whole else "assigned",
        "passed": not problems,
        "problems": problems,
        "posts": [
            {
                "post": number,
                "name": post.name,
                "km": post.km,
                "frequency": frequencies.get(number),
                "frequency_mhz": FREQUENCIES_MHZ[frequencies[number] - 1] if number in frequencies else None,
                "high_stability": any(number in group.posts for group in groups),
                "delay_us": delays_us.get(number),
            }
            for number, post in survey.posts.items()
        ],
        "groups": [
            {"posts": list(group.posts), "kind": group.kind, "frequency": frequencies[group.posts[0]]}
            for group in groups
        ],
    }


def _no_plan(survey: Survey, post: int, some_given: bool) -> str:
    rivals = sorted(other for other in rules.conflicts(survey)[post] if other < post)
    text = f"no plan exists{' with the frequencies given' * some_given}: post {post} has no frequency left"
    reasons = {
        f"with post {other}, {why}"
        for other in rivals
        if isinstance(why := rules.group_of(survey, [other, post]), str) and not why.startswith("a group is")
    }
    text += f", beside {rules.listed(rivals)}" if rivals else ""
    return "; ".join([text, *sorted(reasons)])
