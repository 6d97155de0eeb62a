from itertools import accumulate
from unittest.mock import Mock

from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.blocks import Debounce, Terminal, Window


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
