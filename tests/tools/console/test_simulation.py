"""The console on a scenario. What a command does is judged on the plant."""

import math
import re

import pytest

from lineside_hil.scenario import load_scenario
from lineside_tools.console import simulation
from lineside_tools.console.context import draw
from lineside_tools.console.stimuli import keys_of
from lineside_tools.console.words import words_for
from testkit.console_processes import table
from testkit.processes import eventually

TRACK = 'format = 1\nsystem = "train-detection"\nduration_s = 9\n'
TRACK += 'section = [{}, { kind = "axle-counter" }]\ntrain = [{ cab = true, start_m = 100 }]\n'
RADIO = 'format = 1\nsystem = "gsmr"\nduration_s = 9\nsites = ["BTS01"]\n'
RADIO += 'train = [{ name = "express", km = 3 }]\ncontroller = [{ name = "madrid" }]\n'
BAND = 'format = 1\nsystem = "tren-tierra"\nduration_s = 9\n'
BAND += '[[band]]\nname = "north"\nposts = 2\ntrain = [{ name = "talgo", number = "004512", km = 8 }]\n'

TYPED = {"total": "7", "other": "h2", "unit": "trx1", "value": "1", "percent": "2,5", "ohm_km": "1"}
NO_PORT_FOR = {"headway-hold": ["drifting", "lost", "repeated", "corrupted"], TRACK: ["bouncing"]}
WRONG_CLOCK = ("clock-error", "percent")


def drawn(page):
    return draw(page.source.picture(), page.source.rig.system, None)


@pytest.fixture
def written(tmp_path):
    def write(scenario):
        if "\n" not in scenario:
            return scenario
        (path := tmp_path / "own.toml").write_text(scenario)
        return path

    return write


@pytest.mark.parametrize("scenario", [BAND, "metro-run", "headway-hold", TRACK, "cbtc-stuck-point", RADIO])
def test_every_fault_can_be_injected_as_the_form_offers_it_and_ended(simulated, written, scenario):
    page = simulated(written(scenario))
    page.step(0.5)
    without_a_target = []
    for name, kind in page.source.rig.kinds["fault"].items():
        form = page.get("/boards", inject=f"fault {name}").partition('id="keys-')[2]
        if 'name="target"' not in form:
            without_a_target.append(name)
            continue
        target = re.search('<option value="(.*?)"', form)[1]
        # A wrong clock needs either of its two keys.
        required = [key for key in keys_of(kind) if key.is_required or (name, key.name) == WRONG_CLOCK]
        assert all(f'name="key-{key.name}"' in form for key in keys_of(kind))
        keys = {key.name: key.choices[0] if key.choices else TYPED.get(key.name, "1") for key in required}
        page.inject(f"fault {name}", target, **keys)
        assert page.source.rig.events("fault")[-1].text.startswith(f"{target}: {name}")
        page.step(0.1)
        for number in list(page.source.rig.in_force):
            page.do("/simulation", do=f"end {number}")
    assert without_a_target == NO_PORT_FOR.get(scenario, [])
    assert not page.source.ended
    for name in page.source.rig.kinds["action"]:
        assert f'-{name}" class="keys"' in page.get("/boards", inject=f"action {name}")
    for name in page.source.picture().boards:
        assert "Cycles" in page.text("/board", "loop", name=name)
    assert "cannot be drawn" not in page.get("/", lang="es") + page.get("/", lang="en")
    for form in drawn(page).forms:
        assert form.title in words_for("es").phrases
        assert all(label.es for label in form.buttons.values())


def test_a_board_that_the_scenario_adds_is_shown_and_can_be_given_a_fault(simulated, written):
    added = 'added_board = [{ name = "echo", board = "bring-up", inputs = { input_v = "train.speed_kmh" } }]'
    page = simulated(written(f'format = 1\nbased_on = "metro-overspeed"\n{added}\n'))
    page.step(9)
    assert "echo" in page.get("/boards")
    assert "Cycles" in page.text("/board", "loop", name="echo")
    assert page.source.picture().boards["echo"].values["input_v"] > 0
    page.inject("fault power-off", "echo")
    page.step(1)
    assert page.source.picture().boards["echo"].presence == "offline"
    assert "cannot be drawn" not in page.get("/")


def test_a_fault_lasts_as_long_as_it_is_told_to(simulated, written):
    page = simulated(written(BAND))
    page.inject("fault supply", "post2", supply_v="11,5", for_s="3")
    page.step(2.9)
    assert page.source.rig.value("post2.supervision.supply_v") == 11.5
    assert "Alarm 7 (supply or battery voltage)" in page.text(within="post-2")
    page.step(3)
    assert page.source.rig.value("post2.supervision.supply_v") == 14.1
    assert "Alarm 7" not in page.text(within="post-2")
    assert "○ ended" in page.text(within="alarms")


