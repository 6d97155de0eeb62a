import itertools
import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_tools.systems.tren_tierra.planner import assignment, rules
from lineside_tools.systems.tren_tierra.planner.plan import plan_band
from lineside_tools.systems.tren_tierra.planner.survey import Survey


def planned(count=7, spacing_km=8, frequencies=(), overreach=(), changes=None, **keys):
    posts = [{"km": spacing_km * number} for number in range(1, count + 1)]
    for post, frequency in zip(posts, frequencies, strict=False):
        post["frequency"] = frequency
    for number, change in (changes or {}).items():
        posts[number - 1] |= change
    pairs = [{"posts": list(each[:2]), **({"ratio_db": each[2]} if each[2:] else {})} for each in overreach]
    return plan_band(Survey(post=posts, overreach=pairs, **keys))


def column(plan, key):
    return [post[key] for post in plan["posts"]]


def groups(plan):
    return [group["posts"] for group in plan["groups"]]


@pytest.mark.proves("TT-60")
def test_posts_cycle_through_three_frequencies_50_khz_apart():
    plan = planned()
    assert column(plan, "frequency_mhz") == [448.55, 448.6, 448.65, 448.55, 448.6, 448.65, 448.55]
    assert (plan["passed"], plan["groups"], any(column(plan, "high_stability"))) == (True, [], False)


@pytest.mark.proves("TT-60", "TT-61")
@pytest.mark.parametrize(("ratio_db", "expected"), [(11.9, [[1, 4]]), (12, [])])
def test_under_12_db_needs_isofrequency_with_the_delay_at_the_nearer_post(ratio_db, expected):
    plan = planned(overreach=[(4, 1, ratio_db)])
    assert groups(plan) == expected
    assert column(plan, "delay_us")[:4] == [120 if expected else None, None, None, None]
    assert column(plan, "high_stability")[:4] == [bool(expected), False, False, bool(expected)]


@pytest.mark.proves("TT-61")
def test_the_two_overreaches_of_the_equipments_description():
    """The plain cycle fails. Two pairs serve, and loaded cable allows them."""
    keys = {"overreach": [(1, 4), (4, 7)], "cable": "loaded"}
    assert "posts 1, 4 and 7 share f1" in planned(frequencies=[1, 2, 3, 1, 2, 3, 1], **keys)["problems"][0]
    described = planned(frequencies=[1, 1, 2, 3, 1, 2, 2], **keys)
    assert (described["mode"], described["passed"], groups(described)) == ("checked", True, [[1, 2], [6, 7]])
    assert [len(posts) for posts in groups(planned(**keys))] == [2, 2]


@pytest.mark.proves("TT-61")
@pytest.mark.parametrize(
    ("frequencies", "keys", "problem"),
    [
        ([1, 1, 1], {}, None),
        ([1, 1, 1], {"cable": "loaded"}, "only two consecutive posts"),
        ([1, 1, 1], {"changes": {3: {"cable": "loaded"}}}, "only two consecutive posts"),
        ([1, 1, 1], {"changes": {1: {"cable": "loaded"}}}, None),
        ([1, 1, 1], {"overreach": [(1, 2, 30), (2, 3, 30)]}, None),
        ([1, 2, 3, 1], {"overreach": [(1, 4)], "cable": "loaded"}, "only two consecutive posts"),
        ([1, 1, 1, 1], {}, "two or three consecutive posts"),
        ([1, 2, 1], {}, "two or three consecutive posts"),
        ([1, 2, 1], {"overreach": [(1, 3, 20)]}, None),
        ([1, 2, 1], {"overreach": [(1, 3, 20), (3, 1, 5)]}, "two or three consecutive posts"),
        ([1, 1], {"spacing_km": 128}, None),
        ([1, 1], {"spacing_km": 128.1}, "delays by 640.5 us"),
        ([1, 1], {"changes": {2: {"cable_us": 700}}}, "delays by 700.0 us"),
        ([1, 1], {"cable": "loaded", "changes": {2: {"loading_sections": 11}}}, None),
        ([1, 1], {"cable": "loaded", "changes": {2: {"loading_sections": 12}}}, "12 loading sections"),
        ([1, 2, 2], {"changes": {3: {"branch_from": 1}}}, "different branches"),
        ([1, 1], {"changes": {2: {"high_stability": False}}}, "post 2 needs a high-stability"),
        ([1, 1], {"changes": {1: {"delay_us": 45}, 2: {"delay_us": 0}}}, None),
        ([1, 1], {"changes": {1: {"delay_us": 0}}}, "post 1 has a delay of 0 us; it needs 40 us"),
        ([1, 1], {"changes": {2: {"delay_us": 40}}}, "post 2 has a delay of 40 us; it needs none"),
    ],
)
def test_a_given_plan_is_checked_against_each_rule(frequencies, keys, problem):
    problems = planned(len(frequencies), frequencies=frequencies, **keys)["problems"]
    assert [problem in each for each in problems] == [True] * bool(problem)


