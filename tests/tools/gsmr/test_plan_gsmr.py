import json
import re
import tomllib
from pathlib import Path

import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from lineside_boards.reading import InputError
from lineside_firmware.gsmr.carriers import downlink_mhz, uplink_mhz
from lineside_hil.systems.gsmr.planning import feeders
from lineside_hil.systems.gsmr.planning.coverage import Coverage
from lineside_hil.systems.gsmr.planning.kilometres import parse_km, worded
from lineside_hil.systems.gsmr.planning.line_file import load_line, shipped_lines
from lineside_hil.systems.gsmr.planning.plan import Plan
from lineside_hil.systems.gsmr.planning.rules import RULES
from testkit.gsmr.rigs import long_line

REFERENCE = shipped_lines()["madrid-avila"].read_text()
SHEET = """kind,name,km,from_km,to_km,height_m,antenna,traffic_e,site
line,Test,,40,62,,,,
site,Peñalba,41.5,,,40,x30,2.53,
site,BTS06,45.86,,,20,,1.22,
tunnel,Túnel 3,,45.86,48.16,,,,
repeater,FOR61,47.86,,,,,,BTS06
site,BTS07,52.12,,,20,,,
tunnel,T4,,52.12,58.42,,,,
site,BTS08,60.21,,,20,,,
"""


@pytest.fixture
def plan(cli):
    """Takes a line file's text, or its keys."""

    def run(line, *args, name="l.toml", status=0):
        if isinstance(line, bytes):
            Path(name).write_bytes(line)
        else:
            Path(name).write_text(line if isinstance(line, str) else tomli_w.dumps({"format": 1} | line))
        ran = cli("plan", "gsmr", name, *args, "--json")
        assert ran.status == status, ran.err or problems(json.loads(ran.out))
        return json.loads(ran.out)

    return run


def problems(found):
    return {rule["rule"]: rule["problems"] for rule in found["rules"] if rule["problems"]}


def column(found, table, key):
    return [row[key] for row in found[table]]


def bare(*dropped):
    """The reference line's sites, tunnels and repeaters, with nothing assigned."""
    keys = tomllib.loads(REFERENCE)
    for entry in (*keys["site"], *keys["repeater"]):
        for key in ("ring", "cable_mm2", "cell"):
            entry.pop(key, None)
    for entry in keys["repeater"]:
        entry["site"] = f"BTS0{entry['name'][3]}"
    return {key: value for key, value in keys.items() if key not in ("cell", *dropped)}


@pytest.mark.proves("GR-20")
def test_the_worked_frequencies():
    assert (uplink_mhz(957), downlink_mhz(957)) == (876.6, 921.6)


@pytest.mark.proves("GR-25")
@pytest.mark.parametrize(
    ("distances_m", "section"), [((1300, 3100, 4900), 16), ((3000,), 6), ((2500, 4250, 6000), 25)]
)
def test_the_worked_cables(distances_m, section):
    assert feeders.section_for(distances_m) == section


@pytest.mark.proves("GR-4", "GR-20", "GR-23", "GR-24")
def test_the_planner_arrives_at_the_reference_design(plan):
    design, planned = plan(REFERENCE), plan(bare())
    assert (len(design["sites"]), len(design["cells"]), problems(design)) == (11, 13, {})
    for key in ("sites", "repeaters", "rings", "overlaps", "trunks"):
        assert planned[key] == design[key]
    assert planned["cells"][:12] == design["cells"][:12]
    # The design reuses 956 here, and 958 was last used further away. BTS06's 2000 m need only 4 mm2.
    assert planned["cells"][12]["channels"] == [972, 958]
    assert column(planned, "feeders", "section_mm2") == [16, 16, 4, 25]
    assert column(design, "sites", "transceivers") == [2, 1, 1, 1, 1, 2, 2, 1, 1, 1, 2]
    assert list(design["trunks"].values()) == [16.04, 30, 12, 1, 33, 2]
    for ring in design["rings"]:
        slots = [slot for site in ring["sites"] for slot in (*site["traffic_slots"], site["signalling_slot"])]
        assert len({0, 31, *slots}) == len(slots) + 2 == ring["slots"]


