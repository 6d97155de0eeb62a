"""When the CML-CMR chain arms, trips and proves itself."""

from types import SimpleNamespace

import pytest

from lineside_firmware.autopilot.cml import safety
from lineside_firmware.autopilot.cml.causes import Cause
from lineside_firmware.blocks import KMH
from lineside_hal.ports import MS
from testkit.controller_bench import Bench

pytestmark = pytest.mark.proves("PA-43")

ARMED = {"limit_kmh": 25, "standstill": 1, "depart": 1}
MOVING = {"standstill": 0, "depart": 0}
TRIPPED = "the CML-CMR chain tripped: "
UNAVAILABLE = "CML and CMR are unavailable, as their chain failed its test: "


class Watch:
    """Stands in for the two sensors, so that a speed is exact and comes at once."""

    def __init__(self):
        self.wheel, self.transmitter_mps, self.fault = SimpleNamespace(speed_mps=0), 0, None

    def update(self, *_):
        return self.fault


class Chain(Bench):
    def __init__(self, watch, settings=None, **levels):
        super().__init__("cml-safety", settings, **levels)
        self.watch = watch
        self.at(0)

    def runs(self, ms, wheel_kmh, transmitter_kmh=0, fault=None, **levels):
        self.at(ms)
        self.watch.wheel.speed_mps, self.watch.transmitter_mps = wheel_kmh * KMH, transmitter_kmh * KMH
        self.watch.fault = fault
        self.board.wake()
        return self.at(ms, **MOVING | levels)

    def stands(self, ms, **levels):
        return self.runs(ms, 0, standstill=1, **levels)

    def sets_off(self, ms, *speeds_kmh):
        """From a standstill, with a second at each speed. Return the proof after the last is reached."""
        self.stands(ms)
        for second, kmh in enumerate(speeds_kmh, 1):
            self.runs(ms + 1000 * second, kmh)
        return self["proof"]


@pytest.fixture
def watch():
    return Watch()


@pytest.fixture
def chain(monkeypatch, watch):
    monkeypatch.setattr(safety, "SpeedWatch", lambda *_: watch)
    return lambda settings=None, **levels: Chain(watch, settings, **levels)


@pytest.mark.parametrize(
    "change",
    [{name: value} for name in ARMED for value in (0, None)] + [{"pa": 1}, {"cmc": 1}],
    ids=str,
)
def test_the_permit_needs_energy_and_the_drivers_order_at_a_standstill_and_no_pilot(chain, change):
    bench = chain(**ARMED | change)
    assert bench.history("permit") == [(0, False)]
    assert (bench["available"], bench["proof"], bench.logged("cml-trip")) == (True, "untried", [])


@pytest.mark.parametrize("applied", [1, None])
def test_a_brake_at_a_standstill_disarms_the_chain_unless_the_driver_is_ordering_a_departure(chain, applied):
    bench = chain(**ARMED, brake_applied=applied).at(100, brake_applied=0).at(200, depart=0)
    bench.runs(300, 10, brake_applied=applied).stands(400).at(500, brake_applied=0)
    assert bench.history("permit") == [(0, True), (400, False)]


@pytest.mark.proves("PA-41", "PA-42")
@pytest.mark.parametrize("limit_kmh", [15, 25, 35, 50])
def test_a_train_may_run_at_its_limit(chain, limit_kmh):
    assert chain(**ARMED | {"limit_kmh": limit_kmh}).runs(100, limit_kmh, limit_kmh).at(5000)["permit"]


@pytest.mark.parametrize(
    ("settings", "speeds_kmh", "delay_ms"),
    [
        ({}, (30, 20), 600),
        ({}, (20, 30), 600),
        ({"delay_s": 1.2, "delay_cut_s_per_kmh": 0.02}, (30, 30), 600),
        ({"delay_s": 0.5, "delay_cut_s_per_kmh": 0.0}, (30, 30), 500),
    ],
)
def test_the_faster_sensor_trips_the_chain_after_exactly_the_delay(chain, settings, speeds_kmh, delay_ms):
    bench = chain(settings, **ARMED).runs(100, *speeds_kmh).at(3000)
    assert bench.history("permit")[-1] == (100 + delay_ms, False)
    assert bench.logged("cml-trip") == [TRIPPED + "30 km/h is above the limit of 25"]


