"""The commands, on files as people really save them."""

import json
import re
from pathlib import Path

import openpyxl
import pytest

from lineside_boards.catalogue import shipped_boards
from lineside_hil.scenario import shipped_scenarios
from lineside_hil.systems.cbtc.line_file import shipped_lines
from testkit.paths import ROOT

CASES = ROOT / "tests/tools/commands/cases"


@pytest.fixture
def plan(cli):
    """Returns the plan, and the warnings."""

    def run(*args, status=0):
        ran = cli("plan", "gsmr", *args, "--json")
        assert ran.status == status, ran.err
        return json.loads(ran.out), ran.err

    return run


def saved(name, text):
    Path(name).write_text(text, encoding="utf-8")
    return name


def verdicts(found):
    return [(each["from_km"], each["samples"], each["verdict"]) for each in found["drive_test"]]


def test_an_unclosed_quotation_mark_cannot_pass_a_drive_test(refuses):
    refuses(["plan", "gsmr", "--drive-test", CASES / "quote.csv"], "quote.csv: line 2: a quotation mark")


def test_extra_columns_and_loggers_headings_are_read(plan):
    found, _ = plan("--drive-test", CASES / "extra-column.csv")
    assert [each["level_dbm"] for each in found["drive_test"]] == [-70, -72]
    assert verdicts(plan("--drive-test", CASES / "rx.csv")[0]) == [(42.0, 1, "passed")]


@pytest.mark.proves("GR-21")
def test_a_loggers_unknown_level_is_no_coverage(plan):
    found, warned = plan("--drive-test", CASES / "unknown-level.csv", status=1)
    assert verdicts(found) == [(42.0, 1, "passed"), (42.1, 2, "low")]
    assert "-1 dBm is no measurement" in warned
    assert "lines 3, 4" in warned


@pytest.mark.proves("GR-21")
@pytest.mark.parametrize(
    "level", ["0", "-9", "99", "255", "-999", "-32768", "N/A", "#N/D", "NaN", "-", "<-110", "#¡VALOR!"]
)
def test_so_is_any_other_impossible_level(plan, level):
    found, _ = plan("--drive-test", saved("d.csv", f"PK;Nivel\n42,01;-10 dBm\n42,11;{level}\n"), status=1)
    assert verdicts(found) == [(42.0, 1, "passed"), (42.1, 1, "low")]
    assert found["drive_test_samples"] == {"judged": 2, "without_position": 0, "without_measurement": 1}


@pytest.mark.proves("GR-21")
def test_a_few_samples_with_no_position_are_left_out_and_counted(plan, cli, refuses):
    placed = "PK;Nivel\n" + "".join(f"42+{metres:03};-70\n" for metres in range(18))
    found, warned = plan("--drive-test", saved("d.csv", placed + ";-104\nN/A;-70\n-999;-70\n" * 2))
    assert (verdicts(found), found["drive_test_samples"]["without_position"]) == ([(42.0, 18, "passed")], 6)
    assert "left out 6 samples with no position: lines 20, 21, 22, 23, 24 and 1 more" in warned
    assert re.search("No position +6 samples left out", cli("plan", "gsmr", "--drive-test", "d.csv").out)
    found, _ = plan("--drive-test", saved("d.csv", placed + ";-104\n" * 7), status=1)
    assert found["rules"][-1]["problems"] == ["7 of 25 samples have no position, which is too many"]
    refuses(
        ["plan", "gsmr", "--drive-test", saved("d.csv", "PK;Nivel\n;-70\n")], "no samples with a position"
    )


def test_a_sample_with_neither_position_nor_level_is_counted_too(plan):
    text = "Hora;PK;Nivel;Notas\n10:00;42,01;-70\n10:01;;\n;;;sin GPS\nTotal;;\n"
    assert plan("--drive-test", saved("d.csv", text))[0]["drive_test_samples"]["without_position"] == 2


@pytest.mark.parametrize("header", ["PK;Nivel;RxLev (dBm)", "km;PK;Nivel"])
def test_a_drive_test_is_not_judged_on_a_guess_between_two_columns(refuses, header):
    refuses(["plan", "gsmr", "--drive-test", saved("d.csv", f"{header}\n")], "could each be")


def test_a_workbooks_formats_for_kilometre_points_and_currencies_count(plan, refuses):
    def formatted(name, rows, number_format):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for cell in book.active["B"]:
            cell.number_format = number_format
        book.save(name)
        return name

    line = formatted("l.xlsx", [["name", "PK"], ["a", 500], ["b", 2860.5]], '0"+"000')
    assert [site["km"] for site in plan(line)[0]["sites"]] == [0.5, 2.8605]
    prices = [["item", "price"], ["bts", 17.025]]
    assert plan(line, "--prices", formatted("p.xlsx", prices, "#,##0.00 [$€-C0A]"))[0]["cost"] == 34.05
    refuses(["plan", "gsmr", "--prices", formatted("p.xlsx", prices, "[$$-409]#,##0.00")], "$'; allowed")


