"""`make soak` is too long for CI, and reaches into the plants. This shows that it still fits them."""

import runpy
from pathlib import Path

import pytest

from lineside_hal.ports import SECOND
from lineside_hil.runners.by_hand import HandRig

SOAK = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "soak.py"))


@pytest.mark.parametrize("system", SOAK["SOAKS"])
def test_a_round_of_each_soak_begins(system):
    soak = SOAK["SOAKS"][system]
    rig = HandRig(system, **soak.keys)
    soak.tend(rig, 0)
    rig.world.run_until(SECOND)
    assert [each.detail for each in rig.invariants() if not each.passed] == []
    assert rig.plant.service()
    SOAK["forget"](rig, SECOND)
    assert not rig.world.trace.events
