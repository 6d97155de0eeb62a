"""No fault of a head, a link or one channel lets the interlocking read clear under a train."""

import pytest

from lineside_firmware.train_detection.circuits import interface
from lineside_firmware.train_detection.circuits.keyed import KeyedSender
from lineside_firmware.train_detection.unit import track_circuit
from lineside_firmware.train_detection.unit.comparison import Comparison
from lineside_firmware.train_detection.unit.head_monitor import HeadMonitor
from lineside_firmware.train_detection.unit.proof import ClockProof
from lineside_hil.systems.train_detection.bus import State, StatusReader
from testkit.train_detection.rigs import (
    ask,
    at,
    is_safe,
    line,
    said,
    states,
    train,
    with_a_trusting_link,
    without_proofs,
    wrong_side,
)

# Its wave repeats every two blocks, so stale samples imitate it better than any other.
SPREAD = "non-directional"


def under_a_train(fault, target, kind=SPREAD, lasts_s=3.0, channels="together", **keys):
    """The section is clear at 2.5 s, when the fault begins. A train enters at 2.8 s and stays."""
    rig = line(kind, length_m=500, train=train(2.8, 60), ballast_ohm_km=100, channels=channels)
    rig.inject(fault, target, at_s=2.5, **keys)
    rig.run(2.8 + lasts_s)
    assert at(rig, 2.5) == "clear"
    return rig


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(
    ("fault", "keys", "cause"),
    [("stuck-adc", {}, "test signal"), ("drifting-adc", {"gain": 2.5, "over_s": 0.6}, "test signal")],
)
def test_a_failed_converter_is_found_even_in_both_channels(fault, keys, cause, mocker):
    rig = under_a_train(fault, "h1", channel="both", **keys)
    assert (is_safe(rig), at(rig, 2.9), states(rig)[-1]) == (True, "failed", "failed")
    assert cause in said(rig, "head-failed")
    without_proofs(mocker)
    assert wrong_side(under_a_train(fault, "h1", channel="both", **keys))
    # The other channel is a second protection.
    assert is_safe(under_a_train(fault, "h1", channel="b", **keys))


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(("blocks", "is_failed"), [(2, False), (3, True)])
def test_a_surge_fails_a_head_only_from_its_third_block(blocks, is_failed):
    rig = line("impulse")
    rig.inject("drifting-adc", "h2", gain=2, over_s=0.001, at_s=2.51, until_s=2.51 + 0.04 * blocks)
    rig.run(3.2)
    assert (at(rig, 2.5), bool(rig.events("head-failed"))) == ("clear", is_failed)


@pytest.mark.proves("TD-4")
def test_a_slow_drift_in_one_converter_fails_the_head_until_it_is_well_again():
    rig = line("impulse")
    rig.inject("drifting-adc", "h2", channel="b", gain=0.9, over_s=3, at_s=1, until_s=3.5)
    rig.run(11)
    assert states(rig, from_s=2.2)[0] == states(rig)[-1] == "clear"
    assert (at(rig, 3.2), at(rig, 8.3)) == ("failed", "failed")
    assert said(rig, "head-restored") == "h2, channel b: it passes its tests"


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(("percent", "cause"), [(10, "fast"), (-10, "slow")])
def test_a_wrong_clock_is_found_though_its_test_signals_look_right(percent, cause, mocker):
    def run():
        rig = line("axle-counter", train=train(5.2))
        rig.inject("wrong-clock", "h1", percent=percent, at_s=2.5)
        rig.run(5.8)
        return rig

    rig = run()
    assert (is_safe(rig), at(rig, 2.5), at(rig, 4.5)) == (True, "clear", "failed")
    assert f"its sample clock runs {cause}" in said(rig, "head-failed")
    mocker.patch.object(ClockProof, "prove")
    assert at(run(), 4.5) == "clear"


@pytest.mark.proves("TD-4", "TD-12")
def test_a_wrong_clock_cannot_pass_a_neighbours_signal_off_as_the_right_one(mocker):
    """At 1.2 % fast, 50 Hz gains a fifth of a turn in each cycle of a 180 code: set 1 looks like set 2."""

    def run():
        rig = line({"kind": "coded", "set": 1}, {"kind": "coded", "set": 2, "unit": 2, "length_m": 2000})
        rig.act("demand", "line", code="180")
        rig.inject("wrong-clock", "h2", percent=1.2)
        rig.inject("shunt", "s2", at_m=2000, ohm=0.01, at_s=13)
        rig.inject("failed-joint", "h2", ohm=0.01, at_s=13)
        rig.run(17)
        return wrong_side(rig)

    assert run() == 0
    mocker.patch.object(ClockProof, "prove")
    assert run() == 1