@pytest.mark.proves("GR-23")
def test_repeaters_are_placed_where_a_tunnel_needs_them(plan):
    found = plan(bare("repeater"))
    assert column(found, "repeaters", "km")[:6] == [2.3, 4.1, 5.9, 17.73, 19.53, 21.33]
    sites = [{"name": "a", "km": 1}, {"name": "b", "km": 14}]
    short = plan(
        {"site": [sites[0], {"name": "b", "km": 9}], "tunnel": [{"name": "t", "from_km": 1.5, "to_km": 1.7}]}
    )
    assert short["repeaters"] == []
    long = plan({"site": sites, "tunnel": [{"name": "t", "from_km": 1, "to_km": 14}]})
    assert (column(long, "feeders", "site"), len(long["cells"])) == (["a", "b"], 2)
    sites[1]["km"] = 11
    away = plan({"site": sites, "tunnel": [{"name": "t", "from_km": 3, "to_km": 5.5, "loss_db_per_km": 40}]})
    assert column(away, "cells", "site") == ["a", "a", "b"]


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_a_plan_of_the_planners_own_breaks_none_of_its_own_rules(tmp_path_factory, seed):
    path = tmp_path_factory.mktemp("line") / "l.csv"
    path.write_text(long_line(120, seed))
    made = Plan(load_line(path))
    coverage = Coverage(made)
    # It does not move sites, so it cannot promise coverage between them.
    chosen = (rule for rule in RULES if rule.name not in ("coverage", "overlap"))
    assert [problem for rule in chosen for problem in rule.broken(made, coverage)] == []
    assert coverage.is_covered[made.track.in_tunnel].all()


@pytest.mark.proves("GR-3", "GR-4", "GR-13", "GR-20", "GR-21", "GR-22", "GR-23", "GR-24", "GR-25")
@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("[958]", "[954]", {"band": "C5 uses channel 954"}),
        ("[956, 960]", "[960, 961]", {"separation": "C1 uses both 960 and 961"}),
        ("[958]", "[971]", {"separation": "C4 uses 972, and its neighbour C5 uses 971"}),
        ("[958]", "[968]", {"interference": "dB co-channel at"}),
        ("to_km = 90", "to_km = 95", {"coverage": "from 93+270 to 95+000 the level is up to 3.0 dB short"}),
        ("speed_kmh = 350", "speed_kmh = 500", {"overlap": "C1 and C2 overlap for 750 m, and need 833 m"}),
        ('["C4", "C6"]', '["C4"]', {"neighbours": "C5 does not list C6"}),
        (
            'neighbours = ["C2"]',
            'neighbours = ["C2", "C9"]',
            {"neighbours": "C1 lists C9, which it does not", "separation": "C9 uses 956"},
        ),
        ('"4+100"', '"4+300"', {"repeater-distance": "FOR12 is 2000 m from FOR11, in C1; beyond 1928 m"}),
        (
            '"54+620", cell = "C9"',
            '"54+620", cell = "C8"',
            {"repeater-distance": "FOR71 is 2500 m from BTS07", "echo": "C8 has a late, strong echo from"},
        ),
        ("[972, 956]", "[972]", {"capacity": "C13 needs 8 channels for 2.53 E, and with 7 blocks 1.05%"}),
        ('"8+730",', '"8+730", spares = 0,', {"spare": "BTS02 has no spare"}),
        (
            '20, traffic_e = 1.22, ring = "A1", cable',
            '20, traffic_e = 1.22, ring = "A2", cable',
            {"ring": "A2 has 5 sites"},
        ),
        ("cable_mm2 = 25", "cable_mm2 = 16", {"feeder": "16 mm2 from BTS07 to FOR73 drops 8.6%"}),
    ],
)
def test_an_existing_plan_is_told_each_rule_that_it_breaks(plan, old, new, expected):
    assert REFERENCE.count(old) == 1
    found = problems(plan(REFERENCE.replace(old, new), status=1))
    assert found.keys() == expected.keys()
    for rule, words in expected.items():
        assert words in found[rule][0]


