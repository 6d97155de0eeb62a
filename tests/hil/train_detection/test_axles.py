"""The axle counter, from the wheels to the interlocking."""

import pytest

from lineside_firmware.train_detection.unit import wheels
from testkit.train_detection.rigs import ask, at, is_safe, line, said, states, train, wrong_side

pytestmark = pytest.mark.proves("TD-16")


def axles(rig, section="s1"):
    return ask(rig, f"status {section}").rpartition(", ")[2]


@pytest.mark.parametrize(("speed_kmh", "heading"), [(300, "east"), (300, "west"), (133, "west")])
def test_every_axle_is_counted_in_and_out(speed_kmh, heading):
    rig = line(
        "axle-counter", length_m=90, train=train(2.4, speed_kmh, cars=3, heading=heading), traction="ac"
    )
    rig.run(2.4 + 85 / (speed_kmh / 3.6))
    assert axles(rig) == "12 axles"
    rig.run(4.1 + 164 / (speed_kmh / 3.6))
    assert (states(rig, from_s=2.4), is_safe(rig)) == (["clear", "occupied", "clear"], True)


def test_a_wheel_that_crawls_rocks_and_turns_round_on_the_sensors_is_counted_right():
    rig = line("axle-counter", "axle-counter", train=train(0, 0, start_m=-0.5), length_m=50)
    rig.act("speed", "train1", speed_kmh=0.9, at_s=1)
    rig.act("speed", "train1", speed_kmh=0, at_s=3)
    rig.act("rock", "train1", amplitude_m=0.12, hz=3, at_s=3, until_s=5)
    rig.run(5)
    assert "a wheel is standing on a sensor" in ask(rig, "reset s1")
    # On until the first bogie is in the next section, and then all the way back.
    rig.act("speed", "train1", speed_kmh=200)
    rig.act("speed", "train1", speed_kmh=0, at_s=6)
    rig.run(6.2)
    assert (axles(rig, "s1"), axles(rig, "s2")) == ("2 axles", "2 axles")
    rig.act("speed", "train1", speed_kmh=-200)
    rig.run(9)
    assert (axles(rig, "s1"), at(rig, 9), at(rig, 9, "s2"), is_safe(rig)) == (
        "0 axles",
        "clear",
        "clear",
        True,
    )
    assert "disturbed" not in states(rig, from_s=1)


def test_a_blind_sensor_disturbs_the_section_and_hides_no_train(mocker):
    def run():
        rig = line("axle-counter", length_m=500, train=train(2.5))
        rig.inject("blind-sensor", "h1", sensor="east")
        rig.run(5)
        return rig

    rig = run()
    assert (is_safe(rig), states(rig, from_s=2.5)) == (True, ["clear", "disturbed"])
    assert "at h1, one wheel sensor missed a wheel" in said(rig, "count-disturbed")
    mocker.patch.object(wheels, "_LEAST_BESIDE", -1)
    assert wrong_side(run())


def test_a_disturbed_section_stays_so_until_a_reset_that_is_safe():
    rig = line("axle-counter", train=train(1.2, 100))
    rig.inject("link-threat", "h2", threat="deletion", at_s=1, until_s=2.2)
    rig.run(2.1)
    assert "must be working first" in ask(rig, "reset s1")
    rig.run(4)
    assert "the last axle counted went in" in ask(rig, "reset s1")
    rig.run(7.5)
    assert states(rig, from_s=3) == ["disturbed"]
    assert ask(rig, "reset s1") == "done: the count of s1 is zero"
    rig.run(9.2)
    assert (states(rig, from_s=7.4), is_safe(rig)) == (["disturbed", "occupied", "clear"], True)


def test_an_axle_that_was_never_counted_in_disturbs_the_section_as_it_leaves():
    rig = line("axle-counter", train=train(0, 100, start_m=60))
    rig.run(2)
    assert "at h2, more axles left than had entered" in said(rig, "count-disturbed")
    assert at(rig, 2) == "disturbed"