def test_an_entry_that_is_only_named_total_is_kept(plan, refuses):
    line = saved("l.csv", "name;kind;km\na;;1\nb;;5\nTotal Norte;BTS;6\n")
    found, _ = plan(line, "--prices", saved("p.csv", "item;price;per\nTotal station;7;line\nTotal;7;\n"))
    assert (len(found["sites"]), found["cost"]) == (3, 7)
    twice = saved("p.csv", "item;price\nbts;1\nBTS;2\n")
    refuses(["plan", "gsmr", "--prices", twice], "p.csv: line 3: the price 'bts' is given twice")


def test_a_position_may_be_in_metres_if_its_heading_says_so(plan):
    found, _ = plan("--drive-test", saved("d.csv", "PK (m);Nivel\n42010;-70\n42+110;-70\n"))
    assert verdicts(found) == [(42.0, 1, "passed"), (42.1, 1, "passed")]


def test_a_price_in_thousands_is_not_read_as_decimals(plan, refuses):
    def prices(*args):
        return {each["item"]: each["price"] for each in plan(*args)[0]["materials"] if each["price"]}

    assert prices("--prices", CASES / "precios.csv") == {"bts": 29_857.48, "repeater": 17_020, "fibre": 2.75}
    refuses(
        ["plan", "gsmr", "--prices", saved("p.csv", "item,price\nrepeater,17.020 €\n")], "line 2", "ambiguous"
    )
    text = "Concepto;Precio unitario (€)\nRepetidor;EUR 17.020,5\nFibra óptica;3\nTotal;17.023,5\n"
    assert prices("--prices", saved("p.csv", text)) == {"repeater": 17_020.5, "fibre": 3}
    refuses(["plan", "gsmr", "--prices", saved("p.csv", "item,price\nbts,$5\n")], "price is '$5'")
    line = saved("l.csv", "kind,name,km,currency\nline,,,MXN\n,a,1\n,b,9\n")
    assert prices(line, "--prices", "p.csv") == {"bts": 5}


def test_spanish_traffic_is_read_in_the_unit_that_it_states(plan):
    line = saved("l.csv", "name,km,perfil\na,1,Estación\nb,9,\n")
    in_minutes = saved("t.csv", "Perfil;Nº de usuarios;Llamadas/h;Duración\n;;;min\nestación;12;2,5;1,5\n")
    for traffic in (CASES / "traf.csv", in_minutes):
        assert plan(line, "--traffic", traffic)[0]["sites"][0]["traffic_e"] == 12 * 2.5 * 90 / 3600


def test_spanish_headings_mean_what_the_english_ones_do(plan):
    english = "name,km,height_m,traffic_e,power_dbm,terrain\nA,41.5,12,9,40,urban\nB,50,12,9,40,urban\n"
    assert plan(CASES / "heads.csv", status=1) == plan(saved("l.csv", english), status=1)


def test_headings_of_groups_above_the_header_are_a_title(plan):
    text = "Emplazamiento;;Antena\nNombre;PK;Altura\na;1;20\nb;9;25\n"
    assert [site["height_m"] for site in plan(saved("l.csv", text))[0]["sites"]] == [20, 25]


@pytest.mark.parametrize(("name", "warning"), [("linea.xlsx", ""), ("dos.csv", "MS-DOS")])
def test_accents_survive(plan, cli, name, warning):
    found, warned = plan(CASES / name)
    assert [(site["name"], site["km"]) for site in found["sites"]] == [("Ávila", 41.5), ("Peñalba", 50)]
    assert (warning in warned, bool(warned)) == (True, bool(warning))
    assert cli("check", CASES / name).status == 0


@pytest.mark.parametrize(
    ("last", "names", "warning"),
    [
        ("Total;;3", "a b", "a row of totals"),
        ("Total;10;3", "a b", "a row of totals"),
        ("Total;17;3", "a b Total", "is read as data"),
        ("Subtotal;10;3\nc;17;1", "a b c", "line 4 is a row of totals"),
    ],
)
def test_a_site_named_total_is_told_from_a_row_of_totals(plan, last, names, warning):
    found, warned = plan(saved("l.csv", f"Emplazamiento;PK;Tráfico (Erl)\na;1 km;1\nb;9;2 Erl\n{last}\n"))
    assert ([site["name"] for site in found["sites"]], warning in warned) == (names.split(), True)


def test_a_kilometre_past_the_thousandth_goes_by_its_column(plan, refuses):
    assert plan(saved("l.csv", "name;km\na;995,5\nb;1.003\n"))[0]["to_km"] == 1003
    refuses(["plan", "gsmr", saved("l.csv", "name,km\na,995\nb,1.003\n")], "line 3: km '1.003' is ambiguous")