@pytest.mark.proves("GR-20")
@pytest.mark.parametrize(("apart", "kind"), [(0, "co-channel"), (1, None)])
def test_an_adjacent_channel_may_be_much_nearer_than_the_same_one(plan, apart, kind):
    sites = [{"name": name, "km": 2 * number} for number, name in enumerate("abc")]
    cells = [
        {"name": s.upper(), "site": s, "channels": [n]}
        for s, n in zip("abc", (960, 970, 960 + apart), strict=True)
    ]
    found = problems(plan({"site": sites, "cell": cells, "from_km": 0, "to_km": 9}, status=int(bool(kind))))
    assert [kind in text for text in found.get("interference", [])] == [True] * bool(kind)


@pytest.mark.proves("GR-20")
def test_a_site_that_shouts_beyond_its_uplink_still_interferes(plan):
    sites = [
        {"name": "a", "km": 0},
        {"name": "b", "km": 1, "power_dbm": 30},
        {"name": "c", "km": 2, "power_dbm": 60},
    ]
    cells = [
        {"name": s.upper(), "site": s, "channels": [n]} for s, n in zip("abc", (960, 970, 961), strict=True)
    ]
    (problem,) = problems(plan({"site": sites, "cell": cells}, status=1))["interference"]
    assert re.fullmatch(r"A on 960 has -\d+\.\d dB adjacent at 0\+\d+, from C", problem)


@pytest.mark.proves("GR-4", "GR-23")
def test_too_long_a_fibre_and_too_many_slots(plan):
    far = {"site": [{"name": "a", "km": 0}], "to_km": 26, "repeater": [{"name": "r", "km": 24}]}
    assert "a path of 1" in problems(plan(far, status=1))["timing-advance"][0]
    busy = {"site": [{"name": f"s{n}", "km": 12 * n, "traffic_e": 15} for n in range(4)]}
    assert [len(ring["sites"]) for ring in plan(busy)["rings"]] == [1, 3]
    for site in busy["site"]:
        site["ring"] = "R"
    assert problems(plan(busy, status=1))["ring"] == ["R needs 38 slots"]


@pytest.mark.proves("GR-21")
@pytest.mark.parametrize(
    ("coverage", "speed_kmh", "levels"),
    [
        ("adif", 350, (-85, -70)),
        ("voice", 350, (-98, -98)),
        ("etcs", 220, (-95, -95)),
        ("etcs", 300, (-92, -92)),
    ],
)
def test_the_required_level_goes_by_service_and_speed(plan, coverage, speed_kmh, levels):
    keys = {"site": [{"name": "a", "km": 0}], "to_km": 30, "coverage": coverage, "speed_kmh": speed_kmh}
    found = plan(keys, status=1)["coverage"]
    assert (found["open_dbm"], found["tunnel_dbm"]) == levels
    assert found["gaps"][0]["from_km"] == pytest.approx(8.01 * 10 ** ((-85 - levels[0]) / 35.22), abs=0.03)


@pytest.mark.proves("GR-26")
def test_the_designs_typical_site_and_repeater_cost_what_it_says(plan):
    prices = [each for each in tomllib.loads(REFERENCE)["price"] if not each["item"].startswith("cable")]
    keys = {
        **{
            "site": [{"name": "a", "km": 1}],
            "tunnel": [{"name": "t", "from_km": 1, "to_km": 3}],
            "from_km": 0,
        },
        **{"repeater": [{"name": "r", "km": 2.3}], "price": [*prices, {"item": "cable-4", "price": 6.36}]},
    }
    found = plan(keys)
    # The design's repeater has 1445 m of cable.
    assert found["cost"] == pytest.approx(184_194.17 + 31_838.22 - 145 * 6.36, abs=0.001)
    assert found["unpriced"] == ["fibre"]


def test_traffic_and_prices_come_from_sheets_too(plan):
    Path("t.csv").write_text("perfil;users;calls_per_h;duration_s\ncity;8;2;600\nCity.;1;0,5;720\n")
    Path("p.csv").write_bytes("Concepto;Precio;per\nBTS;29.857,48 €;\nVía;1,5;km\n".encode("cp1252"))
    found = plan(
        "name,km,profile\na,0,city\nb,10,\n", "--traffic", "t.csv", "--prices", "p.csv", name="l.csv"
    )
    assert (column(found, "sites", "traffic_e"), column(found, "sites", "transceivers")) == (
        [2.767, 1.22],
        [2, 1],
    )
    assert found["cost"] == 2 * 29_857.48 + 15


