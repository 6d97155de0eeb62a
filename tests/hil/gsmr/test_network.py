import pytest

from lineside_boards.reading import InputError
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario
from lineside_hil.systems.gsmr.network.mobile import Mobile
from lineside_hil.systems.gsmr.planning import erlang
from lineside_hil.systems.gsmr.planning.line_file import shipped_lines
from testkit.gsmr.rigs import ask, network, texts, wait

REFERENCE = shipped_lines()["madrid-avila"].read_text()


def failures(result):
    return {check.name: check.detail for check in result.checks if not check.passed}


def call_from(km, to_km=None, speed_kmh=350, **keys):
    rig = network(handsets=[{"km": km, "to_km": to_km, "speed_kmh": speed_kmh, "starts_s": 6}], **keys)
    rig.act("call", "h1", number="1200")
    rig.run(6)
    return rig


@pytest.mark.proves("GR-1", "GR-2", "GR-3", "GR-4", "GR-5")
def test_the_site_scenario():
    rig = load_scenario("gsmr-site")
    rig.run()
    assert failures(rig.result()) == {}


@pytest.mark.proves("GR-12", "GR-13", "GR-14")
def test_the_line_scenario_and_its_report(cli, tmp_path):
    ran = cli("sim", "gsmr-line", "--report", "r.html")
    assert ran.status == 0, ran.out
    page = (tmp_path / "r.html").read_text()
    assert page.count("<td>met</td>") == 7
    for words in (
        "Quality of service of the model",
        "<td>under 2 s</td>",
        "<td>over 99.5 %</td>",
        "level at express",
    ):
        assert words in page


@pytest.mark.proves("GR-14")
def test_a_weakened_site_fails_the_line_scenario():
    rig = load_scenario("gsmr-line")
    rig.inject("weak-site", "BTS07", loss_db=60)
    rig.run()
    failed = failures(rig.result())
    assert "handovers that succeed" in failed["quality of service meets GR-14"]
    assert {
        "the express holds its call from end to end",
        "95 % of the run has the required level",
    } < failed.keys()


@pytest.mark.parametrize(("loss_db", "is_seen"), [(0.1, False), (20, True)])
def test_a_weak_site_is_seen_even_where_its_neighbours_cover_for_it(loss_db, is_seen):
    rig = call_from(72, 83)
    rig.inject("weak-site", "BTS10", loss_db=loss_db)
    rig.run(120)
    metrics = rig.result().metrics
    assert (metrics["worst_deficit_db"] > 10, metrics["dropped_calls"]) == (is_seen, 0)


def test_a_figure_that_was_never_measured_is_not_met():
    verdict = network(9).check("quality")
    assert (verdict.passed, verdict.detail.count("not measured")) == (False, 7)


@pytest.mark.proves("GR-13")
@pytest.mark.parametrize(("km", "to_km"), [(0, 90), (90, 0)])
def test_a_call_is_held_either_way_at_500_kmh(km, to_km):
    rig = call_from(km, to_km, 500)
    rig.run(660)
    metrics = rig.result().metrics
    assert (metrics["most_cells_in_a_call"], metrics["dropped_calls"]) == (13, 0)
    assert metrics["slowest_handover_s"] < 6
    times_ns = [event.at for event in rig.events("handover")]
    assert {(at - times_ns[0]) % 480_000_000 for at in times_ns} == {0}


@pytest.mark.proves("GR-13")
def test_a_call_goes_only_to_a_listed_neighbour(tmp_path, mocker):
    (tmp_path / "l.toml").write_text(REFERENCE.replace('neighbours = ["C2"]', "neighbours = []"))

    def run():
        rig = call_from(5, 12, line="l.toml", folder=tmp_path)
        rig.run(80)
        return texts(rig, "dropped")

    assert run() == ["h1 to west: radio link failure"]
    mocker.patch.object(
        Mobile, "_candidates", lambda self, own: [cell for cell in self._cells if cell is not own]
    )
    assert run() == []


