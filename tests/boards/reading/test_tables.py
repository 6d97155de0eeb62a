"""The table reader loses no row, and guesses no number."""

import csv
import io
import re
import zipfile
from decimal import Decimal

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from lineside_boards.reading import Column, InputError, read_table
from lineside_boards.reading.tables import workbook
from lineside_boards.reading.text import MIB, text_lines
from lineside_boards.warning import warnings_to

COLUMNS = (Column("name", ["nombre", "emplazamiento"]), Column("height_m", ["altura"]))
reuses_one_file = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)


@pytest.fixture
def warned():
    with warnings_to((found := []).append):
        yield found


@pytest.fixture
def read(tmp_path):
    def rows(content, columns=COLUMNS, name="t.csv", **options):
        (path := tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return list(read_table(path, columns, **options))

    return rows


@pytest.fixture
def heights(read):
    return lambda content: {row.cells["name"]: row.number("height_m") for row in read(content)}


def book(*sheets, merged=(), hidden=()):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for number, rows in enumerate(sheets, 1):
        sheet = made.create_sheet(f"Hoja{number}")
        sheet.sheet_state = "hidden" if number in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    made.save(saved := io.BytesIO())
    return saved.getvalue()


def altered(data, old, new, part="xl/worksheets/sheet1.xml"):
    """A workbook as another program would write it."""
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(saved := io.BytesIO(), "w", 8) as copy:
        for name in source.namelist():
            text, count = re.subn(old, new, source.read(name)) if name == part else (source.read(name), 1)
            assert count
            copy.writestr(name, text)
    return saved.getvalue()


REMARKS = st.sampled_from(
    ['"', '""', '"abc', 'abc"', '"a" b', '" "', '"a""', "'", "ok", "", "Total"]
) | st.text('" ab', max_size=4)


@reuses_one_file
@given(
    remarks=st.lists(st.tuples(REMARKS, REMARKS), min_size=1, max_size=6),
    order=st.permutations(["name", "height_m", "notes", "more"]),
    separator=st.sampled_from(",;\t|"),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    is_ragged=st.booleans(),
    has_last_end=st.booleans(),
)
def test_every_row_is_returned_or_an_error_names_the_first_that_is_not(
    tmp_path, remarks, order, separator, line_end, is_ragged, has_last_end
):
    """The remarks are typed as they are, with no escaping."""
    rows = [
        {"name": f"site{line}", "height_m": str(line), "notes": notes, "more": more}
        for line, (notes, more) in enumerate(remarks, 2)
    ]
    lines = [separator.join(row[key] for key in order) for row in rows]
    lines = [separator.join(order), *(line.rstrip(separator * is_ragged) for line in lines)]
    (path := tmp_path / "t.csv").write_bytes((line_end.join(lines) + line_end * has_last_end).encode())
    expected = [(line, row["name"], row["height_m"]) for line, row in enumerate(rows, 2)]
    returned, refusal = [], None
    try:
        for row in read_table(path, COLUMNS):
            returned.append((row.line, row.cells["name"], row.cells["height_m"]))
    except InputError as error:
        refusal = str(error)
    if refusal is None:
        assert returned == expected
    else:
        line = int(re.match(r"line (\d+): ", refusal)[1])
        assert '"' in lines[line - 1]
        assert returned == expected[: len(returned)]
        assert len(returned) == line - 2


@settings(reuses_one_file, max_examples=60)
@given(
    remarks=st.lists(
        st.lists(st.sampled_from(['5" mast', "new, tall", "see; later", '"A"', ""]), max_size=3)
    ),
    separator=st.sampled_from(",;"),
)
def test_what_a_spreadsheet_quotes_properly_is_all_read(read, remarks, separator):
    rows = [["name", "notes", "height_m"], *([f"s{n}", "\n".join(each), n] for n, each in enumerate(remarks))]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows(rows)
    assert [row.number("height_m") for row in read(text.getvalue())] == list(range(len(remarks)))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ('a;1;"new\nb;2;\nc;3;\n', "line 2: a quotation mark"),
        ('a;1;new\nb;2;"\nc;3;"\nd;4;\n', "line 3: a quotation mark"),
        ('a;1;"two\nlines"\nb;2;"\nc;3;\n', "line 4: a quotation mark"),
        ('a;1;"new\n' + "b;2;\n" * 30_000, "line 2: a quotation mark"),
        ('a;1\n"""";2\n', "line 3: name is a ditto mark"),
        ("a;1\nb;\u201d\n", "line 3: height_m is a ditto mark"),
        ('a;1\n-"-;2\n', "line 3: name is a ditto mark"),
        ("a;1\nÍdem;2\n", "line 3: name is a ditto mark"),
        ("a;1;;7\n", "line 2: '7' is under none"),
        ("a;30 ft\n", "height_m is '30 ft'; allowed: a finite number, with no unit but m"),
        ("a;30 km\n", "with no unit but m"),
        ("a;30 m m\n", "with no unit but m"),
        ("a;1\n;ft\nb;2\n", "line 3: the unit of height_m is 'ft'"),
    ],
    ids=lambda value: value[:30],
)
def test_a_row_that_cannot_be_trusted_is_refused_by_its_line(heights, body, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        heights(f"name;height_m;notes\n{body}")


def test_a_quotation_mark_in_the_title_cannot_hide_the_first_of_two_joined_logs(heights):
    with pytest.raises(InputError, match="line 1: a quotation mark"):
        heights('"North\nname;height_m\na;1\n"South\nname;height_m\nb;2\n')
    assert heights('"North; draft\n2026"\nname;height_m\nb;2\n') == {"b": 2}


def test_rows_outside_the_table_do_not_vanish(heights, warned):
    with pytest.raises(InputError, match="line 1 looks like a row of the table, but is above its header"):
        heights("a;1\nname;height_m\nb;2\n")
    with pytest.raises(InputError, match="line 3: its cells are separated by ','"):
        heights("date;name;height_m\nx;a;1\nx,b,2\n")
    with pytest.raises(InputError, match="line 3: 'notes' is under none"):
        heights("name;height_m\na;1\nname;height_m;notes\nb;2;3\n")
    assert heights("Revision;2\n\ndate;name;height_m\nx;a;1\ndate;name;height_m\n10:0\nx;b;2") == {
        "a": 1,
        "b": 2,
    }
    assert heights("Revision;2\n\nname;height_m\na;1\n") == {"a": 1}
    assert [text.partition(": ")[2] for text in warned] == [
        "line 6: left out, with nothing under name, height_m",
        "line 1 looks like a row of the table, but is above its header, and is left out",
    ]


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize(
    ("doubtful", "other", "expected"),
    [
        ("17.020", "2,75", "17020"),
        ("17.020", "29.857,48 m", "17020"),
        ("17.020 m", "1.000.000", "17020"),
        ("17.020", "2.75", "17.02"),
        ("17.020", "0.125", "17.02"),
        ("17.020", "1234.500", "17.02"),
        ("17,020", "2.75", "17020"),
        ("17,020", "1,000,000", "17020"),
        ("-17,020", "2,75", "-17.02"),
        ("17.020", "18", None),
        ("17.020", "18.500", None),
        ("17,020", "18.500", None),
        ("17,020", "1 000", None),
    ],
)
def test_thousands_or_decimals_are_settled_by_the_column_or_refused(
    read, separator, doubtful, other, expected
):
    first, _ = read(f'name{separator}height_m\n"1,5"{separator}"{doubtful}"\nb{separator}"{other}"\n')
    if expected is None:
        with pytest.raises(InputError, match="ambiguous: write 17020 for thousands"):
            first.number("height_m")
    else:
        assert first.number("height_m") == Decimal(expected)


def test_a_column_with_both_marks_settles_nothing_but_a_range_can(read):
    first, *_ = read("name;height_m\na;1.800\nb;2,5\nc;2.5\n")
    with pytest.raises(InputError, match="ambiguous"):
        first.number("height_m", 0, 2000)
    assert (first.number("height_m", 200, 2000), first.number("height_m", 0, 50)) == (1800, Decimal("1.8"))


def test_a_column_that_scripts_write_goes_by_the_separator_and_says_so(read, warned):
    (row,) = read("name,height_m\na,12.500\n")
    assert row.number("height_m", scripted=True) == Decimal("12.5")
    assert "'.' before three digits is read as a decimal mark" in warned[0]
    with pytest.raises(InputError, match="ambiguous"):
        read("name;height_m\na;12.500\n")[0].number("height_m", scripted=True)


@pytest.mark.parametrize(
    ("text", "metres"),
    [
        ("name,height_m,arfcn\na,30,957\n", 30),
        ("name,height_m,notes\na,30,2 masts\n", 30),
        ("name;Altura;height_m\na;1;30\n", 30),
        ("name,height_m,notes,gain\na,30,957,2.5\n", 30),
        ("Emplazamiento;Altura\na;30 m\n", 30),
        ("Emplazamiento;Nombre;ALTURA [m]\nx;a;30m\n", 30),
        ("Nombre;Altura en metros\na;30\u00a0metros\n", 30),
        ("Nombre;Altura / m\na;30\n", 30),
        ('Nombre;"Altura\n(m)"\na;30\n', 30),
        ("Nombre;Altura\n;(m)\na;30\n", 30),
        ("Nombre;Altura\n-;cm\na;3000\n", 30),
        ("name;Height (ft)\na;100 ft\n", Decimal("30.48")),
        ("name;height_m\na;30\nTOTAL:;30\n;\n", 30),
        ("n;name;height_m\n1;a;30\nTotal general;;30\n", 30),
    ],
)
def test_ordinary_forms_are_read(heights, text, metres):
    assert heights(text) == {"a": metres}


def test_a_row_of_totals_is_left_out_and_that_is_said(heights, warned):
    assert heights("name;height_m\nTotana;2\nSubtotal;2\nb;1\nTOTAL LÍNEA;3\n") == {"Totana": 2, "b": 1}
    assert [text.partition(": ")[2] for text in warned] == [
        f"line {line} is a row of totals, and is left out" for line in (3, 5)
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Fecha;Hora;name;Alturra\n", "lacks height_m: unknown column 'Alturra'; did you mean 'altura'?"),
        (
            "Fecha;name;Altura (varas)\n",
            "if that is 'Altura (varas)', head it 'altura' and then only its unit: m,",
        ),
        ("Fecha;name;Cota\n", "None of its other headings is known: 'Fecha', 'Cota'. Allowed for height_m"),
        ("name,height_m,arfcn\na,30,5,\n", "with decimal commas"),
        ("name,height_m,notes\na,30,5 m\n", "with decimal commas"),
        ("name,height_m,notes\na,1,200.50\n", "'200.50' is under none"),
        ("name;Altura (cm);Altura\n", "'Altura' and 'Altura (cm)' could each be height_m"),
        ("name,height_m" + "," * 200_000, "line 1 is longer than the limit"),
        ("name,height_m" + "\n" * 4_000_001, "more lines than the limit"),
        ("name,height_m," + ",".join(f"c{n}" for n in range(1001)), "more than 1000 columns"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_header_blames_the_right_column(read, text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(text)


def test_the_limit_of_rows_applies_before_the_rest_is_read(read):
    with pytest.raises(InputError, match="line 5: there are more rows than the limit of 3"):
        read("name;height_m\n" + "a;1\n" * 4 + '"', max_rows=3)


PLACES = "Ávila Peñalba León Córdoba Málaga Túnel Vía Logroño Cádiz Mérida Sigüenza Écija Gijón Ourense"


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman"])
def test_each_of_excels_code_pages_gives_the_right_accents(heights, encoding):
    for name in [*PLACES.split(), "A CORUÑA", "Plaça d'Espanya", "Sant Llorenç", f"{PLACES} Alcalá Úbeda"]:
        with warnings_to((warned := []).append):
            assert list(heights(f"name;height_m\r{name};1\r".encode(encoding))) == [name]
        assert bool(warned) == (encoding != "cp1252" and not name.isascii())


@pytest.mark.parametrize(
    "name",
    ["L\u2019Hospitalet", "Madrid\u2013Ávila", "Nº 3", "São João", "¿Vía 2?", "25 mm² a 30 €", "5 dBµV"],
)
def test_windows_punctuation_is_not_taken_for_another_code_page(heights, warned, name):
    assert (list(heights(f"name;height_m\n{name};1\n".encode("cp1252"))), warned) == ([name], [])


def test_where_two_code_pages_both_make_sense_the_warning_gives_both(heights, warned):
    heights("name;height_m\nAlcalá;1\n".encode("cp850"))
    assert "where MS-DOS (code page 850) would give 'Alcalá'" in warned[0]


def test_a_file_in_two_encodings_is_refused_at_the_line(heights):
    with pytest.raises(InputError, match="line 3 is not UTF-8, though others are"):
        heights("name;height_m\nÁlava;1\n".encode() + "Peñalba;2\n".encode("cp1252"))


@given(st.lists(st.sampled_from(["a", "ñ", "\n", "\r\n", "\r", "\r\r\n"]), max_size=12), st.integers(0, 12))
def test_lines_do_not_depend_on_where_the_text_is_cut_into_pieces(tail, short):
    text = "x" * ((1 << 16) - short) + "".join(tail)
    lines = list(text_lines((text + "\x1a\0\0").encode(), "utf-8", MIB))
    assert lines == re.sub("\r+\n|\r", "\n", text).splitlines(keepends=True)


def test_a_workbooks_numbers_are_exact_and_its_texts_are_read_as_in_csv(heights, read):
    rows = [["Title"], [], ["Nombre", "Altura (m)"], ["Ávila", 17.025], [7, 0.1 + 0.2], ["b", " 30,5 m"]]
    assert heights(book(rows)) == {"Ávila": Decimal("17.025"), "7": Decimal("0.3"), "b": Decimal("30.5")}
    assert [row.line for row in read(book(rows))] == [4, 5, 6]
    with pytest.raises(InputError, match="ambiguous"):
        heights(book([["name", "height_m"], ["a", 2.5], ["b", "17.020"]]))


def test_a_workbook_that_understates_its_size_is_read_to_its_end(heights):
    data = book([["name", "height_m"], ["a", 1], ["b", 2]])
    assert heights(altered(data, b'ref="A1:B3"', b'ref="A1:B2"')) == {"a": 1, "b": 2}


def test_a_formula_gives_its_result_and_is_never_a_blank_for_want_of_one(heights, read):
    data = book([["name", "height_m"], ["a", 1], ["b", "=B2+1"]])
    with pytest.raises(InputError, match=r"height_m is '=B2\+1 \(not calculated"):
        heights(data)
    with pytest.raises(InputError, match="not calculated"):
        heights(zero := altered(data, rb"<v ?/>|<v></v>", b"<v>0</v>"))
    assert heights(altered(zero, b' fullCalcOnLoad="1"', b"", "xl/workbook.xml")) == {"a": 1, "b": 0}
    assert heights(altered(data, rb"<v ?/>|<v></v>", b"<v>2</v>")) == {"a": 1, "b": 2}
    assert read(altered(data, b'r="B3"', b'r="B3" t="str"'))[1].cells["height_m"] == ""


def test_a_merged_cell_belongs_to_each_of_its_rows(read):
    data = book([["name", "height_m"], ["a", 20], ["b"], ["c"], ["d"]], merged=["B2:B4"])
    assert [row.cells["height_m"] for row in read(data)] == ["20", "20", "20", ""]


def test_the_sheet_with_the_header_is_read_and_the_others_are_named(heights, warned):
    cover, table = [["Project"], ["name"]], [["name", "height_m"], ["a", 1]]
    assert heights(book(cover, table, [])) == {"a": 1}
    assert [text.partition(": ")[2] for text in warned] == ["the sheet 'Hoja2' is read, and 'Hoja1' is not"]
    with pytest.raises(InputError, match="the sheets 'Hoja1' and 'Hoja2' each have such a table"):
        heights(book(table, table))
    assert heights(book(table, [["name", "height_m"], ["old", 2]], hidden=[2])) == {"a": 1}


def test_a_workbook_is_measured_before_it_is_unpacked(read, monkeypatch):
    data = book([["name", "height_m"], ["a", 1]])
    with pytest.raises(InputError, match="one of its rows unpacks to over 1 MiB"):
        read(altered(data, b"</row>", b"<c/>" * 600_000 + b"</row>"))
    with pytest.raises(InputError, match="texts and styles unpack to over 4 MiB"):
        read(altered(data, b"<fonts", b" " * 4 * MIB + b"<fonts", "xl/styles.xml"))
    with pytest.raises(InputError, match="has more than 1048576 rows"):
        read(altered(data, b'<row r="2"', b'<row r="9999999999"'))
    monkeypatch.setattr(workbook, "MAX_SHEET_BYTES", 100)
    with pytest.raises(InputError, match="its sheets unpack to over"):
        read(data)


def zipped(*names):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        for name in names:
            archive.writestr(name, "")
    return saved.getvalue()


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        (
            "t.xls",
            b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
            "is an old .xls workbook, which cannot be read; save it",
        ),
        ("t.xls", b"<html><table>", "is an old .xls workbook"),
        ("t.xlsx", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "or one that has a password"),
        ("t.ods", zipped("content.xml"), "OpenDocument"),
        ("t.xlsb", zipped("xl/workbook.bin"), ".xlsb"),
        ("t.xlsx", zipped("word/document.xml"), "not an .xlsx workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_kinds_of_workbook_are_refused_by_name(read, name, data, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read(data, name=name)


SMALL = book([["name", "height_m"], ["a", 1], ["b", 2]])


@settings(reuses_one_file, max_examples=60)
@given(st.integers(0, 1000), st.booleans())
def test_a_damaged_workbook_is_read_whole_or_refused(heights, thousandth, is_cut):
    at = thousandth * (len(SMALL) - 1) // 1000
    try:
        found = heights(SMALL[:at] + (b"" if is_cut else bytes([SMALL[at] ^ 0xFF]) + SMALL[at + 1 :]))
    except InputError:
        found = None
    assert found in (None, {"a": 1, "b": 2})
