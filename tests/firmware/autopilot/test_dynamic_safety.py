from itertools import accumulate

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.autopilot.dynamic_safety.by_count import CountChannel
from lineside_firmware.autopilot.dynamic_safety.by_time import TimeChannel
from lineside_hal.ports import MS
from testkit.controller_bench import Bench

ARMED = (0, {"rearm": 1}), (1000, {"rearm": 0})


def crossings(*segments_ms):
    return [(ms, {"crossing": 1}) for ms in accumulate(segments_ms, initial=100)]


@pytest.fixture
def sd3(outputs):
    return lambda *steps: outputs("dynamic-safety", *sorted(steps, key=lambda step: step[0]))["sd3"]


@pytest.mark.proves("PA-10", "PA-11", "PA-12")
@pytest.mark.parametrize(
    ("se", "braking", "least_ms", "most_ms"),
    [(0, 0, 253.75, 255), (1, 0, 253.75, 255), (0, 1, 253.75, 255), (1, 1, 195.75, 197)],
)
def test_the_threshold_and_the_expiry_are_in_their_windows(sd3, se, braking, least_ms, most_ms):
    widening = 0, {"wide_tolerance": se, "braking": braking}
    point_a, expiry = sd3(widening, *ARMED, *crossings()).edges
    assert least_ms <= point_a - 100 <= most_ms
    assert 899 <= expiry - point_a <= 901

    assert sd3(widening, *ARMED, *crossings(*[most_ms] * 20)).edges[1] > 100 + 20 * most_ms
    assert sd3(widening, *ARMED, *crossings(300, *[least_ms - 0.01] * 20)).edges == [point_a, expiry]


@pytest.mark.proves("PA-12")
@pytest.mark.parametrize(("lost", "holds"), [(1, True), (2, True), (3, False)])
def test_the_third_lost_point_a_trips(sd3, lost, holds):
    assert sd3(*ARMED, *crossings(*[300] * 5, *[250] * lost, *[300] * 10)).at(4500) == holds


@pytest.mark.proves("PA-10")
def test_no_pulse_is_filtered_out(sd3):
    """An echo a tenth of a millisecond after each crossing makes the segment too short."""
    assert sd3(*ARMED, *crossings(*[255] * 10)).at(2000) == 1
    assert sd3(*ARMED, *crossings(*[0.1, 254.9] * 10)).at(2000) == 0


@pytest.mark.proves("PA-14")
def test_only_a_point_a_during_rearm_makes_sd3_valid(sd3):
    steady = crossings(*[300] * 20)
    assert sd3(*steady) == [(0, 0)]
    assert sd3((0, {"rearm": 1})) == [(0, 0)]
    assert sd3(*steady, (360, {"rearm": 1}), (650, {"rearm": 0})) == [(0, 0)]
    interrupted = crossings(300, 2000, *[300] * 20)
    assert sd3(*ARMED, *interrupted, (5000, {"rearm": 1})).edges[:3] == [355, 1555, 5055]


@pytest.mark.proves("PA-26")
def test_losing_the_safety_supply_invalidates_sd3_until_it_is_rearmed(sd3):
    supply = [(ms, {"safety_supply_ok": ok}) for ms, ok in ((0, 1), (2000, 0), (2010, 1))]
    assert sd3(*ARMED, *supply, *crossings(*[300] * 20)).edges == [355, 2000]


@pytest.mark.proves("PA-13")
@pytest.mark.parametrize("channel", ["first", "second"])
@pytest.mark.parametrize("says", [(False, False), (False, True), (True, False), (True, True)])
def test_a_stuck_channel_is_a_disagreement_within_one_segment_or_expiry(channel, says, mocker):
    bench = Bench("dynamic-safety", rearm=1, safety_supply_ok=1)
    for ms in range(100, 1100, 300):
        bench.at(ms, crossing=1)
    assert bench.at(1050, rearm=0)["sd3"]
    mocker.patch.object(getattr(bench.world.controllers["b"]["c"], channel), "update", return_value=says)
    assert not bench.at(1300, crossing=1).at(1310)["sd3"]
    assert bench.logged("sd-fault") == ["SD3 is invalid: its two channels disagree"]


def valid_chain():
    """After a point A at 355 ms, so that SD2 would expire at 1255."""
    bench = Bench("dynamic-safety", rearm=1, safety_supply_ok=1).at(100, crossing=1).at(360, rearm=0)
    assert bench["sd3"]
    return bench


@pytest.mark.proves("PA-10", "PA-14")
def test_a_lost_pulse_invalidates_sd3_until_it_is_rearmed():
    bench = valid_chain().at(400, crossing=1).at(450)
    bench.board.image.ports["crossing"].lose()
    assert bench.at(700, crossing=1).at(1000).history("sd3") == [(0, False), (355, True), (450, False)]
    assert bench.logged("sd-fault") == ["SD3 is invalid: a crossing pulse may have been lost"]


@pytest.mark.proves("PA-26")
def test_a_fault_is_logged_once_until_the_chain_has_been_valid_again():
    lost = "SD3 is invalid: the 15 V safety supply is lost"
    bench = Bench("dynamic-safety").at(10, safety_supply_ok=1).at(100, crossing=1)
    bench.at(390, crossing=1).at(400, safety_supply_ok=0).at(410, safety_supply_ok=1, rearm=1)
    assert bench.logged("sd-fault") == [lost]
    assert bench.at(500, crossing=1).at(800)["sd3"]
    assert bench.at(810, safety_supply_ok=0).logged("sd-fault") == [lost] * 2