@pytest.mark.proves("GR-13")
@pytest.mark.parametrize("cause", ["level", "quality", "distance", "better cell", "load"])
def test_each_cause_of_a_handover(cause, tmp_path):
    line = REFERENCE + "[budget]\nlocation_db = 0.0\ntime_db = 0.0\n"
    (tmp_path / "l.toml").write_text(line.replace("[962]", "[972]") if cause == "quality" else line)
    keys = {"line": "l.toml", "folder": tmp_path, "max_distance_km": 3.6 if cause == "distance" else 35}
    rig = call_from(*(29, 34) if cause in ("distance", "better cell") else (31,), **keys)
    if cause == "level":
        rig.inject("weak-site", "BTS04", loss_db=50)
        rig.inject("full-cell", "C5")
    elif cause == "quality":
        rig.inject("weak-site", "BTS04", loss_db=22)
        rig.inject("weak-site", "BTS05", loss_db=15)
    elif cause == "load":
        rig.inject("full-cell", "C4")
    elif cause == "distance":
        rig.inject("full-cell", "C5")
    rig.run(60)
    first = texts(rig, "handover")[0]
    assert (first[:12], first.split(", ")[1]) == ("h1: C4 to C5", f"for {cause}")
    assert texts(rig, "dropped") == []


def test_a_handover_into_a_cell_full_of_equals_fails_and_is_counted():
    rig = call_from(5, 9)
    rig.inject("full-cell", "C2", priority=3)
    rig.run(50)
    assert rig.events("handover-failed")
    assert "0 %" in rig.check("quality", figures=["handover_success"]).detail


@pytest.mark.proves("GR-24")
def test_the_models_cells_block_as_erlang_b_says(tmp_path):
    (tmp_path / "l.toml").write_text(REFERENCE.replace("1.22", "6").replace("2.53", "0"))
    rig = Rig("gsmr", line="l.toml", folder=tmp_path, background=True)
    rig.run(10_000)
    assert rig.result().metrics["background_blocking"] == pytest.approx(erlang.blocking(6, 7), rel=0.1)


def test_a_group_call_that_its_originator_has_lost_ends_in_silence():
    rig = network(9, handsets=[9])
    ask(rig, "group", 3)
    rig.inject("modem-reset", "t1")
    wait(rig, 50)
    assert rig.value("t1.hears") == "group call 200"
    wait(rig, 12)
    assert rig.value("h1.hears") == "nobody"


def test_the_same_seed_gives_the_same_trace():
    def run(seed):
        rig = network({"km": 5, "to_km": 9}, seed=seed, background=True, sites=["BTS02"])
        ask(rig, "call 1200", 30)
        return rig.result().trace_sha256

    assert run(1) == run(1) != run(2)


@pytest.mark.parametrize(
    ("keys", "stimulus", "message"),
    [
        ({"sites": ["BTS1"]}, None, "sites: unknown site 'BTS1'; did you mean"),
        ({"train": [{"name": "t", "km": 91}]}, None, r"train\[1\]: km is 91\+000; allowed: from 0\+000"),
        ({"train": [{"name": "t", "km": 1, "board": "mobile"}]}, None, "has no CabRadio"),
        ({"controller": [{"name": "a"}, {"name": "a"}]}, None, "the name a is given twice"),
        ({"sites": ["BTS01"], "site_board": "cab-radio"}, None, "site_board: the board cab-radio has no"),
        ({}, ("supply-failure", "BTS01", {"supply": "feeder"}), "BTS01 has no board; add it"),
        ({"sites": ["BTS02"]}, ("equipment-failure", "BTS02", {"unit": "trx2"}), "unknown unit 'trx2'"),
        ({}, ("repeater-failure", "FOR99", {}), "unknown repeater"),
    ],
)
def test_a_wrong_scenario_is_refused_with_its_cause(keys, stimulus, message):
    with pytest.raises(InputError, match=message):  # noqa: PT012 - either step may be the one to refuse
        rig = Rig("gsmr", **keys)
        rig.inject(*stimulus[:2], **stimulus[2])