@pytest.mark.parametrize(
    ("path", "form", "cause"),
    [
        ("/simulation/inject", {"inject": "fault dor-open"}, "did you mean 'door-open'"),
        ("/simulation/inject", {"inject": "fault door-open", "target": "post9"}, "unknown post 'post9'"),
        (
            "/simulation/inject",
            {"inject": "fault supply", "target": "post1", "key-supply_v": "nan"},
            "up to 30",
        ),
        ("/simulation/inject", {"inject": "fault supply", "target": "post1", "key-for_s": "-1"}, "above 0"),
        ("/simulation", {"do": "step nan"}, "seconds from 0.001"),
        ("/simulation", {"do": "speed fast"}, "allowed: a number"),
        ("/simulation", {"do": "speed 0"}, "from 0.01"),
        ("/simulation", {"do": "end 7"}, "already ended"),
        ("/simulation", {"do": "fly"}, "unknown control"),
        ("/simulation", {"do": "start", "scenario": "../own.toml"}, "unknown scenario"),
        ("/view/tren-tierra/command", {"part": "north", "verb": "detail north", "word": "3"}, "unknown post"),
        ("/view/tren-tierra/command", {"part": "north", "verb": "call north", "word": "45"}, "6 digits"),
        ("/view/tren-tierra/command", {"part": "north", "verb": "general north"}, "no board can take"),
        ("/view/tren-tierra/command", {"part": "north", "verb": "answer north"}, "no train is waiting"),
        ("/forget", {"name": "centre"}, "simulated board"),
    ],
)
def test_what_is_refused_says_why_and_changes_nothing(simulated, written, path, form, cause):
    page = simulated(written(BAND))
    response = page.post(path, **form)
    assert 400 <= response.status_code < 500
    assert cause in response.text
    assert (page.source.now, page.source.speed, page.source.rig.in_force) == (0, 1, {})


def test_a_post_is_interrogated_out_of_turn_and_a_train_is_called(simulated, written):
    page = simulated(written(BAND))
    rig, path = page.source.rig, "/view/tren-tierra/command"
    assert "will be asked" in page.do(path, part="north", verb="detail north", word="2")
    page.step(18)
    assert [event.text[:6] for event in rig.events("levels")] == ["post 2"]
    assert "levels post 2" in page.text(within="recent")
    assert rig.value("talgo.heard_via") == 0
    page.do(path, part="north", verb="call north", word="004512")
    page.step(3)
    assert rig.value("talgo.heard_via") == 1
    assert "Path: radio" in page.text(within="post-1")
    sent = [row for row in table(page.get("/history/events.csv")) if row["event"] == "command-sent"]
    assert [(row["source"], row["board"], row["text"]) for row in sent[::-1]] == [
        ("ana", "centre", "detail north 2"),
        ("ana", "centre", "call north 004512"),
    ]


def test_an_emergency_call_is_an_alarm(simulated, written):
    page = simulated(written(BAND))
    page.inject("action call", "talgo", emergency="true")
    page.step(2)
    assert "EMERGENCY call" in page.text(within="alarms")
    assert "▲ emergency" in page.text(within="channel")


def test_a_held_train_waits_and_a_set_route_moves_its_point(simulated, written):
    page = simulated(written('format = 1\nsystem = "cbtc"\nduration_s = 9\ntrain = [{ at = "s2-e" }]\n'))
    rig, path = page.source.rig, "/view/cbtc/command"
    assert "no board can take" in page.post(path, verb="hold", word="1").text
    page.step(10)
    page.do(path, verb="hold", word="1")
    stood_m = rig.value("train1.front_m")
    page.step(50)
    assert rig.value("train1.front_m") == stood_m
    assert re.match(r"1 ● held MTO t1, 865 m 0 km/h", page.text(within="train-1"))
    point = rig.plant.track.plan.points["p-road2"]
    assert point.leg is point.normal
    page.do(path, verb="route", word="road2-out:west-out")
    page.do(path, verb="release", word="1")
    page.step(20)
    assert point.leg is point.reverse
    assert rig.value("train1.front_m") > stood_m + 20
    (train,) = drawn(page).drawing.trains
    behind_m = rig.value("train1.front_m") - train.body[-1].east_m
    assert 0 <= behind_m <= 2 * rig.value("train1.speed_kmh") / 3.6
    assert train.authority[-1].east_m == pytest.approx(rig.plant._observer.limits["train1"].limit_m, abs=60)

    page.inject("fault kill-active", "ats")
    page.step(3)
    assert "it will wait" in page.do(path, verb="hold", word="1")
    for unit in ("a", "b"):
        page.inject("fault power-off", f"il-z1-{unit}")
    page.step(1)
    zone = page.get().partition('id="strip-1"')[2].partition("</svg>")[0]
    assert set(re.findall(r'class="track (\w+)"', zone)) == {"unknown"}


