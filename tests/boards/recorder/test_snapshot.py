import json
import threading
from collections import deque
from dataclasses import dataclass
from functools import partial

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.recorder.snapshot import capture, restore
from lineside_firmware.runtime.stored_forms import StateError
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_hal.ports import CanFrame, Frame

PACKAGES = ["lineside_firmware", "lineside_hal.ports"]
HASHABLE = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(),
    st.floats(allow_nan=False),
    st.text(),
    st.binary(),
    st.sampled_from([*Alarm, CanFrame(5, b"ab"), Frame(b"c", 9)]),
)
DATA = st.recursive(
    HASHABLE,
    lambda inner: st.one_of(
        st.lists(inner),
        st.lists(inner).map(tuple),
        st.lists(inner).map(lambda items: deque(items, 4)),
        st.sets(HASHABLE),
        st.frozensets(HASHABLE),
        st.dictionaries(HASHABLE, inner),
    ),
    max_leaves=12,
)


def copied(item, fresh=None, outside=(), packages=PACKAGES):
    data = json.loads(json.dumps(capture(item, dict(outside), packages, lambda: None)))
    return restore(data, fresh, dict(outside), packages)


@given(DATA, DATA)
def test_data_comes_back_equal_whatever_it_is_laid_over(item, fresh):
    before = repr(fresh)
    copy = copied(item, fresh)
    assert (copy, type(copy), repr(fresh)) == (item, type(item), before)


@dataclass
class Counter:
    port: object

    def __post_init__(self):
        seen = []
        self.shared, self.note = seen, lambda item: seen.append(item)
        self.later = partial(self.add, 5)

    def add(self, item):
        self.note(item)


def test_closures_methods_and_shared_objects_keep_their_ties(mocker):
    Counter.__module__ = "testkit"
    mocker.patch("testkit.Counter", Counter, create=True)
    port = object()
    (old := Counter(port)).later()
    new = copied(old, Counter(None), {"port": port}, ["testkit"])
    new.later()
    assert (new.shared, old.shared, new.port) == ([5, 5], [5], port)


def test_what_cannot_be_copied_is_named():
    with pytest.raises(StateError, match="key holds a lock"):
        capture({"key": threading.Lock()}, {}, PACKAGES, lambda: None)


def test_it_gives_up_when_its_time_is_spent(mocker):
    with pytest.raises(StateError, match="too much"):
        capture([[] for _ in range(1000)], {}, PACKAGES, mocker.Mock(side_effect=StateError("too much")))


@pytest.mark.parametrize(
    "data",
    [
        ["object", "subprocess:Popen", {}],
        ["enum", "os:system", "true"],
        ["object", "lineside_firmware.runtime.events:partial", {}],
        ["object", "lineside_hal.image:Image", {}],
        ["method", ["items", "builtins:list", [], None], "clear"],
        ["method", ["object", "lineside_firmware.blocks.timers:Deadline", {}], "__init__"],
        ["function", {}],
    ],
)
def test_a_log_can_name_nothing_but_the_firmwares_own_classes(data):
    with pytest.raises(StateError):
        restore(data, None, {}, PACKAGES)