@pytest.mark.proves("TD-4")
def test_a_transmitter_that_is_too_strong_is_stopped_by_its_read_back(mocker):
    def run():
        rig = line(SPREAD, length_m=500, train=train(0, 0, start_m=10), ballast_ohm_km=100)
        rig.inject("amplifier", "h2", gain=3, until_s=3)
        rig.run(3.5)
        return rig

    rig = run()
    assert is_safe(rig)
    assert "what it sends to the west is not what was ordered" in said(rig, "head-failed")
    assert ask(rig, "reset h2") == "done: h2 may send again"
    rig.run(4)
    assert states(rig)[-2:] == ["failed", "occupied"]
    mocker.patch.object(track_circuit, "READ_BACK_RANGE", (0.85, 10))
    assert wrong_side(run())


@pytest.mark.proves("TD-4", "TD-11")
@pytest.mark.parametrize(
    ("ordered", "sent"), [("75", "270"), ("270", "270**"), ("270*", "270**"), ("120*", "120")]
)
def test_a_head_that_sends_another_code_is_silenced(ordered, sent, mocker):
    send = KeyedSender.next
    mocker.patch.object(
        KeyedSender, "next", lambda self, signal, count: send(self, signal._replace(code=sent), count)
    )
    rig = line("coded")
    rig.act("demand", "s1", code=ordered)
    rig.run(5)
    assert "is not what was ordered" in said(rig, "head-failed")
    assert at(rig, 5) == "failed"


@pytest.mark.proves("TD-4")
@pytest.mark.parametrize(
    ("port", "value", "cause"),
    [
        ("supply_v", 19, "supply reads 19.00 V"),
        ("reference_v", 2.6, "reference reads 2.60 V"),
        ("plug", 0, "no track cable"),
    ],
)
def test_a_head_is_failed_by_its_own_readings(port, value, cause):
    rig = under_a_train("stuck", f"h2.{port}", lasts_s=0.3, value=value)
    assert at(rig, 2.6) == "failed"
    assert cause in said(rig, "head-failed")
    assert "temperature_c 20, current_a 0.8, west_in_band_v" in ask(rig, "status h2")


def swapped(keeps_network):
    """Two pairs of heads change places, so that each section is watched in the other's name."""
    rig = line(SPREAD, "axle-counter", SPREAD, train=train(0, 0, start_m=50))
    for target, other in (("h1", "h3"), ("h2", "h4")):
        rig.inject("swapped-heads", target, other=other, keeps_network=keeps_network)
    rig.run(3.2)
    return rig


@pytest.mark.proves("TD-1")
def test_heads_in_each_others_places_are_found_by_their_plugs(mocker):
    rig = swapped(keeps_network=True)
    assert is_safe(rig)
    assert "h1, channel a: it is head 1, but it is plugged into the place of head 3" in said(
        rig, "head-failed"
    )
    mocker.patch.object(HeadMonitor, "_check_plug_and_readings", return_value=None)
    assert wrong_side(swapped(keeps_network=True))


@pytest.mark.proves("TD-1")
def test_heads_on_each_others_network_cables_are_found_by_their_ids():
    rig = swapped(keeps_network=False)
    assert is_safe(rig)
    assert "h1, channel b: head 3, channel b answers" in said(rig, "head-failed")


@pytest.mark.proves("TD-1")
def test_a_head_with_its_leads_crossed_clears_neither_section():
    rig = line(SPREAD, SPREAD)
    rig.inject("crossed-leads", "h2")
    rig.run(3)
    assert "clear" not in states(rig, "s1") + states(rig, "s2")


@pytest.mark.proves("TD-3")
@pytest.mark.parametrize("threat", ["repetition", "corruption", "masquerade", "delay"])
def test_a_threat_that_brings_old_samples_is_stopped_by_the_link_alone(threat, mocker):
    lasts_s = 5 if threat == "delay" else 1

    def run():
        rig = line(SPREAD, length_m=500, train=train(2.8 + 3.5 * (threat == "delay"), 60))
        rig.inject("link-threat", "h1", threat=threat, at_s=2.5)
        rig.run(2.8 + lasts_s)
        return rig

    rig = run()
    assert is_safe(rig)
    assert (at(rig, 2.5), states(rig)[-1], bool(rig.events("message-rejected"))) == ("clear", "failed", True)
    without_proofs(mocker)
    assert is_safe(run())
    with_a_trusting_link(mocker)
    mocker.patch("lineside_firmware.train_detection.unit.controller.LINK_TIMEOUT_NS", 10**10)
    assert wrong_side(run())


