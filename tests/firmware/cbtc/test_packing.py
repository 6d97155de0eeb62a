"""Records as JSON lists."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.line import Lie
from lineside_firmware.cbtc.messages import Mode, Order, Report, UnitId
from lineside_firmware.cbtc.packing import OptionalTail, OwnLine, as_characters, own_line_of, pack, unpack
from lineside_firmware.runtime.stored_forms import StateError


@dataclass
class Inner:
    count: int
    extra: Annotated[int, OptionalTail()] = 0
    flag: bool = False


class Outer(NamedTuple):
    inner: Inner | None
    by_number: dict[int, Inner]
    by_name: dict[str, Inner]
    plain: dict[int, float]
    items: Sequence[tuple[bytes, UnitId]]
    lies: Annotated[tuple[Lie, ...], as_characters(Lie)]


class Single(NamedTuple):
    names: list[str]


class Headed(NamedTuple):
    heading: Annotated[str, OwnLine()]
    number: int


@pytest.mark.parametrize(
    ("record", "data"),
    [
        (Inner(1), b"[1]"),
        (Inner(1, 2), b"[1,2,false]"),
        (Single(["a"]), b'["a"]'),
        (Headed("kept 1 []", 5), b"kept 1 []\n[5]"),
        (Outer(None, {}, {}, {}, (), ()), b'[null,[],{},[],[],""]'),
        (
            Outer(Inner(1), {2: Inner(3)}, {"a": Inner(4)}, {5: 0.5}, ((b"\xff", UnitId.B),), (Lie.REVERSE,)),
            b'[[1],[[2,[3]]],{"a":[4]},[[5,0.5]],[["ff",2]],"r"]',
        ),
        (Report(mode=Mode.ATPM), b"[0,0,255,0,0,0,1,3,0,null,255,0,false,false,false,false]"),
        (Order(unattended=9, stand_down=7), b"[255,0,0,9,7]"),
    ],
)
def test_a_record_goes_as_a_list_of_its_fields_and_comes_back_the_same(record, data):
    assert (pack(record), unpack(type(record), data)) == (data, record)


def test_the_own_line_can_be_read_alone():
    assert own_line_of(pack(Headed("kept", 5))) == "kept"


def test_a_type_that_cannot_be_sent_is_named():
    class Unsendable(NamedTuple):
        numbers: set[int]

    with pytest.raises(TypeError, match=r"set\[int\] cannot be sent"):
        pack(Unsendable({1}))


inners = st.builds(Inner, st.integers()) | st.builds(Inner, st.integers(), st.integers(1), st.booleans())


@given(
    st.builds(
        Outer,
        st.none() | inners,
        st.dictionaries(st.integers(), inners, max_size=3),
        st.dictionaries(st.text(), inners, max_size=3),
        st.dictionaries(st.integers(), st.floats(allow_nan=False), max_size=3),
        st.lists(st.tuples(st.binary(), st.sampled_from(UnitId)), max_size=3).map(tuple),
        st.lists(st.sampled_from(Lie)).map(tuple),
    ),
    st.data(),
)
def test_any_record_comes_back_and_damage_raises_nothing_but_a_state_error(record, data):
    packed = pack(record)
    assert unpack(Outer, packed) == record
    at = data.draw(st.integers(0, len(packed) - 1))
    damaged = (
        packed[:at]
        + data.draw(st.binary(max_size=2) | st.sampled_from([b"0", b"[", b'"']))
        + packed[at + 1 :]
    )
    with suppress(StateError):
        assert isinstance(unpack(Outer, damaged), Outer)


@pytest.mark.parametrize(
    "data", [b"", b"\xff\n[5]", b"kept\n5", b'kept\n["5"]', b"kept\n[5,6]", b"\n" + b"[" * 9999]
)
def test_bytes_that_are_not_the_record_are_refused(data):
    with pytest.raises(StateError):
        unpack(Headed, data)
