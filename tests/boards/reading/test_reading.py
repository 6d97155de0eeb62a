import codecs
from decimal import Decimal

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lineside_boards.reading import InputError, read_table, read_toml
from lineside_boards.reading.text import MIB, read_text

COLUMNS = ("t_ms", "signal", "value")
reuses_one_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "input"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def rows(path):
    return [
        (row.number("t_ms"), row.cells["signal"], row.number("value")) for row in read_table(path, COLUMNS)
    ]


@reuses_one_file
@given(
    data=st.lists(
        st.tuples(st.integers(0, 10**7), st.sampled_from(["vía", "señal"]), st.decimals(-99, 99, places=2))
    ),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]),
    separator=st.sampled_from([",", ";", "\t"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from([[], ["Ensayo de vía; día 3, tarde", ""], ["sep=;"]]),
    case=st.sampled_from([str.upper, str.lower, str.title]),
    cell=st.sampled_from(["{}", " {} ", '"{}"']),
)
def test_a_table_reads_the_same_however_it_was_saved(
    saved, data, encoding, separator, line_end, title, case, cell
):
    mark = "," if separator == ";" else "."
    table = [map(case, COLUMNS), *([str(t), name, str(value).replace(".", mark)] for t, name, value in data)]
    lines = [separator.join(map(cell.format, cells)) for cells in table]
    text = line_end.join([*title, *lines[:2], separator * 2, "", *lines[2:], ""])
    assert rows(saved(text.encode(encoding))) == data


def test_columns_may_be_in_any_order_with_empty_ones_beside_them(saved):
    assert rows(saved(";Value;T ms;Signal;\n;1,5;2;x;\n")) == [(2, "x", Decimal("1.5"))]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (codecs.BOM_UTF8 + b" \r\n", "is empty"),
        (b"PK\x03\x04....", "save it as CSV"),
        (b"RIFF\x01\x02\x03\x04WAVE", "not a text file"),
        ("t_ms".encode("utf-16")[:-1], "cut short"),
        ("0,x,1\n", "has no header"),
        ("t_ms,signal\n", "line 1: the header lacks value"),
        (
            "\nt_ms,signal,valeu\n",
            "line 2: the header lacks value: unknown column 'valeu'; did you mean 'value'?",
        ),
        ("t_ms,signal,value,value\n", "appears twice"),
        ("t_ms,signal,value\n1,x,2,5\n", "line 2: '5' is under none of t_ms, signal, value; with decimal"),
        ("t_ms,signal,value,notes\n1,x,2,5\n", "with decimal commas"),
        ("t_ms,signal,value\n1,x\n", "value is ''"),
        ("t_ms,signal,value\n1,x,nan\n", "a finite number"),
        ("t_ms,signal,value\ninf,x,1\n", "a finite number"),
        ("t_ms,signal,value\n1_000,x,1\n", "a finite number"),
        ("t_ms;signal;value\n1.500;x;1\n", "ambiguous: write 1500 for thousands, or 1.5000 for decimals"),
        ('t_ms,signal,value\n"1,500",x,1\n', "ambiguous"),
        ("t_ms,signal,value\n1.500,x,0.125\n", "ambiguous"),
        ("t_ms;signal;value\n1,500;x;0.125\n", "ambiguous"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(InputError) as refused:
        rows(saved(content))
    assert cause in str(refused.value)


@pytest.mark.parametrize("text", ["1.234,5", "1,234.5", "1 234,5", "1\u00a0234.5", "1234,5", "1,2345e3"])
def test_thousands_separators_are_read_where_they_can_mean_nothing_else(saved, text):
    assert rows(saved(f"t_ms;signal;value\n1.000.000;x;{text}\n")) == [(10**6, "x", Decimal("1234.5"))]


def test_a_column_of_remarks_is_passed_over(saved):
    assert rows(saved("t_ms,signal,value,Remarks\n,,,Start\n1,x,2,first try\n")) == [(1, "x", 2)]


def test_a_file_over_the_limit_is_refused(saved):
    assert len(read_text(saved(b"x" * MIB), MIB)) == MIB
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_text(saved(b"x" * (MIB + 1)), MIB)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("a = 1", "format is missing"),
        ("Format = 1", "found 'Format'"),
        ("format = 2", "it needs a newer Lineside"),
        ("format = true", "format is true"),
        ("format = 1\nlimit = 2,5", "line 2: .* write decimals with a point"),
        ("format = 1\npin = GPIO4", "put text in quotes"),
        ("format = 1\npin = \u201cGPIO4\u201d", "straight quotes"),
        ("format = 1\non = True", "lower case"),
        ('format = 1\npin = "GP', "cut short"),
        ("format = 1\na = " + "[" * 5000, "not valid TOML"),
        ("format = 1\na = " + "9" * 5000, "not valid TOML"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_toml_is_refused_with_its_cause(saved, content, cause):
    with pytest.raises(InputError, match=cause):
        read_toml(saved(content), 1)


@reuses_one_file
@given(st.binary(max_size=60) | st.text(',;"\n\t.-1e=[]tx', max_size=40).map(str.encode), st.booleans())
def test_any_bytes_give_data_or_an_input_error(saved, junk, is_table):
    try:
        data = (
            rows(saved(b"t_ms,signal,value\n" + junk))
            if is_table
            else read_toml(saved(b"format=1\n" + junk), 1)
        )
    except InputError as error:
        data = str(error)
        assert data.isprintable()
    assert isinstance(data, list | dict | str)