def test_a_section_whose_unit_is_dead_is_unknown_and_not_clear(simulated, written):
    page = simulated(written(TRACK.replace("start_m = 100", "enters_s = 60")))
    page.step(3)
    assert "✓ clear" in page.text(within="section-unit1-s1")
    page.inject("fault freeze", "unit1")
    page.step(0.4)
    assert page.source.rig.value("unit1.s1_state") == "clear"
    assert "? unknown" in page.text(within="section-unit1-s1")
    assert "✕ offline" in page.text("/board", name="unit1")


def test_looking_back_shows_the_railway_and_its_alarms_as_they_were(simulated, written):
    page, seen = simulated(written(BAND)), {}

    def look(**query):
        return [page.text("/view/tren-tierra", part, **query) for part in ("post-1", "post-2", "alarms")]

    for change in (
        lambda: None,
        lambda: page.inject("fault door-open", "post1"),
        lambda: page.inject("fault post-dead", "post2"),
        lambda: page.do("/acknowledge", ids="1"),
        lambda: [page.do("/simulation", do=f"end {number}") for number in (1, 2)],
    ):
        page.step(0.5)
        change()
        page.step(7)
        seen[page.source.now] = [text.replace("Acknowledge", "not acknowledged") for text in look()]
    assert len(set(map(tuple, seen.values()))) == 5
    assert {at: look(at=at) for at in seen} == seen
    assert '<button name="ids"' not in page.get("/alarms", at=20)
    assert look(at="nan") == look()


def test_watching_does_not_change_the_run(simulated):
    page, plain = simulated("metro-stuck-traction"), load_scenario("metro-stuck-traction")
    for seconds in (0.1, 13, 36.9):
        page.step(seconds)
        page.get()
    plain.run(50)
    assert page.source.rig.result().trace_sha256 == plain.result().trace_sha256
    assert "Emergency brake" in page.text()
    assert "Speed (SD3) ○ open" in page.text(within="chains")
    assert "Overspeed: sd-cmc ×2 ○ happened" in page.text(within="alarms")  # noqa: RUF001


def test_it_runs_by_itself_past_its_duration_until_it_is_paused_or_too_long(
    simulated, written, stack, mocker
):
    page = simulated(written(BAND))
    source = page.source
    stack.callback(source.lock.acquire)
    stack.callback(source.close)
    source.start()
    page.do("/simulation", do="speed inf")
    assert (source.now, source.speed) == (0, math.inf)
    page.do("/simulation", do="run")
    eventually(lambda: source.now > 20)
    page.do("/simulation", do="pause")
    paused_at = source.now
    page.do("/simulation", do="step 1")
    eventually(lambda: source.now == pytest.approx(paused_at + 1))
    mocker.patch.object(simulation, "MAX_CHANGES", 10)
    page.do("/simulation", do="run")
    eventually(lambda: source.ended)
    assert "The run has ended" in page.text()
    assert "has ended" in page.post("/simulation/inject", inject="fault door-open", target="post1").text
    page.do("/simulation", do="pause")
    page.do("/simulation", do="start", scenario="headway-hold")
    assert "Regulation" in page.text("/view/tren-tierra")
    assert (source.now, source.ended) == (0, "")


def test_a_plant_that_raises_ends_the_run_and_says_so(simulated):
    page = simulated()
    page.source.rig.world.scheduler.at(10**9, lambda: 1 / 0)
    page.step(5)
    assert "the simulator raised ZeroDivisionError" in page.text(within="notices")


def test_the_history_of_a_run_outlives_its_console(simulated, written):
    first = simulated(written(BAND))
    first.inject("fault door-open", "post1")
    first.step(2)
    first.do("/acknowledge", ids="1")
    second = simulated(written(BAND))
    assert "No alarms" in second.text(within="alarms")
    assert "Alarm 9 (door open) alarm 9 (door open) from door_closed with its run 2.0 s, ana" in second.text(
        "/history/alarms", "history"
    )
    (row,) = table(second.get("/history/alarms.csv", lang="es"), ";")
    assert (row["meaning"], row["raised"], row["by"]) == ("Alarma 9 (puerta abierta)", "1,000", "ana")


def test_each_band_of_a_network_has_its_page_with_its_branches(simulated):
    page = simulated("three-bands")
    bands = page.source.rig.layout.band
    for band in bands:
        html = page.get("/view/tren-tierra", part=band.name)
        assert len(re.findall('<section id="post-', html)) == band.posts
        assert "No telemetry" not in html
        rows = set(re.findall(r'<circle [^>]* cy="(\d+)"', html))
        assert len(rows) == 1 + sum(bool(post.branch_from) for post in band.post)
