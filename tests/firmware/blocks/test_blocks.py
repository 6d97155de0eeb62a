from itertools import accumulate
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.blocks import Deadline, Debounce, Terminal, TwoOutOfTwo, Window


@given(st.lists(st.booleans(), max_size=60), st.integers(0, 5), st.integers(0, 5))
def test_debounce_changes_exactly_when_the_input_has_held(samples, on, off):
    debounce, expected = Debounce(Mock(), on, off), False
    for now, value in enumerate(samples):
        hold = on if value else off
        if now >= hold and set(samples[now - hold : now + 1]) == {value}:
            expected = value
        assert debounce(value, now) == expected


def test_debounce_asks_for_a_cycle_at_its_deadline():
    wake_at = Mock()
    Debounce(wake_at, 30)(True, 100)
    wake_at.assert_called_once_with(130)


def test_debounce_falls_at_once_unless_it_is_given_a_time():
    debounce = Debounce(Mock(), 0)
    assert [debounce(True, 100), debounce(False, 100)] == [True, False]


def test_a_deadline_that_was_never_set_has_passed():
    assert Deadline(Mock()).passed(0)


def test_a_deadline_asks_for_its_cycle_in_every_step_until_it_has_passed():
    wakes = []
    deadline = Deadline(wakes.append)
    deadline.set(130)
    assert wakes == [130]
    assert [deadline.passed(now) for now in (100, 129, 130, 131)] == [False, False, True, True]
    assert wakes == [130] * 3


@pytest.mark.proves("TD-2")
def test_a_vote_has_no_grace_unless_it_is_given_one():
    vote = TwoOutOfTwo(Mock(), "safe")
    assert [vote("x", "x", 100), vote("x", "y", 100)] == ["x", "safe"]


@pytest.mark.proves("TD-2")
def test_a_vote_asks_for_a_cycle_at_the_end_of_its_grace():
    wakes = []
    vote = TwoOutOfTwo(wakes.append, "safe", 30)
    vote("x", "x", 0)
    assert [vote("x", "y", now) for now in (100, 129, 130)] == ["x", "x", "safe"]
    assert wakes == [130, 130]


@pytest.mark.proves("TD-2")
@pytest.mark.parametrize("ending", [("y", "y"), ("x", None)])
def test_discord_lasts_from_the_first_difference_until_the_channels_agree_or_one_is_silent(ending):
    vote = TwoOutOfTwo(Mock(), "safe")
    vote("x", "y", 100)
    vote("x", "z", 120)
    assert vote.discord_ns(150) == 50
    vote(*ending, 160)
    assert vote.discord_ns(170) == 0


def test_a_window_has_hysteresis_and_counts_a_missing_value_as_outside():
    window = Window(10, 20, hysteresis=1)
    values = [10, 9.9, 10.9, 11, 20, 20.1, 19.1, 19, None, 15]
    assert [int(window(value)) for value in values] == [0, 1, 1, 0, 0, 1, 1, 0, 1, 0]


def typed(*pieces):
    port = Mock(read=Mock(side_effect=pieces))
    terminal = Terminal(port)
    commands = [words for _ in pieces for words in terminal.commands()]
    return commands, b"".join(call.args[0] for call in port.write.call_args_list)


def test_a_terminal_takes_any_line_end_case_and_backspace():
    assert typed(b"Stat", b"x\x7fus\r\n", b" a  B\n\r\x1b[A\r") == ([["status"], ["a", "b"], ["?[a"]], b"")


def test_an_endless_line_is_refused_whole():
    commands, printed = typed(*[b"x" * 50] * 100, b" status\rlevels\r")
    assert commands == [["levels"]]
    assert b"at most 80" in printed


@given(st.binary(max_size=300), st.lists(st.integers(0, 40), max_size=10))
def test_a_terminal_reads_the_same_however_the_bytes_arrive(data, sizes):
    cuts = [0, *accumulate(sizes), None]
    assert typed(*(data[cuts[i] : cuts[i + 1]] for i in range(len(cuts) - 1))) == typed(data)