def test_each_post_of_a_triad_but_the_last_has_its_own_delay():
    plan = planned(3, frequencies=[2, 448.6, 2], changes={2: {"km": 10}})
    assert column(plan, "delay_us") == [80, 70, None]


def test_given_frequencies_and_transceivers_are_kept():
    assert column(planned(4, frequencies=[3, 2]), "frequency") == [3, 2, 1, 3]
    assert [1, 4] not in groups(planned(overreach=[(1, 4)], changes={1: {"high_stability": False}}))


def test_a_band_that_cannot_be_served_says_where_and_why():
    (problem,) = planned(spacing_km=25, cable="loaded", overreach=[(1, 4)])["problems"]
    assert all(words in problem for words in ("post 4 has no frequency left", "13 loading sections"))


@st.composite
def surveys(draw):
    count = draw(st.integers(2, 6))
    posts = [
        {"km": 19 * number, "cable": draw(st.sampled_from(["loaded", "unloaded"]))} for number in range(count)
    ]
    posts[-1]["km"] += draw(st.sampled_from([0, 10]))
    if count > 3 and (start := draw(st.integers(2, count))) > 2:
        posts[start - 1]["branch_from"] = draw(st.integers(1, start - 2))
    pairs = st.lists(st.integers(1, count), min_size=2, max_size=2, unique=True)
    return posts, [{"posts": pair} for pair in draw(st.lists(pairs, max_size=4))]


@settings(max_examples=40)
@given(surveys())
def test_the_assignment_is_as_cheap_as_any_plan_that_passes(drawn):
    def units(found):
        return sum(2 * len(posts) - 1 for posts in found)

    survey = Survey(post=drawn[0], overreach=drawn[1])
    every = itertools.product((1, 2, 3), repeat=len(survey.post) - 1)
    judged = (rules.judge(survey, dict(enumerate((1, *each), 1))) for each in every)
    costs = [units(group.posts for group in found) for found, problems in judged if not problems]
    plan = plan_band(survey)
    assert (units(groups(plan)) if plan["passed"] else None) == min(costs, default=None)


FILE = """format = 1
post = [{ km = 4, name = "=Sagunt" }, { km = 12 }, { km = 20 }, { km = 27.5 }]
overreach = [{ posts = [1, 4], ratio_db = 7 }]
"""


def test_the_command_prints_a_table_or_json_and_check_knows_the_file(cli):
    Path("b.toml").write_text(FILE)
    assert "1     =Sagunt  4     f1 448.550 MHz  high stability  118 us" in cli("plan", "band", "b.toml").out
    assert groups(json.loads(cli("plan", "band", "b.toml", "--json").out)) == [[1, 4]]
    assert groups(json.loads(cli("plan", "band", "--posts", "5", "--overreach", "2:5", "--json").out)) == [
        [2, 5]
    ]
    assert cli("check", "b.toml", "--json").out == '{"band": "b"}\n'


def test_a_broken_rule_exits_1(cli):
    Path("b.toml").write_text(
        "format = 1\npost = [{km=1, frequency=1}, {km=2, frequency=2}, {km=3, frequency=1}]"
    )
    ran = cli("plan", "band", "b.toml")
    assert (ran.status, "FAIL  posts 1 and 3 share f1" in ran.out) == (1, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("km = 12", "km = 2", "post 2 is at km 2, before post 1"),
        ("km = 12", "km = nan", "post[2].km"),
        ("km = 12", "km = 12, frecuency = 1", "did you mean 'frequency'?"),
        ("km = 12", "km = 12, frequency = 448550", "allowed: 1, 2 or 3, or 448.55"),
        ("km = 12", "km = 12, number = 3", "list the posts in order"),
        ("km = 12", "km = 12, branch_from = 4", "an earlier post"),
        ("km = 12", "km = 12, loading_sections = 3", "its cable is unloaded"),
        ("[1, 4]", "[1, 5]", "two different posts, from 1 to 4"),
        ("[1, 4]", "[4, 4]", "two different posts"),
        ("format = 1", "format = 2", "needs a newer Lineside"),
    ],
)
def test_a_wrong_file_is_refused(refuses, old, new, cause):
    Path("b.toml").write_text(FILE.replace(old, new))
    assert "b.toml: " in refuses(["plan", "band", "b.toml"], cause).err


@pytest.mark.parametrize(
    ("args", "cause"),
    [
        ("", "give a band file, or else --posts"),
        ("gone.toml", "gone.toml: cannot be read"),
        ("--posts 64", "up to 63"),
        ("--posts 4 --spacing-km nan", "--spacing-km is nan"),
        ("--posts 4 --overreach 1", "such as 1:4"),
        ("--posts 4 --cable laoded", "did you mean 'loaded'?"),
    ],
)
def test_wrong_arguments_are_refused(refuses, args, cause):
    refuses(["plan", "band", *args.split()], cause)


def test_a_band_too_tangled_to_search_is_refused(mocker):
    mocker.patch.object(assignment, "MAX_STATES", 200)
    with pytest.raises(ValueError, match="too many overreaches pass over post"):
        planned(40, overreach=[(post, post + 20) for post in range(1, 20)])
