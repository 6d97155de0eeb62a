"""A figure that the run gave no samples of has no value, and meets no limit."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_hal.ports import SECOND
from lineside_hil.rig import Rig
from lineside_hil.systems.gsmr.modem.port import ModemError, parameters
from lineside_hil.systems.gsmr.quality import Quality
from testkit.gsmr.rigs import ask, network, wait


def test_an_empty_line_has_only_counts_and_the_e1_that_it_watched():
    rig = Rig("gsmr")
    rig.run(5)
    metrics = rig.result().metrics
    assert {name for name, value in metrics.items() if value is not None} == {
        *("calls", "dropped_calls", "failed_calls", "pre_emptions", "handovers", "autonomy_reports"),
        "longest_e1_break_s",
    }
    assert not rig.check("metric", metric="slowest_handover_s", max=6).passed
    assert "not measured" in rig.check("quality").detail


@pytest.mark.proves("GR-14")
@pytest.mark.parametrize(
    ("request_text", "figure"), [("call 1200", "set_up_s"), ("text 1200 hi", "texts_in_time")]
)
def test_what_has_only_just_begun_does_not_meet_its_limit(request_text, figure):
    rig = network(15)
    ask(rig, request_text, seconds=0.5)
    verdict = rig.check("quality", figures=[figure])
    assert (verdict.passed, "not measured" in verdict.detail) == (False, True)
    wait(rig, 20)
    assert rig.check("quality", figures=[figure]).passed


@pytest.mark.proves("GR-14")
@pytest.mark.parametrize(("figure", "limit_s"), [("set_up_s", 5), ("texts_in_time", 30)])
def test_what_has_not_ended_counts_once_it_is_overdue(figure, limit_s):
    now = 0
    quality = Quality(lambda: now)
    quality.add(figure, 1)
    quality.begin(figure)
    now = (limit_s - 1) * SECOND
    assert (quality.samples(figure), quality.is_met(figure)) == ([1], True)
    now = (limit_s + 1) * SECOND
    assert (quality.samples(figure), quality.is_met(figure)) == ([1, limit_s + 1], False)


def test_the_air_conditioning_has_nothing_to_be_judged_by_until_the_catenary_fails():
    rig = Rig("gsmr", sites=["BTS01"])
    rig.inject("supply-failure", "BTS01", supply="catenary", at_s=20)
    rig.run(19)
    assert rig.invariants()[1].detail == "nothing to judge: no catenary failed"
    rig.run(30)
    assert "nothing" not in rig.invariants()[1].detail


@given(st.lists(st.integers(0, 999) | st.text("0123456789,;*# ", max_size=8), max_size=5))
def test_the_modem_splits_numbers_and_strings_at_the_commas_between_them(values):
    text = ",".join(f'"{each}"' if isinstance(each, str) else str(each) for each in values)
    assert parameters(text) == list(map(str, values))


def test_the_modem_keeps_an_omitted_parameter_and_refuses_an_open_quote():
    assert parameters('1 , ,"a",') == ["1", "", "a", ""]
    with pytest.raises(ModemError):
        parameters('1,"a')
