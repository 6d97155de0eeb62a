import json
from collections import deque
from dataclasses import dataclass, field
from enum import Enum
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.blocks import Debounce, TwoOutOfTwo
from lineside_firmware.runtime import Kept, Part, Scratch, StoredAs
from lineside_firmware.runtime.state import restore_state, save_state, state_layout
from lineside_firmware.runtime.stored_forms import StateError, form_of, load_as


class Side(Enum):
    LEFT = "l"
    RIGHT = "r"


class Place(NamedTuple):
    track: int
    side: Side | None = None


@dataclass
class Train:
    place: Place
    stops: list[str] = field(default_factory=list)


@dataclass
class Works:
    crew: bytes


TYPES = [
    int | None,
    str | bool,
    Literal["a", "b"] | None,
    bytes,
    Side,
    Place,
    Train | Works | None,
    tuple[Side, int],
    tuple[Place, ...],
    list[bytes | None],
    set[Side],
    frozenset[tuple[int, str]],
    deque[int],
    dict[str, Train],
    dict[Place, list[int]],
]


@pytest.fixture(autouse=True)
def forms_made_afresh():
    """Or `make mutate` would test the forms that the unchanged code made."""
    form_of.cache_clear()


def through_json(saved):
    return json.loads(json.dumps(saved))


@given(st.data())
def test_a_value_comes_back_equal_and_of_its_own_type(data):
    hint = data.draw(st.sampled_from(TYPES))
    value = data.draw(st.from_type(hint))
    back = load_as(hint, through_json(form_of(hint).save(value)))
    assert (back, type(back)) == (value, type(value))


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.sampled_from(["l", "a", "0f", "zz"]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["track", "place", "x"]), inner)
    ),
    max_leaves=6,
)


@given(st.sampled_from(TYPES), JSON)
def test_whatever_is_stored_either_loads_or_is_refused(hint, saved):
    try:
        value = load_as(hint, saved)
    except StateError:
        return
    assert load_as(hint, through_json(form_of(hint).save(value))) == value


def test_numbers_and_arrays_come_back_exactly():
    assert [type(load_as(float, each)) for each in (0, 0.0)] == [int, float]
    assert load_as(complex, through_json(form_of(complex).save(1 - 2j))) == 1 - 2j
    array = np.arange(6, dtype=np.complex64).reshape(2, 3)
    back = load_as(np.ndarray, through_json(form_of(np.ndarray).save(array)))
    assert (back.dtype, back.tolist(), back.flags.writeable) == (array.dtype, array.tolist(), True)


def test_a_record_is_stored_by_name_and_may_be_read_from_a_list():
    train = Train(Place(3, Side.LEFT), ["a"])
    assert form_of(Train).save(train) == {"place": {"track": 3, "side": "l"}, "stops": ["a"]}
    assert load_as(Train, [[3, "l"], ["a"]]) == train
    assert load_as(Train, [[3]]) == Train(Place(3))


@pytest.mark.parametrize(
    ("hint", "saved", "cause"),
    [
        (Place, [], "track"),
        (Place, [3, "l", 0], "longer"),
        (Place, {"track": 3, "end": 1}, "^there is no field end$"),
        (Place, ["3"], "^found '3'; allowed: int$"),
        (Place, [3, "x"], "'x' is not a valid Side"),
        (Place, "ab", "^found 'ab'; allowed: a list$"),
        (tuple[int, int], [1], "shorter"),
        (int | None, "3", "^found '3'; allowed: int$"),
        (Train | Works, None, "allowed: a list"),
    ],
)
def test_what_does_not_fit_is_refused(hint, saved, cause):
    with pytest.raises(StateError, match=cause):
        load_as(hint, saved)


def test_a_record_in_a_union_is_known_by_its_fields():
    class Track(NamedTuple):
        track: int

    assert [type(load_as(Place | Track, each)) for each in ({"track": 1}, {"track": 1, "side": None})] == [
        Track,
        Place,
    ]
    assert load_as(Works | Train, {"place": [1]}) == load_as(Works | Train, [[1]]) == Train(Place(1))


def test_the_stored_form_and_the_layout_of_each_container():
    hint = tuple[dict[str, bytes | None], dict[Side, list[int | str]]]
    assert form_of(hint).save(({"a": b"1"}, {Side.LEFT: [1]})) == [{"a": "31"}, [["l", [1]]]]
    assert form_of(hint).layout == {
        "tuple of": [
            {"map of": ["str", {"one of": ["bytes", "null"]}]},
            {"map of": [["l", "r"], {"list of": {"one of": ["int", "str"]}}]},
        ]
    }
    with pytest.raises(ValueError, match="longer"):
        form_of(tuple[int]).save((1, 2))


