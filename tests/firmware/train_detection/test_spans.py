"""The spans that a board file and an arrangement make, and the sets that a merged pair may use."""

import pytest
from pydantic import ValidationError

from lineside_firmware.runtime import RefusedError
from lineside_firmware.train_detection.unit.arrangement import Arrangement, Change, Merge, Span
from testkit.train_detection.unit_stand_ins import railway

pytestmark = pytest.mark.proves("TD-22")

JOINTLESS = {"jointless": True}


def merged(*merges):
    return Arrangement(merges=[Merge(west=west, east=east, set=number) for west, east, number in merges])


def refusal(arrangement, unit):
    with pytest.raises(RefusedError) as refused:
        arrangement.spans(unit)
    return str(refused.value)


def test_a_merged_span_has_the_western_id_both_lengths_and_the_fewer_codes():
    for codes in ((4, 9), (9, 4)):
        west, east = (
            {"kind": "coded", "codes": n, "length_m": m} for n, m in zip(codes, (300, 900), strict=True)
        )
        assert set(merged(("s1", "s2", 4)).spans(railway(west, east, {"kind": "impulse", "codes": 9}))) == {
            Span(("s1", "s2"), 101, "h1", "h3", 1200, "coded", 4, 4),
            Span(("s3",), 103, "h3", "h4", 500, "impulse", 3, 9),
        }


@pytest.mark.parametrize(
    ("west", "east", "heads", "kind"),
    [
        ("fixed-current", "coded", {}, "fixed-current"),
        ("coded", "impulse", {}, "impulse"),
        ("axle-counter", "axle-counter", {}, "axle-counter"),
        ("coded", "jointless", {"h3": JOINTLESS}, "jointless"),
    ],
)
def test_a_merged_span_is_impulse_if_either_half_is_or_else_the_western_kind_that_fits(
    west, east, heads, kind
):
    (span,) = merged(("s1", "s2", 3)).spans(railway(west, east, heads=heads))
    assert span.kind == kind


def test_a_rusty_half_does_not_merge_where_impulses_cannot_be_sent():
    for kinds, head, name in ((("impulse", "jointless"), "h3", "s2"), (("jointless", "impulse"), "h1", "s1")):
        text = refusal(merged(("s1", "s2", 3)), railway(*kinds, heads={head: JOINTLESS}))
        assert text == f"{name} cannot be impulse: that needs insulated joints, and {head} is jointless"


def test_an_axle_counter_merges_only_with_another():
    text = refusal(merged(("s1", "s2", 3)), railway("coded", "axle-counter"))
    assert text == "an axle counter's rails may not carry a signal, so it merges only with another"


@pytest.mark.parametrize("pair", [("s2", "s1"), ("s1", "s9"), ("s9", "s1"), ("s2", "s3"), ("s4", "s5")])
def test_a_merge_is_of_two_neighbours_from_west_to_east_each_on_its_own(pair):
    text = refusal(merged(("s3", "s4", 3), (*pair, 4)), railway(*["coded"] * 5))
    assert text == "{} and {} are not two neighbours, each on its own".format(*pair)


def test_a_merged_pair_may_not_take_a_neighbour_s_set_and_had_better_not_keep_its_own():
    unit = railway(*["coded"] * 6)
    assert Arrangement().free_sets("s1", "s2", unit) == [4, 1, 2]
    assert Arrangement().free_sets("s5", "s6", unit) == [3, 1, 2]
    assert Arrangement().free_sets("s2", "s3", unit) == [2, 3]
    assert merged(("s3", "s4", 4)).free_sets("s1", "s2", unit) == [1, 2]
    assert refusal(merged(("s1", "s2", 3)), unit) == "s1 and s2 would share a set with a neighbour"


def test_a_merged_pair_keeps_the_set_that_another_unit_knows():
    for head, sets in (("h1", [1]), ("h3", [2])):
        unit = railway("coded", "coded", heads={head: {"beyond_set": 4}})
        assert Arrangement().free_sets("s1", "s2", unit) == sets


@pytest.mark.proves("TD-21", "TD-23")
def test_what_was_kept_for_a_section_that_has_left_the_board_file_is_dropped():
    change = Change(file_kind="coded", kind="impulse")
    kept = Arrangement(changes={"s1": change, "s9": change}, simulated={"s1": "clear", "s9": "clear"})
    loaded = Arrangement.load(kept.model_dump_json(), railway("coded"))
    assert loaded == Arrangement(changes={"s1": change}, simulated={"s1": "clear"})


@pytest.mark.proves("TD-1")
def test_a_unit_needs_a_link_to_each_head_for_each_of_its_channels_and_one_to_a_partner():
    assert list(railway("coded").needs()) == ["h1_link_a", "h1_link_b", "h2_link_a", "h2_link_b"]
    assert list(railway("coded", channel="b").needs()) == ["h1_link_b", "h2_link_b", "partner"]


@pytest.mark.proves("TD-1")
@pytest.mark.parametrize(
    ("second", "heads", "problem"),
    [
        ({"id": 101}, {}, "s1 and s2 have the ID 101"),
        ({}, {"h3": {"id": 1}}, "h1 and h3 have the ID 1"),
        ({"west": "h1"}, {}, "s1 and s2 have their west end at h1"),
        ({"west": "h3", "east": "h2"}, {}, "s1 and s2 have their east end at h2"),
        ({"set": 1}, {}, "s1 and s2 are neighbours, but share set 1"),
        ({}, {"h3": {"beyond_set": 2}}, "s2 and the section beyond h3 are neighbours, but share set 2"),
        ({}, {"h2": {"beyond_set": 3}}, "h2 has a beyond_set, but both its sections are this unit's"),
    ],
)
def test_a_railway_that_cannot_be_is_refused_in_one_sentence(second, heads, problem):
    with pytest.raises(ValidationError) as refused:
        railway("coded", {"kind": "coded", **second}, heads=heads)
    assert str(refused.value.errors()[0]["ctx"]["error"]) == problem
