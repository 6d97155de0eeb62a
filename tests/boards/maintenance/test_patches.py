"""An update sends only the files that differ, and the board ends up with the very bundle that was signed."""

import lzma
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.boot import bundle
from lineside_boards.boot.slots import Slots
from lineside_boards.maintenance import patches
from lineside_tools.bench import changing
from testkit.failing_disks import FILLER, whole
from testkit.maintenance.board_processes import ECHO
from testkit.maintenance.in_process_board import Direct, running

FILES = st.dictionaries(st.sampled_from(["a.py", "b.py", "p/a.py", "p/q/c"]), st.binary(max_size=3))


@pytest.fixture
def board(home, site):
    (board := Direct(home, site.key)).flash(site.stub("1", files=FILLER))
    return board


def flash(board, site, data):
    """Return the size of each thing that was sent, and how far each had got at its start."""
    sizes, positions = [], []
    changing.flash(board.tester, site.key, data, positions.append, sending=sizes.append)
    slots = Slots(board.home)
    assert slots.bundle(slots.state().current) == data
    return sizes, positions[0]


@settings(max_examples=40)
@given(FILES, FILES)
def test_a_patch_gives_the_new_bundle_from_any_old_one(old, new):
    about = {"type": "t", "version": "1", "python": "", "requires": [], "requires_for_devices": []}
    head = bundle.read_head(data := bundle.assemble(about, new, bytes))
    assert patches.apply(patches.make(new, patches.digests(old)), old, head) == data


@settings(max_examples=40)
@given(st.data())
def test_a_damaged_patch_gives_that_bundle_or_none(site, data):
    old, new = bundle.read_files(site.stub("1")), site.stub("2")
    good = patches.make(bundle.read_files(new), patches.digests(old))
    at = data.draw(st.integers(0, len(good)))
    bad = good[:at] + data.draw(st.binary(max_size=3)) + good[at + data.draw(st.integers(0, 3)) :]
    assert patches.apply(bad, old, bundle.read_head(new)) in (new, None)


def test_only_what_differs_is_sent(board, site):
    (size,), _ = flash(board, site, data := site.stub("2", files=FILLER))
    assert size < len(data) / 10
    assert running(board.home) == whole("2", ECHO)


def test_a_patch_resumes(board, site):
    data = site.stub("2", files=FILLER)
    patch = patches.make(bundle.read_files(data), patches.digests(board.service.parts.running_files()))
    board.home.incoming.write_bytes(patch[:100])
    assert flash(board, site, data) == ([len(patch)], 100)


def test_a_bundle_that_another_xz_packed_is_sent_whole_after_its_patch(board, site):
    head = bundle.read_head(usual := site.stub("2", files=FILLER))
    archive = lzma.compress(lzma.decompress(usual[len(head.text) :]), preset=0)
    sizes, _ = flash(board, site, data := bundle.seal(head.manifest._asdict(), archive, site.sign))
    assert sizes[1:] == [len(data)]


def test_a_bundle_with_little_in_common_and_a_damaged_slot_each_get_no_patch(board, site):
    data = site.stub("2", files={"filler": random.Random(2).randbytes(9000)})
    assert flash(board, site, data)[0] == [len(data)]
    for slot in "ab":
        (board.home.folder / f"slot-{slot}.bundle").write_bytes(b"rot")
    assert flash(Direct(board.home, site.key), site, data)[0] == [len(data)]