@pytest.mark.proves("TD-3")
@pytest.mark.parametrize(("threat", "state"), [("insertion", "clear"), ("resequencing", "occupied")])
def test_a_track_circuit_ignores_insertions_and_doubts_a_wrong_order(threat, state):
    rig = under_a_train("link-threat", "h1", lasts_s=0.6, threat=threat)
    assert (is_safe(rig), at(rig, 2.79), at(rig, 3.1)) == (True, state, "occupied")
    assert rig.events("message-rejected")


@pytest.mark.proves("TD-3")
def test_deletion_is_silence_and_a_clear_state_lapses(mocker):
    assert is_safe(under_a_train("link-threat", "h1", lasts_s=0.6, threat="deletion"))
    mocker.patch.object(interface, "HOLD", 8000)
    mocker.patch("lineside_firmware.train_detection.unit.controller.LINK_TIMEOUT_NS", 10**10)
    assert wrong_side(under_a_train("link-threat", "h1", lasts_s=0.6, threat="deletion"))


@pytest.mark.proves("TD-3")
@pytest.mark.parametrize("threat", ["deletion", "insertion", "resequencing"])
def test_a_count_is_never_trusted_past_a_threat_that_could_have_changed_it(threat, mocker):
    def run():
        rig = line("axle-counter", length_m=500, train=train(2.8, 300))
        rig.inject("link-threat", "h1", threat=threat, at_s=2.75, until_s=3.12)
        rig.run(5)
        return rig

    rig = run()
    assert is_safe(rig)
    assert rig.events("message-rejected")
    assert ask(rig, "status s1").endswith("4 axles" if threat == "insertion" else "it needs a reset")
    without_proofs(mocker)
    with_a_trusting_link(mocker)
    assert not ask(run(), "status s1").endswith(" 4 axles")


@pytest.mark.proves("TD-2", "TD-3")
@pytest.mark.parametrize("threat", ["repetition", "corruption", "delay"])
def test_a_head_that_cannot_trust_one_channels_orders_falls_silent(threat):
    rig = under_a_train("link-threat", "h2", lasts_s=0.9, threat=threat, channel="b", towards="head")
    assert (is_safe(rig), rig.value("h2.in_circuit"), bool(rig.events("unit-lost"))) == (True, False, True)


@pytest.mark.proves("TD-2")
@pytest.mark.parametrize("channels", ["together", "apart"])
def test_a_channel_that_finds_everything_clear_is_outvoted_twice(channels, mocker):
    def run(**keys):
        return under_a_train("corrupt-channel", "unit1", lasts_s=0.6, channels=channels, **keys)

    assert is_safe(run(channel="b"))
    assert is_safe(run(ignores_partner=True))

    def only_channel_a(reader, now):
        status = reader._last.get(reader.identifiers[0])
        return State.FAILED if status is None else status.state_at(now)

    # An interlocking that reads one channel is still protected by the unit's own comparison.
    mocker.patch.object(StatusReader, "state", only_channel_a)
    assert is_safe(run())
    mocker.patch.object(Comparison, "state", lambda self, own, other, now: own.state)
    assert wrong_side(run())


@pytest.mark.proves("TD-2")
def test_a_lasting_disagreement_is_logged():
    rig = under_a_train("corrupt-channel", "unit1", lasts_s=5.6, until_s=8.2)
    assert "s1, channel b: it is occupied, but the other channel finds it clear" in said(
        rig, "channels-disagree"
    )
    assert rig.events("channels-agree")


@pytest.mark.proves("TD-2")
@pytest.mark.parametrize(
    ("fault", "target", "keys"),
    [
        ("freeze", "unit1a", {}),
        ("power-off", "unit1b", {}),
        ("link-threat", "unit1", {"threat": "deletion"}),
        ("freeze", "h1", {}),
    ],
)
def test_silence_anywhere_is_not_clear(fault, target, keys):
    rig = under_a_train(fault, target, lasts_s=1, channels="apart", **keys)
    assert (is_safe(rig), states(rig)[-1]) == (True, State.FAILED)