@pytest.mark.proves("PA-12")
@pytest.mark.parametrize(
    ("crossings_ms", "is_overspeed"),
    [((), False), ((1100,), False), ((1100, 1200), True), ((400, 600, 800, 1000, 1200, 1400), True)],
)
def test_an_expiry_is_logged_as_an_overspeed_only_after_a_whole_fast_segment(crossings_ms, is_overspeed):
    bench = valid_chain()
    for ms in crossings_ms:
        bench.at(ms, crossing=1)
    assert bench.at(3000).history("sd3")[-1] == (1255, False)
    expired = "SD2 expired, as the segments came too fast to give a point A"
    assert bench.logged("overspeed") == [expired] * is_overspeed


@pytest.mark.proves("PA-12")
def test_an_expiry_that_comes_with_a_fault_is_not_called_an_overspeed():
    bench = valid_chain().at(1100, crossing=1).at(1200, crossing=1)
    bench.world.scheduler.run_until(1255 * MS - 1)
    thaw = bench.board.freeze()
    bench.at(1260, safety_supply_ok=0)
    thaw()
    assert (bench.at(1300)["sd3"], bench.logged("overspeed")) == (False, [])


@pytest.mark.proves("PA-14")
def test_after_an_overrun_sd3_starts_invalid_and_so_has_no_expiry_to_log():
    bench = valid_chain()
    thaw = bench.board.freeze()
    bench.at(2000)
    thaw()
    assert bench.at(2000).logged("overrun")
    bench.set(crossing=1).set(crossing=1).at(2500)
    assert (bench["sd3"], bench.logged("overspeed")) == (False, [])


SEGMENTS_NS = st.lists(
    st.sampled_from([196_250_000, 255 * MS, 300 * MS, 900 * MS, 1155 * MS]).flatmap(
        lambda ns: st.sampled_from([ns - 1, ns, ns + 1])
    )
    | st.integers(1, 1500 * MS),
    max_size=25,
)


@pytest.mark.proves("PA-13")
@given(SEGMENTS_NS, st.integers(5, 400), st.integers(0, 30), st.randoms())
def test_the_channels_agree_whenever_they_are_asked_and_however_late_a_pulse_is(
    segments_ns, period_ms, delay_ms, random
):
    first, second = TimeChannel(), CountChannel()
    coming = list(accumulate(segments_ns))
    for now in range(0, sum(segments_ns) + 2000 * MS, period_ms * MS):
        delivered = [at for at in coming if at + delay_ms * MS <= now]
        del coming[: len(delivered)]
        widened = random.random() < 0.3
        point_a, held = first.update(delivered, widened, now)
        assert second.update(delivered, widened, now) == (not point_a, not held)


@pytest.mark.proves("PA-10", "PA-12")
@given(st.lists(st.integers(1, 1300), max_size=25))
def test_sd3_lasts_exactly_while_point_as_come_within_900_ms(segments_ms):
    bench, times = (
        Bench("dynamic-safety", rearm=1, safety_supply_ok=1),
        list(accumulate(segments_ms, initial=400)),
    )
    bench.at(100, crossing=1).at(399, rearm=0)
    for ms in times:
        bench.at(ms, crossing=1)
    expiry = 355 + 900
    for ms, length_ms in zip(times, [*segments_ms, 5000], strict=True):
        if length_ms >= 255 and ms + 255 < expiry:
            expiry = ms + 255 + 900
    assert bench.at(times[-1] + 2000).history("sd3") == [(0, False), (355, True), (expiry, False)]


@pytest.mark.proves("PA-14")
@pytest.mark.parametrize(("pa", "cmc"), [(0, 0), (1, 0), (0, 1), (1, 1)])
@pytest.mark.parametrize("valid", ["pa", "cmc"])
def test_each_mode_has_its_own_chain(pa, cmc, valid):
    bench = Bench("chain-selector", pa=pa, cmc=cmc, **{f"sd3_{valid}": 1}).at(1)
    assert bench["sd3"] == ((pa, cmc) == (valid == "pa", valid == "cmc"))
    assert not bench["chains_ok"]


@pytest.mark.proves("PA-14", "PA-43")
@pytest.mark.parametrize(("pa", "cmc", "selected"), [(0, 0, 0), (1, 0, 1), (0, 1, 1), (1, 1, 0)])
def test_the_block_is_selected_by_exactly_one_of_its_modes(pa, cmc, selected):
    assert Bench("chain-selector", pa=pa, cmc=cmc).at(1)["selected"] == selected


@pytest.mark.proves("PA-25")
@pytest.mark.parametrize("alone", ["sd3_pa", "sd3_cmc"])
def test_chains_that_have_differed_are_unavailable_until_both_are_valid(alone):
    bench = Bench("chain-selector").at(10, **{alone: 1}).at(20, **{alone: 0})
    bench.at(30, sd3_pa=1, sd3_cmc=1).at(40, sd3_pa=0, sd3_cmc=0)
    assert bench.history("chains_ok") == [(0, True), (10, False), (30, True)]