@pytest.mark.parametrize("hint", [Any, list, object, Side | str, bytes | str, list[Any]])
def test_a_type_with_no_clear_stored_form_is_refused(hint):
    with pytest.raises(TypeError, match="StoredAs"):
        form_of(hint)


class Crossing(Part):
    _count: Annotated[int, Kept("trains")]
    _recent: Annotated[deque[int], Kept("recent")]
    _limit: Annotated[range, StoredAs(len, range, "int"), Kept("limit")]
    _cache: Annotated[int, Scratch()]
    _lamps: Annotated[list[Debounce], Kept("lamps")]
    _arms: Annotated[dict[Side, Debounce], Kept("arms")]
    _vote: Annotated[TwoOutOfTwo[Side] | None, Kept("vote")]
    _waiting: Annotated[dict[str, Debounce], Kept("waiting", make=lambda self, name: self.timer(len(name)))]
    _later: Annotated[int, Kept("later")]

    def __init__(self, lamps=1):
        self.wakes, self.calls = [], []
        self._count, self._recent, self._limit, self._cache = 0, deque(maxlen=2), range(0), 0
        self._lamps = [self.timer(5) for _ in range(lamps)]
        self._arms = {Side.LEFT: self.timer(7)}
        self._vote = TwoOutOfTwo(self.wakes.append, Side.LEFT)
        self._waiting = {"gone": self.timer(1)}

    def timer(self, on_ns):
        return Debounce(self.wakes.append, on_ns)

    def before_restore(self, saved):
        self.calls.append(("before", self._count))

    def after_restore(self):
        self.calls.append(("after", self._count))


def busy_crossing():
    crossing = Crossing()
    crossing._count, crossing._limit, crossing._cache = 4, range(3), 9
    crossing._recent += [1, 2]
    crossing._waiting = {"abc": crossing.timer(3)}
    for timer in (*crossing._lamps, *crossing._arms.values(), *crossing._waiting.values()):
        timer(True, 100)
    crossing._vote(Side.RIGHT, Side.RIGHT, 100)
    return crossing


SAVED = {
    "trains": 4,
    "recent": [1, 2],
    "limit": 3,
    "lamps": [{"value": False, "due": 105}],
    "arms": [["l", {"value": False, "due": 107}]],
    "vote": {"value": "r", "differed_at": None},
    "waiting": {"abc": {"value": False, "due": 103}},
}


def test_a_state_holds_declared_names_and_no_class_or_attribute():
    assert save_state(busy_crossing()) == SAVED


def test_a_restored_part_goes_on_where_the_other_stopped():
    restore_state(crossing := Crossing(), through_json(SAVED))
    assert save_state(crossing) == SAVED
    assert (crossing._recent.maxlen, crossing._cache, crossing._vote.value) == (2, 0, Side.RIGHT)
    assert crossing.calls == [("before", 0), ("after", 4)]
    assert [crossing._waiting["abc"](True, now) for now in (102, 103)] == [False, True]
    assert crossing.wakes == [103]


def test_a_field_that_is_new_keeps_its_first_value_and_one_that_is_gone_is_passed_over():
    restore_state(crossing := Crossing(), {"trains": 2, "bells": 1})
    assert save_state(crossing) == save_state(Crossing()) | {"trains": 2}


def test_other_settings_may_give_more_parts_or_fewer():
    for lamps, expected in ((0, []), (2, [105, None])):
        restore_state(crossing := Crossing(lamps), SAVED)
        assert [each["due"] for each in save_state(crossing)["lamps"]] == expected


def test_an_error_names_the_field():
    with pytest.raises(StateError, match=r"^waiting: due: found 'soon'; allowed: int$"):
        restore_state(Crossing(), {"waiting": {"abc": {"due": "soon"}}})
    with pytest.raises(StateError, match=r"^lamps: found 3; allowed: named fields$"):
        restore_state(Crossing(), {"lamps": [3]})


def test_saving_can_be_given_up_between_parts(mocker):
    save_state(busy_crossing(), before_each_part := mocker.Mock())
    assert before_each_part.call_count == 5


def test_the_layout_shows_each_name_and_each_value_of_an_enum():
    layout = state_layout(Crossing)
    assert list(layout) == [*SAVED, "later"]
    assert layout["vote"] == {"value": ["l", "r"], "differed_at": {"one of": ["int", "null"]}}


def test_a_declaration_that_cannot_work_is_refused():
    class Twice(Part):
        _a: Annotated[int, Kept("a")]
        _b: Annotated[int, Kept("a")]

    class InASet(Part):
        _timers: Annotated[set[Debounce], Kept("timers")]

    for kind, cause in ((Twice, "two fields under one name"), (InASet, "a list of them or a dict")):
        with pytest.raises(TypeError, match=cause):
            state_layout(kind)