@pytest.mark.parametrize(
    "point", [lambda km: f"{km:.3f}".replace(".", ","), worded, lambda km: f"PK {worded(km)}"]
)
@pytest.mark.parametrize(("encoding", "separator"), [("cp1252", ";"), ("utf-8-sig", ";"), ("utf-16", "\t")])
def test_spanish_excel_gives_the_same_plan(plan, point, encoding, separator):
    spanish = {"line": "Línea", "site": "BTS", "tunnel": "Túnel", "repeater": "FOR"}
    rows = [
        ["Emplazamientos"],
        [],
        ["Tipo", "Nombre", "P.K.", "PK inicio", "PK fin", "Altura (m)", "Antena", "Tráfico (E)", "BTS"],
    ]
    for kind, name, *places, height, antenna, traffic, site in (
        row.split(",") for row in SHEET.splitlines()[1:]
    ):
        places = [text and point(float(text)) for text in places]
        rows += [
            [spanish[kind], f" {name}", *places, height, antenna.upper(), traffic.replace(".", ","), site],
            [""] * 9,
        ]
    saved = "".join(separator.join(row) + "\r\n" for row in rows).encode(encoding)
    clean = plan(SHEET, name="clean.csv")
    assert (column(clean, "sites", "km"), len(clean["cells"])) == ([41.5, 45.86, 52.12, 60.21], 5)
    assert plan(saved, name="l.csv") == clean


def test_a_sheet_can_hold_a_whole_existing_plan(plan):
    keys = tomllib.loads(REFERENCE)
    rows = [{"kind": "line", "from_km": 0, "to_km": 90}]
    rows += [{"kind": kind} | each for kind in ("site", "tunnel", "repeater", "cell") for each in keys[kind]]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = ([row.get(key, "") for key in columns] for row in rows)
    lines = [
        ";".join(" y ".join(map(str, c)) if isinstance(c, list) else str(c) for c in row) for row in cells
    ]
    del keys["price"]
    assert plan("\n".join([";".join(columns), *lines]), name="l.csv") == plan(keys)


@given(st.integers(0, 3_000_000))
def test_every_way_of_writing_a_kilometre_point_is_one_place(metres):
    km = metres / 1000
    grouped = f"{km:,.3f}".translate({ord(","): ".", ord("."): ","})
    assert {
        parse_km(text)
        for text in (worded(km), f"{km:.3f}", grouped, f"p.k. {km}", f"{km:.8E}", f"{km}".replace(".", ","))
    } == {km}


@given(st.text("0123456789+,. pk-e", max_size=12))
def test_anything_else_is_refused_by_name(text):
    try:
        assert 0 <= parse_km(text) < 10_000
    except InputError as error:
        assert "allowed: a kilometre point" in str(error)  # noqa: PT017 - either outcome is right


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("41.5", "41+50", "l.csv: line 3: km: found '41+50'; allowed: a kilometre point"),
        ("41.5", "41500", "line 3: km: found '41500'"),
        ("41.5", "", "line 3: km: is missing"),
        ("height_m", "heigth_m", "line 1: unknown column 'heigth_m'; did you mean 'height_m'"),
        (",40,x30", ",400,x30", "line 3: height_m: found 400.0; allowed: a number from 5 up to 200"),
        ("x30", "x31", "did you mean 'x30'"),
        ("tunnel,T4", "tunel4,T4", "line 8: unknown kind 'tunel4'"),
        ("52.12,58.42,", "52.12,58.42,5", "height_m is '5', but this kind of row has none"),
        ("52.12,58.42", "47,58.42", "the tunnels Túnel 3 and T4 overlap"),
        ("52.12,58.42", "58.42,52.12", "allowed: beyond from_km"),
        ("BTS08,60.21", "BTS08,55", "BTS08 is inside T4"),
        ("BTS08,60.21", "BTS08,41.5", "are both at 41+500"),
        ("BTS08,60.21", "BTS07,60.21", "the site 'BTS07' is given twice"),
        (",,BTS06", ",,BTS6", "FOR61: unknown site 'BTS6'; did you mean"),
        (",40,62", ",62,40", "the line runs from 62+000 to 40+000"),
    ],
)
def test_a_wrong_sheet_is_refused_with_its_line_and_cause(refuses, old, new, cause):
    Path("l.csv").write_text(SHEET.replace(old, new))
    for command in (["plan", "gsmr"], ["check"]):
        refuses([*command, "l.csv"], cause)