def test_an_overspeed_in_the_first_cycle_has_the_same_delay(chain, watch):
    watch.transmitter_mps = 30 * KMH
    assert chain(**ARMED).at(3000).history("permit") == [(0, True), (600, False)]


def test_the_delay_shortens_as_the_speed_rises_and_starts_again_after_a_return_to_the_limit(chain):
    bench = chain(**ARMED).runs(100, 30).runs(699, 25).runs(800, 30).runs(900, 50).at(3000)
    assert bench.history("permit")[-1] == (800 + 400, False)


@pytest.mark.parametrize("limit_kmh", [0, None])
def test_lost_energy_trips_at_once_and_only_an_order_at_a_standstill_arms_again(chain, limit_kmh):
    bench = chain(**ARMED).runs(100, 20).at(200, limit_kmh=limit_kmh).at(1500, limit_kmh=25, depart=1)
    bench.stands(2000).at(2100, depart=1)
    assert bench.history("permit")[-2:] == [(200, False), (2100, True)]
    assert bench.logged("cml-trip") == [TRIPPED + "it has no energy"]


def test_energy_lost_at_a_standstill_is_no_trouble(chain):
    bench = chain(**ARMED).at(100, limit_kmh=0)
    assert (bench["permit"], bench.logged("cml-trip")) == (False, [])


@pytest.mark.parametrize("port", ["wheel", "transmitter"])
def test_a_lost_pulse_trips_at_once(port):
    bench = Bench("cml-safety", **ARMED).at(100, **MOVING).at(200)
    bench.board.image.ports[port].lose()
    assert bench.at(500).history("permit")[-1] == (200, False)
    assert bench.logged("cml-trip") == [TRIPPED + "pulses may have been lost"]


def test_a_train_that_moves_with_both_sensors_silent_trips_after_2_s():
    bench = Bench("cml-safety", period_ms=100, **ARMED).at(3000).at(3050, **MOVING).at(6000)
    assert bench.history("permit")[-1] == (5050, False)
    assert bench.logged("cml-trip") == [TRIPPED + "the phonic wheel is silent"]


def test_a_block_that_starts_on_the_move_gives_no_permit():
    assert Bench("cml-safety", **ARMED | {"standstill": 0}).at(3000).history("permit") == [(0, False)]


@pytest.mark.parametrize(("step_m", "holds"), [(0.5, True), (1.0, False)])
def test_the_transmitters_speed_goes_by_its_configured_step(step_m, holds):
    """A pulse every 100 ms is 18 or 36 km/h. The wheel reads 18.5."""
    bench = Bench("cml-safety", {"transmitter_m": step_m}, **ARMED).at(0).at(1, **MOVING)
    bench.board.pulses("wheel", range(5 * MS, 1000 * MS, 5 * MS))
    for ms in range(100, 1000, 100):
        bench.at(ms, transmitter=1)
    assert bench["permit"] == holds


@pytest.mark.parametrize("mode", ["pa", "cmc"])
def test_the_proof_is_judged_at_18_kmh_and_its_trip_is_no_trouble(chain, mode):
    bench = chain(**{mode: 1})
    assert bench.sets_off(0, 3, 17.9) == "untried"
    assert bench.runs(3000, 18)["proof"] == "passed"
    assert bench.logged("cml-trip") == bench.logged("proof-failed") == []


@pytest.mark.parametrize(
    ("speeds_kmh", "why"),
    [((3, 6.1, 18), None), ((3, 6, 18), "it did not trip"), ((2.9, 18), "it did not trip")],
)
def test_the_proof_is_a_trip_against_6_kmh(chain, speeds_kmh, why):
    bench = chain(pa=1)
    assert bench.sets_off(0, *speeds_kmh) == ("failed" if why else "passed")
    assert bench.logged("proof-failed") == ([UNAVAILABLE + why] if why else [])


