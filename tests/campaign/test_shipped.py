"""The shipped campaigns. `make campaigns` makes all their runs, which takes too long for here."""

import json

import pytest

from lineside_hil.campaign.plan import Choice, Plan
from lineside_hil.campaign.subject import Subject
from lineside_hil.scenario import shipped_scenarios
from removals import REMOVALS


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
