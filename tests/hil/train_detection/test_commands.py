"""Changes of kind, merges and simulated states, on a railway that is running."""

import pytest

from lineside_firmware.train_detection.unit.bus import Bus
from lineside_firmware.train_detection.unit.commands import OperatorCommands
from testkit.train_detection.rigs import ask, at, command, is_safe, line, said, states, train, wrong_side


@pytest.mark.proves("TD-21")
def test_a_change_of_kind_is_occupied_until_proved_and_outlives_a_restart():
    rig = line("jointless", "non-directional", train=train(12.6))
    rig.inject("rust", "s1")
    command(rig, "kind s1 impulse", at_s=3)
    rig.inject("power-off", "unit1", at_s=5, until_s=5.1)
    rig.run(13.2)
    assert (at(rig, 3), at(rig, 3.01), at(rig, 4.5), at(rig, 5)) == ("clear", "occupied", "occupied", "clear")
    assert {state for at_s, state in rig.history("s2.reported") if 2.5 < at_s < 5} == set()
    assert (states(rig, from_s=12.6), is_safe(rig)) == (["clear", "occupied"], True)


@pytest.mark.proves("TD-22")
@pytest.mark.parametrize(
    ("kinds", "fault", "keys", "merged"),
    [
        (("fixed-current", "impulse"), "power-off", {}, "impulse"),
        (("jointless", "coded"), "drifting-adc", {"channel": "b", "over_s": 1}, "jointless"),
        (("axle-counter", "axle-counter"), "freeze", {}, "axle-counter"),
    ],
)
def test_a_merged_section_clears_and_sees_a_train_in_either_half(kinds, fault, keys, merged):
    rig = line(*kinds, train=train(6.5, 300), channels="apart")
    rig.inject(fault, "h2", **keys)
    command(rig, "merge s2 s1", at_s=3.2)
    command(rig, "reset s2", at_s=3.6)
    rig.run(12)
    assert f"s1 and s2 are one {merged} section of 200 m, without h2" in said(rig, "command-done")
    for section in ("s1", "s2"):
        assert states(rig, section, 6.4) == ["clear", "occupied", "clear"]
        assert at(rig, 6.9, section) == at(rig, 9.1, section) == "occupied"
    assert is_safe(rig)


@pytest.mark.proves("TD-22")
def test_a_merge_under_a_train_stays_occupied_and_a_split_brings_both_sections_back():
    rig = line("impulse", "impulse", train=train(0, 0, start_m=150))
    rig.inject("link-threat", "h2", threat="deletion", until_s=5)
    command(rig, "merge s1 s2", at_s=3.1)
    command(rig, "split s2", at_s=6)
    rig.run(8.5)
    assert states(rig, "s1", 3) == ["failed", "occupied", "clear"]
    assert (at(rig, 7.5), states(rig, "s2", 3), is_safe(rig)) == ("occupied", ["failed", "occupied"], True)


@pytest.mark.proves("TD-22")
def test_a_train_is_no_reason_to_merge_and_each_refusal_names_its_cause():
    rig = line("impulse", "impulse", "axle-counter", "impulse", "impulse", train=train(0, 0, start_m=150))
    for head in ("h3", "h5", "h6"):
        rig.inject("power-off", head)
    rig.run(3.1)
    refusals = {
        "merge s1 s2": "h2, the head between them, passes its tests",
        "merge s1 s3": "s1 and s3 are not neighbours",
        "merge s2 s3": "merges only with another",
        "merge s4 s5": "h6 has failed too",
        "split s1": "s1 is not merged",
        "reset s1": "no count to reset",
        "reset h1": "no failed read-back",
        "kind s1 laser": "unknown kind 'laser'; did you mean 'impulse'? (there are coded, ",
        "kind s9 coded": "unknown section 's9'",
        "simulate s1 clear": "the interlocking does not say that s1 is under test",
        "open sesame": "unknown command 'open' (there are status, ",
    }
    for text, cause in refusals.items():
        answer = ask(rig, text)
        assert answer.startswith("refused: ")
        assert cause in answer
    assert all(text in said(rig, "command-refused") for text in refusals)


@pytest.mark.proves("TD-2", "TD-21")
def test_a_command_to_one_channel_alone_leaves_the_section_occupied():
    rig = line("impulse", channels="apart")
    command(rig, "kind s1 jointless", "unit1a", at_s=2.5)
    rig.run(8)
    assert states(rig, from_s=2.5) == ["clear", "occupied"]
    assert "have not been given the same commands" in said(rig, "channels-disagree")


@pytest.mark.proves("TD-23")
def test_a_simulated_clear_lasts_only_while_the_interlocking_is_under_test(mocker):
    def run():
        rig = line("impulse", "impulse", train=train(0, 0, start_m=50))
        rig.act("demand", "s1", under_test=True, until_s=2)
        command(rig, "simulate s1 clear", at_s=1)
        command(rig, "simulate s2 occupied", at_s=1)
        command(rig, "simulate s2 off", at_s=2.5)
        rig.run(3)
        return rig

    rig = run()
    assert states(rig, "s1", 0.9) == ["occupied", "simulated-clear", "simulated-occupied"]
    assert (states(rig, "s2", 1.1), is_safe(rig)) == (["simulated-occupied", "clear"], True)
    demand = Bus.demand
    mocker.patch.object(Bus, "demand", lambda bus, name: demand(bus, name)._replace(under_test=True))
    assert wrong_side(run())


def test_with_its_record_of_commands_lost_a_unit_clears_nothing_until_it_is_told(mocker):
    resume = OperatorCommands.resume
    mocker.patch.object(OperatorCommands, "resume", lambda commands, kept: resume(commands, "(damaged)"))
    rig = line("impulse")
    rig.run(2.5)
    assert (states(rig), len(rig.events("arrangement-lost"))) == (["failed"], 1)
    assert "begin again with: defaults" in ask(rig, "kind s1 coded")
    assert ask(rig, "defaults").startswith("done")
    rig.run(4.5)
    assert states(rig) == ["failed", "occupied", "clear"]
