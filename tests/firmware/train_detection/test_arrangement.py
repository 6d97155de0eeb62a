"""A unit's board file, and what operators' commands may make of it."""

import itertools
from contextlib import suppress
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.catalogue import shipped_boards
from lineside_firmware.runtime import RefusedError, read_command
from lineside_firmware.train_detection.interlocking import Demand
from lineside_firmware.train_detection.signals import KINDS, NEED_INSULATION
from lineside_firmware.train_detection.unit.arrangement import Arrangement
from lineside_firmware.train_detection.unit.channel import Channel
from lineside_firmware.train_detection.unit.commands import OperatorCommands
from lineside_firmware.train_detection.unit.settings import UnitParams
from lineside_hil.systems.train_detection.layout import Layout

KINDS_IN_FILE = [
    "coded",
    "impulse",
    "fixed-current",
    "jointless",
    "non-directional",
    "axle-counter",
    "axle-counter",
]
SECTIONS = [
    {"kind": kind, "east_joint": "tuned" if kind == "jointless" else "insulated"} for kind in KINDS_IN_FILE
]
UNIT = UnitParams(**Layout(section=SECTIONS).unit_settings(1))
NAMES = st.sampled_from(list(UNIT.sections))
FORMAT_1 = (
    '{"format":1,"changes":{"s1":{"file_kind":"coded","kind":"fixed-current"}},'
    '"merges":[{"west":"s2","east":"s3","set":2}],"simulated":{"s7":"occupied"}}'
)


@pytest.mark.proves("TD-1", "TD-12")
@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("h3 = { id = 3 }", "h3 = { id = 1 }", "h1 and h3 have the ID 1"),
        ("id = 102", "id = 101", "s1 and s2 have the ID 101"),
        ('"fixed-current", set = 2', '"fixed-current", set = 1', "s1 and s2 are neighbours, but share set 1"),
        ("h3 = { id = 3 }", "h3 = { id = 3, beyond_set = 2 }", "s2 and the section beyond h3 are neighbours"),
        ("h2 = { id = 2 }", "h2 = { id = 2, beyond_set = 3 }", "both its sections are this unit's"),
        ("h2 = { id = 2 }", "h2 = { id = 2, jointless = true }", "s1 cannot be coded: that needs insulated"),
        ('east = "h3"', 'east = "h4"', "s2 ends at 'h4', which is not among the heads"),
        ('east = "h3"', 'east = "h2"', "both ends of s2 are at h2"),
        ('west = "h2"', 'west = "h1"', "s1 and s2 have their west end at h1"),
        ("h3 = { id = 3 }", "h3 = { id = 3 }\nh4 = { id = 4 }", "no section ends at h4"),
        ("length_m = 900.0", "length_m = 2001.0", "2000"),
        ('kind = "coded"', 'kind = "codde"', "fixed-current"),
        ('h3_link_b = "heads-b.h3"', "", "h3_link_b"),
        ('channel = "both"', 'channel = "a"', "partner"),
        ("127.0.0.1:6031", "127.0.0.1:6021", "the peers h2 and h3 are both at"),
    ],
)
def test_a_wrong_railway_is_refused(refuses, tmp_path, old, new, cause):
    text = shipped_boards()["track-unit"].read_text()
    assert old in text
    (tmp_path / "unit.toml").write_text(text.replace(old, new))
    refuses(["check", "unit.toml"], cause)


def test_what_a_unit_kept_in_format_1_still_opens():
    kept = Arrangement.load(FORMAT_1, UNIT)
    spans = {span.members: span for span in kept.spans(UNIT)}
    assert (spans["s1",].kind, spans["s2", "s3"].kind, kept.simulated) == (
        "fixed-current",
        "impulse",
        {"s7": "occupied"},
    )
    assert kept.model_dump_json() == FORMAT_1


def test_a_change_of_kind_gives_way_to_a_new_board_file():
    assert Arrangement.load(FORMAT_1.replace('"coded"', '"impulse"'), UNIT).changes == {}


@pytest.mark.parametrize(
    "text",
    [
        "(damaged)",
        "[]",
        FORMAT_1.replace(":1,", ":2,"),
        FORMAT_1.replace("s3", "s9"),
        FORMAT_1.replace('"set":2', '"set":1'),
    ],
)
def test_a_record_that_cannot_be_used_is_refused_whole(text):
    with pytest.raises(RefusedError):
        Arrangement.load(text, UNIT)


COMMANDS = st.one_of(
    st.integers(1, 6).map(lambda number: f"merge s{number} s{number + 1}"),
    st.builds("merge {} {}".format, NAMES, NAMES),
    st.builds("kind {} {}".format, NAMES, st.sampled_from(KINDS)),
    st.builds("{} {}".format, st.sampled_from(["split", "reset", "status", "simulate"]), NAMES),
    st.text(max_size=12),
)


@pytest.mark.proves("TD-21", "TD-22")
@given(st.sets(st.sampled_from(list(UNIT.heads)), max_size=4), st.lists(COMMANDS, min_size=10, max_size=30))
def test_no_run_of_commands_can_arrange_the_line_unsafely(failed, commands):
    heads = {name: SimpleNamespace(has_failed=name in failed, read_back_fault=None) for name in UNIT.heads}
    channel = Channel("a", UNIT, heads, SimpleNamespace(demand=lambda _: Demand("east")), lambda *_: None)
    operator = OperatorCommands(UNIT, [channel], (kept := [""]).append)
    operator.resume("")
    for command in commands:
        with suppress(RefusedError):
            read_command(command, operator).obey(10**10)
        spans = list(dict.fromkeys(channel.detectors[name].span for name in UNIT.sections))
        arrangement = Arrangement.load(kept[-1], UNIT)
        assert set(spans) == set(arrangement.spans(UNIT))
        assert all(
            west.east == east.west and west.set != east.set for west, east in itertools.pairwise(spans)
        )
        for span in spans:
            kinds = {arrangement.kind_of(name, UNIT) for name in span.members}
            assert span.kind in kinds
            assert kinds <= {span.kind} or not {"impulse", "axle-counter"} & (kinds - {span.kind})
            assert span.kind not in NEED_INSULATION or not any(
                UNIT.heads[h].jointless for h in (span.west, span.east)
            )
            assert len(span.members) == 1 or UNIT.sections[span.members[0]].east in failed
