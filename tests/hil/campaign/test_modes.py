"""A campaign has faults for every kind of port that has a pin."""

from random import Random

import pytest

from lineside_hal.spec import Kind, PortSpec
from lineside_hil.campaign import modes
from lineside_hil.campaign.survey import Use
from lineside_hil.scripting.faults import FAULTS

OUTSIDE_THE_BOARD = [kind for kind in Kind if kind.traits.has_pin and not kind.payload.is_secret]


@pytest.mark.parametrize("kind", OUTSIDE_THE_BOARD)
def test_each_fault_that_a_campaign_tries_suits_the_kind_of_port(kind):
    use = Use("board.port", PortSpec("port", kind), wire=None, outward=kind.is_output, count=2)
    faults = {mode["type"] for mode in modes.of_port(use, Random(1))}
    assert len(faults) > 1
    assert [name for name in faults if kind not in FAULTS[name].ports] == []
