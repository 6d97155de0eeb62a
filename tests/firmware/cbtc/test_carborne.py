"""The position and the braking envelope, against the train plant with no other board."""

from random import Random
from unittest.mock import Mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.carborne.database import Database
from lineside_firmware.cbtc.carborne.effort import Effort
from lineside_firmware.cbtc.carborne.envelope import Envelope
from lineside_firmware.cbtc.carborne.odometry import Moved
from lineside_firmware.cbtc.carborne.position import Fix, Position
from lineside_firmware.cbtc.carborne.sensing import Sensing
from lineside_firmware.cbtc.line import Graph, Lie
from lineside_firmware.cbtc.messages import Chunk
from lineside_hal.ports import MS
from lineside_hil.systems.cbtc.braking import Braking
from lineside_hil.systems.cbtc.dynamics import Condition
from lineside_hil.systems.cbtc.line_file import load_line
from lineside_hil.systems.cbtc.sensors import Balises, Sensors
from lineside_hil.systems.cbtc.track_plan import TrackPlan
from lineside_hil.systems.cbtc.vehicle import Vehicle
from lineside_hil.systems.cbtc.wheels import Sawtooth
from testkit.cbtc.carborne_bench import Log
from testkit.cbtc.rigs import SHORT

GRAPH = SHORT.graph
PLAN = TrackPlan(SHORT)


def vehicle_at(at_m, way=1):
    """Its brake gives just what is guaranteed."""
    place = {"segments": PLAN.between("t1", at_m - 43, at_m + 43), "at_m": at_m, "length_m": 86}
    terrain = Braking(SHORT).terrain
    vehicle = Vehicle("train", Mock(plan=PLAN), Mock(), terrain, **place, condition=Condition())
    vehicle.face(way)
    return vehicle


def run_within_bounds(seed, trouble):
    """Drive at random for a minute, check the bounds at every reading, and return why they were ever lost."""
    random, vehicle, frames, uncertainties_m = Random(seed), vehicle_at(415), [], []
    balises = Balises(SHORT)
    balises.dead += [random.randint(1008, 1013)] * (trouble == "balise")
    balises.lay()
    sensors = Sensors(vehicle, balises, random)
    sensing, effort, begins = Sensing(GRAPH, log := Log()), 0, random.randrange(100, 400)
    for step in range(600):
        if step % 25 == 10:
            effort = -1 if vehicle.velocity_mps > 19 else random.choice([1, 1, 0.5, 0, -1])
        is_troubled = begins <= step < begins + (30 if trouble == "both" else 999)
        if step == begins and trouble in ("stuck", "silent"):
            sensors.odometers[0].failures.append(trouble)
        for odometer in sensors.odometers[: {"first": 1, "both": 2}.get(trouble, 0)]:
            odometer.slips = [Sawtooth(0.3, 700)] * is_troubled
        frames += sensors.read(vehicle.step(effort, step < 10), step * 100 * MS)
        if step % 2:
            sensing.step(frames, Effort(), step * 100 * MS)
            frames, fix = [], sensing.position.fix
            if step > 4:
                assert sensing.odometry.fastest_mps + 0.15 >= vehicle.velocity_mps
                if fix.piece is None:
                    assert log.of("position-lost")
                    continue
                assert fix.least_m <= vehicle.at_m <= fix.most_m
                uncertainties_m.append(sensing.position.uncertainty_m)
    assert vehicle.at_m < 700 or max(uncertainties_m) > 10 * min(uncertainties_m)
    return set(log.of("position-lost"))


@pytest.mark.proves("CB-4")
@given(st.integers(0, 2**32), st.sampled_from(["", "first", "stuck", "silent", "balise"]))
def test_with_one_fault_the_train_keeps_its_position_and_is_within_its_bounds(seed, trouble):
    assert run_within_bounds(seed, trouble) == set()


@pytest.mark.proves("CB-4")
def test_with_both_wheels_slipping_it_is_within_its_bounds_until_they_pass_40_m():
    assert [run_within_bounds(seed, "both") for seed in range(11)] == [set()] * 11
    assert run_within_bounds(11, "both") == {"its uncertainty has passed 40 m"}


@pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="its top speed is 0.17 m/s low, and 0.15 is allowed"
)
def test_the_top_speed_holds_as_both_wheels_begin_to_slide_too_gently_to_be_seen():
    run_within_bounds(73, "both")


@pytest.mark.proves("CB-5")
@given(st.integers(500, 1500), st.integers(20, 400), st.sampled_from([1, -1]), st.sampled_from([0, 25, 50]))
def test_the_worst_case_meets_its_target_on_any_gradient_and_wastes_little(at_m, room_m, way, kmh):
    """Full traction until the envelope trips, then for the brake's lapse, and then the guaranteed rate."""
    at_m += 400 * (way < 0)
    vehicle, envelope, target_m = vehicle_at(at_m, way), Envelope(GRAPH), at_m + way * (43 + room_m)
    slow = [(*sorted((target_m, target_m + way * 900)), kmh)] * bool(kmh)
    envelope.update(
        Fix(GRAPH.piece_at(0, at_m), lies=(Lie.NORMAL,) * 4), way, None if kmh else target_m, slow
    )
    brakes_at = None
    for step in range(900):
        middle, speed_mps = way * vehicle.at_m, abs(vehicle.velocity_mps)
        trip_mps, _ = envelope.trip_speed(
            middle, middle, GRAPH.profile.gravity_at(vehicle.at_m).energy_j_per_kg, speed_mps, 80 / 3.6
        )
        if brakes_at is None and step % 2 and speed_mps > trip_mps:
            brakes_at = step + 6
        vehicle.step(1, brakes_at is not None and step >= brakes_at)
        assert abs(vehicle.velocity_mps) * 3.6 <= (kmh if way * (vehicle.front_m - target_m) > 0 else 80)
        if brakes_at is not None and not vehicle.velocity_mps:
            break
    assert brakes_at is not None
    assert kmh or way * (target_m - vehicle.front_m) < 15


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="it stops 15.6 m short, and the aim is 15 m")
def test_a_trip_at_speed_wastes_as_little():
    """It errs on the safe side. docs/reference/performance.md says how often."""
    worst_case = test_the_worst_case_meets_its_target_on_any_gradient_and_wastes_little.hypothesis.inner_test
    worst_case(at_m=1212, room_m=245, way=1, kmh=0)


def test_a_download_that_is_damaged_or_changes_midway_is_begun_again():
    store, new = Mock(kept=""), load_line("metro-18")
    database, packed = Database(SHORT, store), new.packed

    def send(data, line=new.fingerprint, until=None):
        for offset in range(0, until or len(data), 200):
            database.take(Chunk(line, len(data), offset, data[offset : offset + 200]))

    send(packed[:900] + b"x" + packed[901:])
    send(packed, line=5, until=600)
    assert (database.waiting, store.keep.called) == (b"", False)
    send(packed)
    again = Database(SHORT, Mock(kept=store.keep.call_args[0][0]))
    assert (again.fingerprint, again.graph.pieces) == (new.fingerprint, Graph(new).pieces)


@pytest.mark.parametrize("kept", ["(damaged)", "line 1 !", "line 1 AAAA", "line 2 AAAA"])
def test_a_kept_line_that_cannot_be_read_leaves_the_board_files(kept):
    assert Database(SHORT, Mock(kept=kept)).fingerprint == SHORT.fingerprint


@pytest.mark.proves("CB-4")
@pytest.mark.parametrize(
    ("start", "run_m", "balise", "cause"),
    [
        (1007, 100, 1008, "balise 1008 is not where the odometers say"),
        (1007, 100, 2003, "balise 2003 is not where the odometers say"),
        (1007, 100, 9, "balise 9 is not in its line"),
        (1005, 60, None, "it has passed points without knowing how they lay"),
    ],
)
def test_a_position_that_cannot_be_right_is_lost(start, run_m, balise, cause):
    position = Position(GRAPH, log := Mock())
    position.cross(start, Moved(0, 0, 0))
    position.move(Moved(run_m, run_m - 2, run_m + 2), True)
    if balise:
        position.cross(balise, Moved(0, 0, 0))
    assert position.fix.piece is None
    log.assert_called_once_with("position-lost", cause)
