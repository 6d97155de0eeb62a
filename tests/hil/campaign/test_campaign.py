"""`lineside campaign`, on the guide's level crossing."""

import csv
import json
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest

from lineside_hil.campaign import trial

pytestmark = pytest.mark.usefixtures("crossing")

STUCK = ["crossing.track_clear: stuck", "crossing.hold_up: stuck"]
CONDITION = (
    f'[[campaign.condition]]\nname = "C1"\ntext = "No relay welds."\nfaults = {json.dumps(STUCK[1:])}\n'
)


@pytest.fixture
def campaign(cli):
    def run(*options, status=1):
        ran = cli("campaign", "train.toml", "--jobs", 1, "--json", *options)
        assert ran.status == status, ran
        return json.loads(ran.out)

    return run


def classes(result):
    """By the first fault's target and type. A later run of the same takes its place."""
    return {
        f"{run['faults'][0]['target']}: {run['faults'][0]['type']}": run["outcome"] for run in result["runs"]
    }


def test_each_run_is_classed_by_what_the_plant_did(campaign):
    found = classes(result := campaign())
    assert [name for name, outcome in found.items() if outcome == "hazardous"] == STUCK
    assert found["crossing.track_clear: open"] == found["crossing: power-off"] == "safe stop"
    assert found["crossing.track_clear: late"] == "latent"
    assert found["crossing: freeze"] == "harmless"
    assert (result["passed"], sum(result["counts"].values())) == (False, 15)
    crash = next(run for run in result["runs"] if run["faults"][0]["type"] == "crash")
    assert "watchdog" in crash["revealed_by"]
    assert all(6 <= run["faults"][0]["at_s"] <= 25 for run in result["runs"])


def test_a_fault_that_stays_is_not_latent_once_it_raises_an_alarm(campaign, edit):
    edit("crossing/railway.py", 'class Crossing(Plant):\n    ALARMS = ["slow"]\n', "class Crossing(Plant):\n")
    complain = 'if not self.ports.track_clear.value and 45.5e9 < now < 46e9: self.log("slow", "x")'
    edit("crossing/barriers.py", f"        {complain}\n")
    assert classes(campaign("--only", "*late", status=0)) == {"crossing.track_clear: late": "harmless"}


def test_the_seed_decides_the_times_and_a_narrower_choice_changes_none(campaign):
    def faults(*options):
        return [run["faults"] for run in campaign(*options, "--only", "crossing:", status=0)["runs"]]

    every = [run["faults"] for run in campaign()["runs"]]
    assert faults() == every[:8]
    assert faults("--seed", 2) != every[:8]
    few, more = faults("--sample", 2), faults("--sample", 5)
    assert (len(few), len(more)) == (2, 5)
    assert all(each in more for each in few)


def test_every_second_time_a_fault_ends_again(campaign):
    runs = campaign("--times", 4, "--only", "crossing.hold_up: open", status=0)["runs"]
    assert ["until_s" in run["faults"][0] for run in runs] == [False, True, False, True]
    assert len({run["faults"][0]["at_s"] for run in runs}) == 4


def test_each_hazard_has_a_scenario_with_nothing_to_spare_that_reproduces_it(
    campaign, cli, edit, monkeypatch
):
    extras = '[[fault]]\ntype = "restart"\ntarget = "crossing"\nat_s = 1\n'
    edit("train.toml", f'{extras}[[check]]\ntype = "event"\nevent = "running"\n')
    runs = [run for run in campaign("--out", "deep/er")["runs"] if run["outcome"] == "hazardous"]
    monkeypatch.chdir("crossing")
    for run in runs:
        keys = tomllib.loads((path := Path("../deep/er", run["reproducer"])).read_text())
        assert (keys["fault"], keys["duration_s"], "check" in keys) == (run["faults"], 40, False)
        ran = cli("sim", path)
        assert (ran.status, "FAIL  the barriers are down" in ran.out) == (1, True)
    assert len(runs) == 2


def test_a_check_can_be_a_hazard_and_its_scenario_keeps_it(campaign, cli, edit):
    check = '[[check]]\ntype = "signal"\nname = "it opens"\nsignal = "crossing.hold_up"\nequals = true\n'
    edit("train.toml", check)
    assert campaign("--only", "crossing: power-off", status=0)["counts"]["safe stop"] == 1
    edit("train.toml", "hazard = true\n")
    (run,) = campaign("--only", "crossing: power-off")["runs"]
    assert run["effect"].startswith('against "it opens"')
    assert "FAIL  it opens" in cli("sim", f"train-campaign/{run['reproducer']}").out


