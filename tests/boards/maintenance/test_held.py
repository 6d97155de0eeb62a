"""Maintenance and trials, judged by what the train does."""

import pytest

from lineside_firmware.runtime import Runtime
from lineside_hil.rig import Rig


@pytest.fixture
def train(mocker):
    """A rig, and the runtime of its safety board."""
    made = mocker.spy(Runtime, "__init__")

    def build():
        made.reset_mock()
        rig = Rig("autopilot", line="test-track", duration_s=60)
        rig.run(0.001)
        (runtime,) = (call.args[0] for call in made.call_args_list if "ssd" in call.args[2])
        return rig, runtime

    return build


def held_boards_commit(mocker):
    commit = Runtime._commit

    def regardless(runtime):
        held, runtime._held = runtime._held, False
        commit(runtime)
        runtime._held = held

    mocker.patch.object(Runtime, "_commit", regardless)


def top_speed(rig):
    return max(speed for _, speed in rig.history("train.speed_kmh"))


def test_firmware_on_trial_cannot_move_the_train(train, mocker):
    def fastest_on_trial():
        rig, runtime = train()
        runtime.hold(rehearse=True)
        rig.run(20)
        return top_speed(rig)

    assert fastest_on_trial() == 0
    held_boards_commit(mocker)
    assert fastest_on_trial() > 10


def test_maintenance_stops_a_moving_train(train, mocker):
    def brakes():
        rig, runtime = train()
        rig.run(12)
        assert rig.value("train.speed_kmh") > 5
        runtime.hold()
        rig.run(13)
        return len(rig.events("emergency-brake"))

    assert brakes() == 1
    mocker.patch.object(Runtime, "hold")
    assert brakes() == 0


def test_a_held_board_keeps_its_watchdog_fed_and_works_when_released(train):
    rig, runtime = train()
    runtime.hold()
    rig.run(10)
    assert (top_speed(rig), rig.events("watchdog")) == (0, [])
    runtime.release()
    rig.run(50)
    assert top_speed(rig) > 10
