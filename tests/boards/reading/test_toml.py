"""TOML's limits apply before it is parsed, and a choice may be in any letter case."""

import tomllib
from typing import Literal

import pytest
import tomli_w
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.reading import InputError, read_toml, validate
from lineside_boards.reading.toml import parse_setting, parse_toml
from lineside_boards.warning import warnings_to
from lineside_firmware.runtime import Params
from testkit.paths import ROOT


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a" + ".a" * 30_000 + " = 1", "line 2: .* a key has more than 32 parts"),
        ("[a" + ' . "a"' * 32 + "]", "more than 32 parts"),
        ("[[a" + ".'#'" * 32 + "]]", "more than 32 parts"),
        ('b = """\n\\""""\nc = {a' + ".1" * 32 + " = 1}", "line 4: .* more than 32 parts"),
        ("a = " + "{a = " * 33 + "1" + "}" * 33, "nested more than 32 deep"),
        ("a = " + "[" * 33 + "]" * 33, "nested more than 32 deep"),
        ("a = 0x" + "f" * 6000, "a number has more than 100 digits"),
        ("a = [-1" + "_0" * 200 + "]", "a number has more than 100 digits"),
        ("".join(f"k{n}{'.a' * 30} = 1\n" for n in range(2000)), "more tables and lists than the limit"),
        ("[[a]]\n" * 50_001, "more tables and lists than the limit"),
    ],
    ids=lambda value: value[:24],
)
def test_what_would_exhaust_the_parser_never_reaches_it(mocker, text, cause):
    parser = mocker.spy(tomllib, "loads")
    with pytest.raises(InputError, match=cause):
        parse_toml(f"format = 1\n{text}", 1)
    parser.assert_not_called()


@given(
    st.lists(st.sampled_from(['"', "'", "\\", "#", "\n", ".a" * 40, "[" * 40, "9" * 200]), max_size=8),
    st.booleans(),
)
def test_texts_and_comments_may_hold_anything(pieces, has_lines):
    text = "".join(pieces)
    written = tomli_w.dumps({"format": 1, "a": text, "b": [text]}, multiline_strings=has_lines)
    written += f"# {text!r}\nc = '''{text.replace(chr(39), '')}'''\n"
    assert parse_toml(written, 1)["a"] == text
    with pytest.raises(InputError, match="more than 32 parts"):
        parse_toml(f"{written}d{'.d' * 32} = 1", 1)


def test_a_setting_has_the_same_limits():
    with pytest.raises(InputError, match="more than 32 parts"):
        parse_setting("a" + ".a" * 5000 + "=1")
    assert parse_setting("a=0x" + "f" * 5000) == (("a",), "0x" + "f" * 5000)


def test_a_setting_from_an_ascii_locale_is_utf_8():
    assert parse_setting("a=Peñalba".encode().decode("ascii", "surrogateescape")) == (("a",), "Peñalba")


@pytest.mark.parametrize(
    ("line", "is_doubtful"),
    [
        ("at_m = 1.100", True),
        ("a = [{ to_m = 12.345 }]", True),
        ("duration_s = 3.600", True),
        ("at_m = 1.1", False),
        ("at_m = 1100.000", False),
        ("km = 41.500", False),
        ("frequency = 448.550", False),
        ("gain = 1.234", False),
        ("a = 'at_m = 1.100'  # at_m = 1.100", False),
    ],
)
def test_a_point_that_may_be_between_thousands_gets_a_warning(tmp_path, line, is_doubtful):
    (path := tmp_path / "f.toml").write_text(f"format = 1\n{line}\n")
    with warnings_to((warned := []).append):
        read_toml(path, 1)
    assert [text.startswith(f"{path}: line 2: ") for text in warned] == [True] * is_doubtful


def test_no_shipped_file_gets_that_warning():
    shipped = [path for layer in ("boards", "hil") for path in (ROOT / layer).rglob("*.toml")]
    with warnings_to((warned := []).append):
        for path in shipped:
            read_toml(path, 1)
    assert (len(shipped) > 80, warned) == (True, [])


class Entry(Params):
    cable: Literal["loaded", "unloaded"] | None = None
    tone: int | Literal["AM", "none"] = 0


class File(Params):
    entry: list[Entry]
    states: dict[str, Literal["clear", "occupied"]]
    name: str


def test_a_choice_may_be_in_any_case_and_other_text_is_left_alone():
    data = {"entry": [{}, {"cable": "LOADED", "tone": "am"}], "states": {"A": "Clear"}, "name": "LOADED"}
    assert validate(File, data) == File(
        entry=[Entry(), Entry(cable="loaded", tone="AM")], states={"A": "clear"}, name="LOADED"
    )
    assert data["entry"][1]["cable"] == "LOADED"
    with pytest.raises(InputError, match=r"^entry\[1\].cable: unknown value 'LODED'; did you mean 'loaded'"):
        validate(File, data | {"entry": [{"cable": "LODED"}]})