def test_what_a_spreadsheet_may_have_mangled_is_refused(refuses, cli):
    Path("a.csv").write_text("name;km\na;995\nb;1.003\n")
    refuses(["plan", "gsmr", "a.csv"], "line 3: km '1.003' is ambiguous")
    Path("b.csv").write_text("kind;name;km;site;channels\nsite;a;1\nsite;b;5\ncell;c;;a;956,96\n")
    refuses(["plan", "gsmr", "b.csv"], "channels is '956,96'")
    Path("p.csv").write_text("item,price\nrepeeter,5\n")
    refuses(
        ["plan", "gsmr", "--prices", "p.csv"],
        "p.csv: price: unknown item 'repeeter'; did you mean 'repeater'",
    )
    Path("c.csv").write_text("name,km,x_utm\na,1,442288.9\nb,5,\n")
    assert cli("plan", "gsmr", "c.csv").err == "warning: c.csv: the column 'x_utm' is not used\n"
    Path("t.csv").write_text("profile,users,calls_per_h,duration_s\nrurl,1,1,1\n")
    assert cli("plan", "gsmr", "--traffic", "t.csv").err == "warning: t.csv: no site has the profile 'rurl'\n"
    refuses(["plan", "gsmr", "c.csv", "--report", "c.csv"], "would overwrite")


@pytest.mark.proves("GR-21")
def test_a_drive_test_is_judged_for_each_100_m(plan, refuses):
    levels = dict.fromkeys(range(600, 1400, 5), "-69,5")
    levels |= {600: "-99", 705: "-85,1", 710: "", 900: "-85", 905: "-85", 1100: "-71", 1105: "-71"}
    rows = [
        f"{worded(metres / 1000)};{level}" for metres, level in levels.items() if not 1200 <= metres < 1300
    ]
    Path("d.csv").write_text("\n".join(["PK;Nivel (dBm)", *reversed(rows)]))
    found = plan(REFERENCE, "--drive-test", "d.csv", status=1)
    assert problems(found) == {
        "drive-test": [
            "from 0+700 to 0+800 up to 10% are too low",
            "from 1+100 to 1+200 up to 10% are too low",
            "from 1+200 to 1+300 there are no samples",
        ]
    }
    assert found["drive_test"][0] == {
        "from_km": 0.6,
        "samples": 20,
        "low": 1,
        "level_dbm": -69.5,
        "verdict": "passed",
    }
    for row, cause in (
        ("91;-80", "line 2: km is 91+000; allowed: from"),
        ("1;30", "RXLEV"),
        ("", "has no samples"),
    ):
        Path("d.csv").write_text(f"km;level_dbm\n{row}")
        refuses(["plan", "gsmr", "--drive-test", "d.csv"], cause)


def test_the_report_draws_the_levels_and_keeps_names_as_text(cli):
    Path("l.csv").write_text(long_line(150).replace("site,End", "site,<script>\x7f"))
    Path("d.csv").write_text("km,level_dbm\n1,-60\n1.25,-100\n")
    ran = cli("plan", "gsmr", "l.csv", "--drive-test", "d.csv", "--report", "r.html")
    page = Path("r.html").read_text()
    assert (ran.status, "<script>\\x7f" in ran.out) == (1, True)
    assert ("<script" in page, "&lt;script&gt;" in page) == (False, True)
    assert re.findall('aria-label="(.*?)"', page) == [
        "Level from 0+000 to 75+000",
        "Level from 75+000 to 150+000",
    ]
    assert all(
        label in page for label in ("best cell", "required", "measured, 95 %", "failed drive test", "FAILED")
    )
