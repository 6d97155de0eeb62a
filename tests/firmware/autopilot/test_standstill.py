"""The three proofs of standstill, and what the other controllers make of them."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.autopilot.standstill.ceiling import SpeedCeiling
from lineside_hal.ports import MS, SECOND
from testkit.controller_bench import Bench

BRAKED = {"standstill": 1, "brake_applied": 1}
ON_CARPET = BRAKED | {"squelch": 1}
AT_PLATFORM = ON_CARPET | {"zr": 1, "od": 1}
PITCH_M = math.pi * 0.98 / 120
SLOWED_TOO_FAST = ["the phonic wheel slowed faster than a train can"]


def ceiling_after(speed_mps, *steps):
    """Each step is a time in seconds, and whether the brake and traction are on from then."""
    ceiling = SpeedCeiling(speed_mps, SECOND)
    for at_s, brake, pull in steps:
        ceiling.update(round(at_s * SECOND), emergency_brake=brake, may_pull=pull)
    return ceiling.speed_mps


@pytest.mark.proves("PA-60")
@pytest.mark.parametrize(
    ("from_mps", "steps", "to_mps"),
    [
        (10, [(3, True, True)], 10 - 2 * 0.6),
        (10, [(1, False, True), (3, False, True)], 10 + 2 * 1.9),
        (10, [(1, False, False), (3, False, True)], 10 + 2 * 0.4),
        (10, [(1, False, True), (2, True, True), (2.3, True, True)], 10 + 1.3 * 1.9),
        (10, [(1, False, True), (2, True, True), (2.3, True, True), (3.4, True, True)], 10 + 1.4 * 1.9 - 0.6),
        (10, [(1, False, True), (2, True, True), (3.4, True, True), (4.4, True, True)], 10 + 1.4 * 1.9 - 1.2),
        (29, [(1, False, True), (9, True, True), (10.4, True, True)], 30 - 0.6),
        (1, [(9, True, True)], 0),
    ],
)
def test_the_ceiling_rises_until_the_brake_bites_and_then_falls_at_the_least_rate(from_mps, steps, to_mps):
    assert ceiling_after(from_mps, *steps) == pytest.approx(to_mps)


def proved_at(bench):
    return [ms for ms, stands in bench.history("stands") if stands]


def carpet(**levels):
    return Bench("carpet-standstill", period_ms=10, **levels)


@pytest.mark.proves("PA-61")
@pytest.mark.parametrize(
    ("tones", "segment_m"),
    [({"zr": 1, "od": 1}, 0.8), ({"zr": 1, "og": 1}, 0.8), ({"zr": 1}, 2.2), ({"od": 1}, 7), ({}, 7)],
    ids=str,
)
def test_the_carpet_proves_a_standstill_once_a_braked_train_would_have_left_its_segment(tones, segment_m):
    bench = carpet(**ON_CARPET | tones).at(1000, crossing=1).at(7000)
    assert proved_at(bench) == [pytest.approx(1415 + 1000 * math.sqrt(segment_m / 0.3), abs=6)]


@pytest.mark.proves("PA-61")
def test_the_carpets_proof_comes_in_the_cycle_in_which_its_time_is_up():
    due_ms = 400 + round(1e9 * math.sqrt(0.8 / 0.3)) / MS
    assert carpet(**AT_PLATFORM).at(due_ms, og=1)["stands"]


@pytest.mark.proves("PA-61")
@pytest.mark.parametrize("port", ON_CARPET)
@pytest.mark.parametrize("value", [0, None])
def test_the_carpet_proves_nothing_without_the_line_the_brake_and_the_carrier(port, value):
    assert carpet(**AT_PLATFORM | {port: value}).at(9000).history("stands") == [(0, False)]


@pytest.mark.proves("PA-61")
@pytest.mark.parametrize("port", ["brake_applied", "squelch"])
def test_the_wait_begins_again_after_a_break_in_the_brake_or_the_carrier(port):
    bench = carpet(**AT_PLATFORM).at(1500, **{port: 0}).at(1600, **{port: 1}).at(5000)
    assert proved_at(bench) == [3640]


@pytest.mark.proves("PA-61")
@pytest.mark.parametrize(
    ("change", "lasts"),
    [({"squelch": 0}, True), ({"zr": 0}, True), ({"crossing": 1}, False)]
    + [({port: value}, False) for port in BRAKED for value in (0, None)],
    ids=str,
)
def test_the_carpets_proof_lasts_until_the_train_may_have_moved(change, lasts):
    assert carpet(**AT_PLATFORM).at(3000, **change)["stands"] == lasts


@pytest.mark.proves("PA-61")
def test_a_crossing_that_may_have_been_lost_ends_the_carpets_proof():
    bench = carpet(**AT_PLATFORM).at(3000)
    bench.board.image.ports["crossing"].lose()
    assert not bench.at(3100)["stands"]


class Wheel(Bench):
    """The CML-CMR block's proof, on a train that stands at first."""

    def __init__(self, settings=None, **levels):
        super().__init__("wheel-standstill", settings, period_ms=10, **BRAKED | levels)
        self.at_m = 0
        self.at(0)

    def turns(self, from_mps, to_mps, seconds, **levels):
        self.at(self.now, **{"standstill": 0, "brake_applied": 0} | levels)
        steps = round(100 * seconds)
        for step in range(steps):
            from_m, now = self.at_m, self.now
            self.at_m += (from_mps + (to_mps - from_mps) * (step + 0.5) / steps) / 100
            teeth = range(int(from_m / PITCH_M) + 1, int(self.at_m / PITCH_M) + 1)
            shares = ((tooth * PITCH_M - from_m) / (self.at_m - from_m) for tooth in teeth)
            self.board.pulses("wheel", [round((now + 10 * share) * MS) for share in shares])
            self.at(now + 10)
        return self

    def waits_s(self, **levels):
        """Stop the teeth and apply the brake. Return how long the proof then takes."""
        since = self.now
        self.at(since, **BRAKED | levels)
        while not self["stands"]:
            assert self["speed_unknown"]
            assert self.now < since + 60_000
            self.at(self.now + 50)
        assert not self["speed_unknown"]
        return (self.now - since) / 1000


