"""The sheet of sites, and command lines that name several boards."""

from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.reading import InputError
from lineside_tools.fleet import cells
from lineside_tools.fleet.sites import read_sites


def sheet(folder, text, encoding="utf-8"):
    (path := folder / "sites.csv").write_bytes(text.encode(encoding))
    return read_sites(path)


def test_a_sheet_from_spanish_excel(tmp_path):
    text = "Línea 1\r\n\r\nNombre;Enlace;Dirección;Notas;Period ms\r\n"
    text += "Ávila; COM3 ;7;túnel;2,5\r\nTotal;COM3;8;;\r\n"
    first, second = sheet(tmp_path, text, "cp1252")
    assert (first.name, str(first.link), first.address, second.name) == ("Ávila", "serial:COM3", 7, "Total")
    assert list(cells.read(first, {"period_ms": 20.0})) == [(("period_ms",), 2.5, False)]
    assert (first.cable, second.settings) == (second.cable, {})


def test_a_workbook_keeps_the_types_of_its_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "link", "address", "linux.a", "linux.b", "linux.c", "telemetry.name"])
    book.active.append([12, "can:can0", 3, 1.125, True, 4, 7])
    book.save(tmp_path / "sites.xlsx")
    (site,) = read_sites(tmp_path / "sites.xlsx")
    assert (site.name, site.address) == ("12", 3)
    assert [repr(each.value) for each in cells.read(site, {})] == ["1.125", "True", "4", "'7'"]


@pytest.mark.parametrize(
    ("cell", "old", "new"),
    [
        ("GPIO5", "GPIO4", "GPIO5"),
        ("007", "a", "007"),
        ("no", "a", "no"),
        ("no", True, False),
        ("1", False, True),
        ("3", 1.0, 3.0),
        ("3,0", 1, 3),
        ("0X4a", 1, 74),
        ("['tcp', 'can:can0']", ["tcp"], ["tcp", "can:can0"]),
        ("last", None, "last"),
        ("FALSO", None, False),
    ],
)
def test_a_cell_takes_the_type_of_its_setting(tmp_path, cell, old, new):
    (site,) = sheet(tmp_path, f"name;link;linux.x\na;tcp;{cell}\n")
    (cell,) = cells.read(site, {"linux.x": old})
    assert repr(cell.value) == repr(new)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("name,address\na,1", "the header lacks link"),
        ("name,link", "has no row"),
        ("name,link,adress\na,tcp,1", "did you mean 'address'"),
        ("name,link,controler.echo.can_id\na,tcp,1", "did you mean 'controllers'"),
        ("name,link,perod_ms\na,tcp,1", "did you mean 'period_ms'"),
        ("name,link,linux.gpio,Linux.GPIO\na,tcp,1,2", "linux.gpio appears twice"),
        ("name,link\na,\n,tcp", "line 2: the link is missing\nerror: sites.csv: line 3: the name is missing"),
        ("name,link\na,tpc:x", "line 2: unknown link 'tpc'"),
        ("name,link,address\na,can:can0,127", "line 2: address is '127'"),
        ("name,link,address\na,can:can0,1.5", "line 2: address is '1.5'"),
        ("name,link\na,tcp:127.0.0.1:1\nA,tcp:127.0.0.1:2", "line 3: the name 'A' is on line 2 too"),
        ("name,link\na,tcp\nb,tcp:127.0.0.1:13400", "b is the same board as a on line 2"),
        ("name,link,address\na,can:can0,1\nb,can:can0,1", "b is the same board as a"),
        ("name,link,address\na,can:can0,1\nb,can:can0,", "each needs an address"),
        ("name,link\na,serial:/dev/null,baud=9600", "line 2"),
    ],
)
def test_a_bad_sheet_is_refused_before_any_board_is_reached(refuses, mocker, text, cause):
    connect = mocker.patch("lineside_boards.client.tester.connect")
    Path("sites.csv").write_text(text)
    refuses(["fleet", "status", "sites.csv"], cause)
    connect.assert_not_called()


def test_bad_options(refuses):
    Path("sites.csv").write_text("name,link\npost 1,can:x\npost/1,can:y\n")
    refuses(["fleet", "status", "sites.csv", "--only", "post 2"], "did you mean 'post 1'")
    refuses(["fleet", "status", "sites.csv", "--csv", "./sites.csv"], "would overwrite")
    refuses(["fleet", "config", "sites.csv"], "has no settings")
    refuses(["fleet", "backup", "sites.csv"], "would have the same file")


@settings(max_examples=60)
@given(
    st.lists(
        st.lists(st.sampled_from(["a", "tcp", "can:c", "1", "2,5", "", '"', "=", "é"]), max_size=5),
        max_size=4,
    )
)
def test_every_row_is_a_site_or_an_error(tmp_path_factory, rows):
    text = "\n".join(map(";".join, [["name", "link", "address", "linux.x"], *rows]))
    try:
        sites = sheet(tmp_path_factory.getbasetemp(), text)
    except InputError:
        return
    assert (
        len({site.name for site in sites})
        == len({(site.cable, site.address) for site in sites})
        == len(sites)
    )
    assert all(site.name and site.address in (None, 1) for site in sites)


@pytest.mark.parametrize(
    "command",
    ["flash x.bundle", "selftest", "maintenance on", "config set a=1", "config get", "log", "discover"],
)
@pytest.mark.parametrize(
    "options", ["--link can:a --link can:b --link can:c", "-l can:a --link=can:b", "-lcan:a -l can:b"]
)
def test_several_links_are_refused(refuses, command, options):
    refuses([*command.split(), *options.split()], "--link is given as 'can:a' and 'can:b'", "lineside fleet")


def test_several_addresses_are_refused_but_one_may_be_repeated(refuses):
    refuses(["flash", "x", "--address", 1, "--address=2"], "--address is given as", "lineside fleet")
    refuses(
        ["flash", "x", "--address", 1, "--address", "01", "-l", "tcp", "-l", "tcp:127.0.0.1:13400"],
        "x: cannot be read",
    )
    refuses(["command", "--", "--link", "a", "--link", "b"], "needs site.key")
