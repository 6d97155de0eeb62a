import pytest

from lineside_boards.reading import InputError
from lineside_firmware.autopilot.regulation import Regulation
from lineside_hil.rig import Rig
from lineside_hil.scenario import load_scenario

pytestmark = pytest.mark.proves("PA-52")


def lit(rig, port):
    return [n for n in range(1, 17) if any(on for _, on in rig.history(f"regulator.s{n}_{port}"))]


def test_headways_recover_from_a_three_minute_hold_sooner_and_only_thanks_to_the_regulator(mocker):
    def run():
        rig = load_scenario("headway-hold")
        rig.run()
        return rig

    rig = run()
    metrics = rig.result().metrics
    assert rig.result().passed
    assert 180 < metrics["recovery_s"] < metrics["unregulated_recovery_s"] / 2
    # The held train stands at s5.
    held = {event.text.split()[2] for event in rig.events("hold") if event.at < 645e9}
    assert {"s4:", "s7:"} <= held

    mocker.patch.object(Regulation, "_order")
    assert run().result().metrics["recovery_saved_s"] < 0


def test_a_small_delay_is_made_up_by_hurrying_and_no_train_is_held():
    rig = Rig("regulation", duration_s=1800)
    rig.inject("hold-train", "train1", at_s=455, until_s=490)
    rig.run()
    assert (lit(rig, "dbo"), lit(rig, "hurry")[0]) == ([], 5)
    metrics = rig.result().metrics
    assert metrics["recovery_s"] < metrics["unregulated_recovery_s"]


@pytest.mark.parametrize(("kind", "target"), [("power-off", ""), ("invalid", ".s2_occupied")])
def test_a_regulator_that_fails_holds_no_train(kind, target):
    rig = Rig("regulation", duration_s=620)
    rig.inject("hold-train", "train1", at_s=455)
    rig.inject(kind, f"regulator{target}", at_s=600)
    rig.run(599)
    assert any(rig.value(f"regulator.s{n}_dbo") for n in range(1, 17))
    rig.run()
    assert not any(rig.value(f"regulator.s{n}_dbo") for n in range(1, 17))


def test_too_many_trains_are_refused():
    with pytest.raises(InputError, match="a terminal needs 95 s"):
        Rig("regulation", trains=30)