@pytest.mark.parametrize("passed_before", [False, True])
@pytest.mark.parametrize(("valid_until_kmh", "proof"), [(2.9, "failed"), (3, "passed")])
def test_the_chain_must_have_been_valid_at_3_kmh_on_this_start(chain, passed_before, valid_until_kmh, proof):
    """With no delay left at 25 km/h, the chain trips in the cycle in which the train jumps to that."""
    bench = chain({"delay_s": 0.5, "delay_cut_s_per_kmh": 0.02}, pa=1)
    if passed_before:
        assert bench.sets_off(0, 10, 18) == "passed"
    assert bench.sets_off(5000, valid_until_kmh, 26) == proof
    assert bench.logged("proof-failed") == [UNAVAILABLE + "it was never valid"] * (proof == "failed")


def test_a_sensors_fault_fails_the_proof_at_any_speed(chain):
    bench = chain(pa=1, standstill=1).runs(100, 4).runs(200, 4, fault=Cause.WHEEL_SILENT)
    assert (bench["proof"], bench["available"]) == ("failed", False)
    assert bench.logged("proof-failed") == [UNAVAILABLE + "the phonic wheel is silent"]


def test_the_proof_is_made_once_at_each_start(chain):
    bench = chain(pa=1)
    assert bench.sets_off(0, 10, 18) == "passed"
    assert bench.runs(3000, 40, fault=Cause.WHEEL_SILENT)["proof"] == "passed"
    assert bench.sets_off(4000, 18) == "failed"


@pytest.mark.parametrize("levels", [{"pa": 1}, ARMED, {"pa": 1, "standstill": 1}], ids=str)
def test_no_proof_is_made_unless_the_pilot_has_driven_since_a_standstill(levels, chain):
    bench = chain(**levels)
    if "standstill" in levels:
        bench.runs(100, 20, pa=0)
    assert bench.runs(200, 20, pa=1).at(3000)["proof"] == "untried"


def test_a_failed_proof_is_logged_once_and_withholds_the_permit_until_one_passes(chain):
    bench = chain(pa=1)
    assert bench.sets_off(0, 18) == bench.sets_off(2000, 18) == "failed"
    assert len(bench.logged("proof-failed")) == 1
    assert not bench.stands(4000, pa=0, limit_kmh=25, depart=1)["permit"]
    assert bench.at(4500, pa=1).sets_off(5000, 10, 18) == "passed"
    assert bench.stands(8000, pa=0, depart=1)["permit"]


@pytest.mark.proves("PA-63")
@pytest.mark.parametrize("unknown", [1, None])
def test_an_unknown_speed_trips_the_chain_and_keeps_it_from_arming(chain, unknown):
    bench = chain(**ARMED).runs(100, 20).at(200, speed_unknown=unknown).stands(300, depart=1)
    assert bench.at(400, speed_unknown=0).history("permit") == [(0, True), (200, False), (400, True)]
    assert bench.logged("cml-trip") == [TRIPPED + "the wheels no longer give the train's speed"]


@pytest.mark.proves("PA-63")
def test_a_sensors_own_fault_is_named_before_an_unknown_speed(chain):
    bench = chain(**ARMED).runs(100, 20).runs(200, 20, fault=Cause.WHEEL_SILENT, speed_unknown=1)
    assert bench.logged("cml-trip") == [TRIPPED + "the phonic wheel is silent"]


@pytest.mark.proves("PA-63")
def test_the_proof_begins_only_at_a_proved_standstill_and_then_goes_on_even_at_an_unknown_speed(chain):
    bench = chain(pa=1, speed_unknown=1)
    assert bench.sets_off(0, 40) == "untried"
    bench.stands(2000, speed_unknown=0).runs(3000, 2, speed_unknown=1).runs(3500, 10)
    assert bench.runs(5000, 18)["proof"] == "passed"


@pytest.mark.proves("PA-65")
@pytest.mark.parametrize("doors_open", [1, None])
def test_open_doors_withhold_the_permit_at_a_standstill_and_do_not_brake_a_moving_train(chain, doors_open):
    bench = chain(**ARMED).at(100, doors_open=doors_open).at(200, doors_open=0)
    bench.runs(300, 10, doors_open=doors_open).at(1000)
    assert bench.history("permit") == [(0, True), (100, False), (200, True)]