@pytest.mark.proves("PA-62")
@pytest.mark.parametrize(("braking", "gain_mps2"), [(1, 0.4), (0, 1.9), (None, 1.9)])
@pytest.mark.parametrize("speed_mps", [0.4, 12])
def test_a_wheel_that_stops_is_taken_to_brake_from_its_last_speed(speed_mps, braking, gain_mps2):
    bench = Wheel(braking=braking).turns(speed_mps, speed_mps, 1)
    assert bench.waits_s() == pytest.approx(0.4 + (speed_mps + 0.5 + 0.4 * gain_mps2) / 0.6, abs=0.2)
    assert bench.logged("wheels-doubted") == SLOWED_TOO_FAST * (speed_mps > 1)


@pytest.mark.proves("PA-62")
def test_traction_may_last_for_400_ms_after_the_brake_is_ordered():
    bench = Wheel().turns(0.4, 0.4, 1)
    assert bench.waits_s(braking=1) == pytest.approx(0.4 + (0.9 + 0.4 * 1.9) / 0.6, abs=0.2)


@pytest.mark.proves("PA-62")
@pytest.mark.parametrize(("slowing_mps2", "is_unreliable"), [(3.4, False), (3.9, True), (40, True)])
def test_a_wheel_is_unreliable_once_it_slows_faster_than_a_train_can(slowing_mps2, is_unreliable):
    bench = Wheel(braking=1).turns(12, 12, 0.5).turns(12, 1, 11 / slowing_mps2).turns(1, 1, 0.3)
    assert (bench["speed_unknown"], bench.logged("wheels-doubted")) == (
        is_unreliable,
        SLOWED_TOO_FAST * is_unreliable,
    )
    assert (bench.waits_s() > 10) == is_unreliable


@pytest.mark.proves("PA-62")
def test_an_unreliable_wheel_can_raise_the_ceiling_and_is_believed_again_only_after_a_standstill():
    bench = Wheel(braking=1).turns(4, 4, 0.5).turns(1, 1, 0.3).turns(9, 9, 0.3)
    assert bench["speed_unknown"]
    assert bench.waits_s() == pytest.approx(0.4 + (9.5 + 0.16) / 0.6, abs=0.2)
    assert not bench.at(bench.now + 50, brake_applied=0).turns(2, 2, 1)["speed_unknown"]


@pytest.mark.proves("PA-62")
def test_under_the_emergency_brake_even_a_wheel_that_slows_gently_does_not_shorten_the_wait():
    bench = Wheel(braking=1).turns(6, 6, 0.5).turns(6, 0, 3, brake_applied=1)
    assert 3 + bench.waits_s() == pytest.approx(0.4 + (6.5 + 0.16) / 0.6, abs=0.2)
    assert bench.logged("wheels-doubted") == []


@pytest.mark.proves("PA-62")
def test_a_wheel_that_may_have_lost_teeth_is_unreliable():
    bench = Wheel().turns(3, 3, 0.5)
    bench.board.image.ports["wheel"].lose()
    assert bench.turns(3, 3, 0.5)["speed_unknown"]


@pytest.mark.proves("PA-63")
@pytest.mark.parametrize(("braking", "gain_mps2"), [(0, 1.9), (1, 0.4)])
def test_a_train_may_be_released_with_no_tooth_until_it_could_be_at_15_kmh(braking, gain_mps2):
    bench = Wheel(braking=braking).at(1000, brake_applied=0).at(13_000)
    assert bench.history("stands") == [(0, True), (1000, False)]
    (_, (unknown_ms, _)) = bench.history("speed_unknown")[-2:]
    assert unknown_ms == pytest.approx(1005 + 15_000 / 3.6 / gain_mps2, abs=6)