def test_too_many_sites_are_refused_before_the_rest_is_read(refuses):
    text = "name,km\n" + "".join(f"s{n},{n / 100}\n" for n in range(20_000)) + '"'
    refuses(["check", saved("l.csv", text)], "line 1002: there are more sites than the limit of 1000")


def test_every_option_that_takes_a_table_takes_a_workbook(plan, cli):
    tables = {
        "line": [["name", "km", "profile"], ["a", 1.125, "city"], ["b", 9]],
        "traffic": [["profile", "users", "calls_per_h", "duration_s"], ["city", 8, 2.125, 360]],
        "prices": [["item", "price"], ["bts", 17.025]],
        "levels": [["km", "level_dbm"], [1.125, -70.125]],
        "stimulus": [["t_ms", "signal", "value"], [0, "line_present", True], [100.125, "radio_pilot", 1]],
    }
    for name, rows in tables.items():
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(f"{name}.xlsx")
    found, _ = plan(
        "line.xlsx", "--traffic", "traffic.xlsx", "--prices", "prices.xlsx", "--drive-test", "levels.xlsx"
    )
    assert (found["sites"][0]["traffic_e"], found["cost"], verdicts(found)) == (
        1.7,
        34.05,
        [(1.1, 1, "passed")],
    )
    assert cli("drive", "path-selector", "stimulus.xlsx").out.splitlines()[-1] == "100.125,path,radio"


def test_what_libreoffice_saves_is_read_or_refused_by_name(plan, refuses):
    """The second kilometre point is a formula, and a remark has two lines."""
    found, _ = plan(CASES / "libreoffice.xlsx")
    assert [(site["name"], site["km"]) for site in found["sites"]] == [("Ávila", 41.5), ("Peñalba", 50)]
    refuses(["plan", "gsmr", CASES / "libreoffice.xls"], "libreoffice.xls: is an old .xls workbook")


def test_a_stimulus_may_be_in_spanish_and_in_seconds(cli, refuses):
    text = "Tiempo (s);Señal;Valor\n0;line_present;1\n1,5;radio_pilot;1\n"
    assert cli("drive", "path-selector", saved("s.csv", text)).out.splitlines()[-1] == "1500,path,radio"
    refuses(
        ["drive", "path-selector", saved("s.csv", text.replace(" (s)", ""))],
        "if that is 'Tiempo', head it 'tiempo' and then only its unit",
    )
    refuses(
        ["drive", "path-selector", saved("s.csv", "t_ms,signal,value\n1.500,radio_pilot,1\n")], "ambiguous"
    )


def test_check_warns_of_an_absurd_length(cli):
    ran = cli("check", CASES / "limit-thousands.toml")
    assert (ran.status, "limit[1] is only 10 cm long" in ran.err) == (0, True)
    assert "line 10: from_m = 1.300 is read as 1.3; if you meant 1300" in ran.err
    assert "10 cm long" in cli("plan", "carpet", CASES / "limit-thousands.toml").err
    line = (ROOT / "tests/hil/cbtc/cases/single.line.toml").read_text()
    ran = cli("check", saved("c.toml", f"limit = [{{ from_m = 1.3, to_m = 3.4, kmh = 40 }}]\n{line}"))
    assert "limit[1] is only 2.1 m long" in ran.err
    ran = cli("check", saved("l.csv", "kind,name,km,to_km\n,a,1\n,b,1.002\ntunnel,t,3,3.0005\n"))
    assert "the tunnel t is only 50 cm long" in ran.err
    assert "the track from a to b is only 2 m long" in ran.err


@pytest.mark.parametrize("name", [*shipped_lines(), "madrid-avila"])
def test_but_not_on_a_shipped_line(cli, name):
    assert cli("check", name)[::2] == (0, "")


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("deep-key.toml", "line 31: .* more than 32 parts"),
        ("huge-number.toml", "line 3: .* more than 100 digits"),
    ],
)
def test_deep_keys_and_huge_numbers_are_refused_with_the_cause(refuses, name, cause):
    assert re.search(cause, refuses(["check", CASES / name]).err)


def test_a_choice_may_be_in_another_case_in_any_file(cli):
    def shouted(text):
        keys = "type|system|cable|fidelity|when|equals|pair|bias"
        return re.sub(f'\\b({keys}) = ("[^"]*")', lambda found: f"{found[1]} = {found[2].upper()}", text)

    band = 'format = 1\ncable = "loaded"\npost = [{ km = 8 }, { km = 16 }, { km = 24 }, { km = 32 }]\n'
    for command, text in (
        (["plan", "band"], band),
        (["check"], shipped_boards()["control-unit"].read_text()),
        (["sim"], shipped_scenarios()["metro-overspeed"].read_text()),
    ):
        assert shouted(text) != text
        outputs = [cli(*command, saved("f.toml", each), "--json") for each in (text, shouted(text))]
        assert [ran.status for ran in outputs] == [0, 0], outputs[1].err
        assert len({re.sub('"wall_s": .*', "", ran.out) for ran in outputs}) == 1