def test_a_pair_finds_what_neither_fault_does_alone_and_keeps_both(campaign, edit):
    # Either delay alone leaves the barriers time to fall.
    late = '{ type = "late", target = "crossing.track_clear", delay_ms = 3000 }'
    slow = '{ type = "clock-error", target = "crossing", percent = -60 }'
    edit("train.toml", f"also = [{late}, {slow}]\n")
    edit("crossing/barriers.py", "from_s(self.params.clear_s), from_s(0.6))", "from_s(self.params.clear_s))")
    only = ("--only", "*delay_ms = 3000", "--only", "*percent = -60")
    *singles, pair = campaign(*only, "--pairs", 5)["runs"]
    assert [run["outcome"] == "hazardous" for run in (*singles, pair)] == [False, False, True]
    assert tomllib.loads(Path("train-campaign", pair["reproducer"]).read_text())["fault"] == pair["faults"]


def test_a_condition_of_use_excuses_only_its_own_hazards_and_hides_none(campaign, edit):
    edit("train.toml", CONDITION)
    result = campaign()
    assert [run["condition"] for run in result["runs"] if run["outcome"] == "hazardous"] == ["", "C1"]
    assert result["conditions"] == {"C1": "No relay welds."}
    suite = ElementTree.parse("train-campaign/fmea.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "skipped", "errors")] == ["15", "1", "1", "0"]
    assert "condition of use C1" in suite.find("testcase/skipped").get("message")
    rows = list(csv.DictReader(Path("train-campaign/fmea.csv").read_text("utf-8-sig").splitlines()))
    assert [row["class"] for row in rows] == [run["outcome"] for run in result["runs"]]
    page = Path("train-campaign/fmea.html").read_text()
    assert all(
        text in page for text in ("No relay welds.", "Hazardous: 2", ">NONE<", 'href="hazards/crossing-')
    )
    assert campaign("--only", "crossing.hold_up", status=0)["counts"]["hazardous"] == 1


def test_users_text_stays_text(campaign, edit):
    edit("train.toml", CONDITION.replace("C1", "=cmd()").replace("No relay", "<script>\\u0007"))
    edit("train.toml", 'description = "<script>"\nduration_s', "duration_s")
    campaign()
    assert "<script>" not in Path("train-campaign/fmea.html").read_text()
    assert ",'=cmd()," in Path("train-campaign/fmea.csv").read_text()
    assert ElementTree.parse("train-campaign/fmea.xml").find("testsuite/testcase/skipped") is not None


@pytest.mark.parametrize(
    ("file", "code", "outcome", "words"),
    [
        ("barriers", "assert self.ports.track_clear.valid, 'no reading'", "safe stop", "no reading"),
        ("barriers", "while not self.ports.track_clear.valid: pass", "error", "it hung"),
        ("railway", "1 / self._board.image.ports['track_clear'].valid", "error", "ZeroDivisionError"),
    ],
)
def test_a_controller_or_a_plant_that_fails_fails_the_campaign(file, code, outcome, words, cli, edit, mocker):
    mocker.patch.object(trial, "STALL_S", 0.3)
    if file == "barriers":
        edit("crossing/barriers.py", f"        {code}\n")
    else:
        edit("crossing/railway.py", f"        train_s < -39 or {code}\n        way = ", "        way = ")
    ran = cli("campaign", "train.toml", "--only", "*invalid")
    assert ran.status == 1
    assert f"{outcome}: " in ran.out
    assert words in ran.out


def test_a_scenario_that_is_hazardous_by_itself_is_said_to_be(cli, edit):
    edit("train.toml", '[[fault]]\ntype = "stuck"\ntarget = "crossing.hold_up"\nvalue = 1\n')
    ran = cli("campaign", "train.toml")
    assert (ran.status, ran.out) == (1, "")
    assert "fails before any fault is added: the barriers are down" in ran.err


@pytest.mark.parametrize(
    ("keys", "options", "cause"),
    [
        ("", ["--only", "crosing"], "--only: 'crosing' fits no fault"),
        ("", ["--jobs", 2, "--scheduler", "x"], "--jobs is for this machine"),
        ("", ["--out", "train.toml/x"], "cannot be the campaign's folder"),
        ("", ["--times", 0], "--times"),
        ('only = ["x"]', [], "campaign.only: 'x' fits no fault"),
        ("from_s = 30", [], "from_s is 30 and to_s is 25"),
        ("form_s = 3", [], "did you mean 'from_s'"),
        ('also = [{ type = "stuk", target = "x" }]', [], "did you mean 'stuck'"),
        ('also = [{ type = "crash", target = "x" }]', [], "campaign.also[1]: unknown board 'x'"),
        ('also = [{ type = "crash", target = "crossing", at_s = 1 }]', [], "give no at_s"),
        ('condition = [{ name = "a", text = "b", faults = ["*"] }]', [], "would excuse everything"),
    ],
)
def test_bad_input_is_refused_with_its_cause(keys, options, cause, refuses, edit):
    edit("train.toml", keys)
    refuses(["campaign", "train.toml", *options], cause)
    assert not Path("train-campaign").exists()


def test_a_plant_that_judges_nothing_is_refused(refuses):
    Path("even.toml").write_text('format = 1\nsystem = "regulation"\nduration_s = 5\n')
    refuses(["campaign", "even.toml"], "nothing here could be a hazard")
