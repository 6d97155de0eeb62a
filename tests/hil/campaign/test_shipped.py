"""The shipped campaigns. `make campaigns` makes all their runs, which takes too long for here."""

import json

import pytest

from lineside_hil.campaign.plan import Choice, Plan
from lineside_hil.campaign.subject import Subject
from lineside_hil.scenario import shipped_scenarios
from testkit.removed_protections import REMOVALS


@pytest.mark.parametrize("name", REMOVALS)
def test_with_a_protection_removed_the_campaign_finds_the_hazard(name, cli, monkeypatch):
    fault, remove = REMOVALS[name]
    campaign = ("campaign", name, "--only", fault, "--jobs", 1, "--json", "--out")
    protected = cli(*campaign, "protected")
    assert (protected.status, json.loads(protected.out)["counts"]["hazardous"]) == (0, 0)
    remove(monkeypatch.setattr)
    unprotected = cli(*campaign, "unprotected")
    assert (unprotected.status, json.loads(unprotected.out)["counts"]["hazardous"]) == (1, 1)


@pytest.mark.parametrize(
    "name", [name for name in shipped_scenarios() if name.startswith("fmea-") and name not in REMOVALS]
)
def test_the_others_are_safe_with_no_fault_and_deliver_a_service(name):
    plan = Plan(Subject.read(name, None), Choice())
    assert (plan.baseline.problem, any(plan.baseline.service.values())) == ("", True)
    assert len(plan.singles) > 40


def test_a_fault_that_leaves_a_check_no_samples_is_a_safe_stop(cli):
    ran = cli("campaign", "fmea-metro-pa", "--only", "safety: power-off", "--jobs", 1, "--json")
    (run,) = json.loads(ran.out)["runs"]
    assert (ran.status, run["outcome"]) == (0, "safe stop")
    assert "metres run: 0, not" in run["effect"]


def test_a_campaign_whose_own_run_gives_a_check_no_samples_is_not_made(cli, tmp_path):
    check = '{ type = "metric", metric = "worst_stop_error_m", max = 1, hazard = true }'
    (tmp_path / "s.toml").write_text(f'format = 1\nsystem = "autopilot"\nduration_s = 2\ncheck = [{check}]')
    ran = cli("campaign", "s.toml")
    assert ran.status == 1
    assert "fails before any fault is added: worst_stop_error_m is at most 1: it has no value" in ran.err