@pytest.mark.proves("PA-63")
def test_the_speed_stays_unknown_from_a_stop_until_its_proof_even_if_the_wheel_turns_again():
    bench = Wheel().turns(0.4, 0.4, 0.5)
    assert not bench["speed_unknown"]
    assert bench.at(510, standstill=1).turns(0.4, 0.4, 0.5)["speed_unknown"]


@pytest.mark.proves("PA-63")
def test_a_block_that_starts_with_its_brake_off_has_not_yet_seen_a_stop():
    assert not Wheel(brake_applied=0).at(500)["speed_unknown"]


PROOFS = ["wheel-standstill", "timed-standstill"]


@pytest.mark.proves("PA-62", "PA-64")
@pytest.mark.parametrize("kind", PROOFS)
@pytest.mark.parametrize(
    ("settings", "standstill", "proved_ms"),
    [({}, 1, 0), ({}, 0, 50_000), ({}, None, 50_000), ({"starts_at_rest": False}, 1, 50_000)],
)
def test_a_board_that_may_have_started_on_the_move_waits_for_50_s(kind, settings, standstill, proved_ms):
    bench = Bench(kind, settings, period_ms=250, brake_applied=1, standstill=standstill)
    assert proved_at(bench.at(1000, standstill=1).at(51_000)) == [pytest.approx(proved_ms, abs=250)]


@pytest.mark.proves("PA-62", "PA-64")
@pytest.mark.parametrize("kind", PROOFS)
@given(
    st.lists(st.tuples(st.integers(1, 3000), st.sampled_from(list(BRAKED)), st.sampled_from([0, 1, 1, None])))
)
def test_with_no_other_evidence_the_worst_train_has_stopped_before_any_proof(kind, changes):
    bench, levels, worst_mps = Bench(kind, **BRAKED).at(0), dict(BRAKED), 0
    for ms, port, value in changes:
        worst_mps = max(0, min(30, worst_mps + (-0.6 if levels["brake_applied"] else 1.9) * ms / 1000))
        levels[port] = value
        if bench.at(bench.now + ms, **{port: value})["stands"]:
            assert (levels, worst_mps) == (BRAKED, pytest.approx(0))


def after_a_run(**levels):
    """A relay block whose train has had its brake off for two seconds."""
    bench = Bench("timed-standstill", period_ms=10, **BRAKED | levels)
    return bench.at(1000, standstill=0, brake_applied=0).at(3000, **BRAKED)


@pytest.mark.proves("PA-64")
def test_by_itself_a_relay_block_allows_for_full_traction_while_the_brake_was_off():
    assert proved_at(after_a_run().at(12_000)) == [0, pytest.approx(3400 + 2400 * 1.9 / 0.6, abs=11)]


@pytest.mark.proves("PA-64")
@pytest.mark.parametrize("word", ["cml_stands", "right_enabled", "left_enabled"])
def test_another_blocks_word_counts_only_with_the_line_and_is_remembered(word):
    bench = after_a_run().at(3500, **{word: None}).at(3600, **{word: 1}).at(3700, **{word: 0})
    bench.at(3800, **{word: 1}, standstill=0).at(3900)
    assert bench.history("stands")[2:] == [(3600, True), (3800, False)]


@pytest.mark.proves("PA-64")
@pytest.mark.parametrize("ask", ["ask_right", "ask_left"])
def test_asking_for_the_doors_wants_the_brake_until_the_train_stands_with_them_closed(ask):
    bench = Bench("timed-standstill", doors_closed=1).at(100, **{ask: 1}).at(200, standstill=1)
    bench.at(300, **{ask: 0}).at(400, brake_applied=1).at(500, cml_stands=1, doors_closed=0)
    assert bench.at(600, doors_closed=1).history("brake_wanted") == [(0, False), (200, True), (600, False)]


@pytest.mark.proves("PA-64")
@pytest.mark.parametrize(("wanted", "line"), [(0, True), (1, False), (None, False)])
def test_clt2_stops_holding_the_brakes_off_while_the_brake_is_wanted(wanted, line):
    bench = Bench("driving-modes", cab_key=1, standstill=1, authority=1, selector=5, brake_wanted=wanted).at(
        1
    )
    assert (bench["mode"], bench["clt2"]) == ("clt2", line)


@pytest.mark.proves("PA-60")
@pytest.mark.parametrize("standstill", [0, 1])
def test_a_permit_feeds_the_line_only_if_the_train_stands_as_it_comes(standstill):
    bench = Bench("permit-line", selected=1, brake_applied=1, standstill=1 - standstill)
    assert bench.at(100, permit=1, standstill=standstill)["line"] == 0.5 * standstill
