"""The train's copy of the line, and its download."""

from base64 import b64encode

import pytest

from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.messages import Chunk
from lineside_firmware.runtime.state import restore_state, save_state
from testkit.cbtc.carborne_bench import HILL, LINE

pytestmark = pytest.mark.proves("CB-4")
KEPT = "line 1 " + b64encode(HILL.packed).decode()


class Store:
    def __init__(self, kept=""):
        self.kept, self.writes = kept, 0

    def keep(self, text):
        self.kept, self.writes = text, self.writes + 1


def chunk(offset, until=None, line=HILL):
    return Chunk(line.fingerprint, len(line.packed), offset, line.packed[offset:until])


def test_a_train_begins_with_its_board_files_line_and_no_download():
    database = Database(LINE, Store())
    assert (database.graph, database.fingerprint) == (LINE.graph, LINE.fingerprint)
    assert (database.packed, database.downloaded, database.waiting) == (LINE.packed, b"", b"")


def test_a_download_takes_each_chunk_once_and_in_order():
    database, sizes = Database(LINE, Store()), []
    for offset in (100, 0, 0, 200, 100):
        database.take(chunk(offset, offset + 100))
        sizes.append(len(database.downloaded))
    assert sizes == [0, 100, 100, 100, 200]


def test_a_line_is_kept_with_its_last_byte_but_not_used_until_it_is_installed():
    database = Database(LINE, store := Store())
    database.take(chunk(0, -1))
    assert (database.waiting, store.kept) == (b"", "")
    database.take(chunk(len(HILL.packed) - 1))
    assert (database.waiting, store.kept, database.downloaded) == (HILL.packed, KEPT, b"")
    assert database.fingerprint == LINE.fingerprint
    database.install()
    assert (database.fingerprint, database.packed, database.waiting) == (HILL.fingerprint, HILL.packed, b"")
    assert database.graph.line.gradient == HILL.gradient


def test_a_download_begins_again_when_the_ground_offers_another_line():
    database = Database(LINE, Store())
    database.take(Chunk(5, 999, 0, b"another line"))
    database.take(chunk(0, 100))
    assert database.downloaded == HILL.packed[:100]


def test_a_whole_line_under_another_fingerprint_is_thrown_away():
    database = Database(LINE, Store())
    database.take(chunk(0)._replace(line=5))
    assert (database.waiting, database.downloaded) == (b"", b"")


def test_it_downloads_neither_its_own_line_nor_any_while_one_waits():
    database = Database(LINE, Store())
    database.take(chunk(0, 100, LINE))
    assert database.downloaded == b""
    database.offer(HILL.packed)
    database.take(chunk(0, 100))
    assert database.downloaded == b""


def test_an_offer_is_written_once_and_only_if_it_is_new_and_sound():
    database = Database(LINE, store := Store())
    for packed in (LINE.packed, b"not a line", HILL.packed, HILL.packed):
        database.offer(packed)
    assert (store.kept, store.writes) == (KEPT, 1)


@pytest.mark.parametrize(
    ("kept", "line"), [(KEPT, HILL), (KEPT[:20] + "!" + KEPT[20:], LINE), (KEPT[7:], LINE)], ids=range(3)
)
def test_a_kept_line_comes_before_the_board_files_unless_it_is_damaged_or_unlabelled(kept, line):
    database = Database(LINE, Store(kept))
    assert (database.fingerprint, database.waiting) == (line.fingerprint, b"")


@pytest.mark.parametrize("line", [LINE, HILL])
def test_a_checkpoint_brings_back_the_line_that_was_in_use(line):
    restored = Database(LINE, Store())
    restore_state(restored, save_state(Database(line, Store())))
    assert (restored.fingerprint, restored.graph.line.gradient) == (line.fingerprint, line.gradient)
    assert (restored.graph is LINE.graph) == (line is LINE)
