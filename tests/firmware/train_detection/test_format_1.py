"""The shapes in a checkpoint of format 1 that the released recordings do not all show."""

import pytest

from lineside_firmware.runtime import Context
from lineside_firmware.runtime.state import restore_state, save_state
from lineside_firmware.train_detection.format_1 import CHECKPOINTS
from lineside_firmware.train_detection.head import Head, HeadParams
from lineside_firmware.train_detection.unit.arrangement import Span
from lineside_firmware.train_detection.unit.head_monitor import HeadMonitor
from lineside_firmware.train_detection.unit.track_circuit import TrackCircuit
from testkit.train_detection.unit_stand_ins import KEY, Link, LoneChannel, Tape, railway


def restored(part, recorded_class, **fields):
    """Return the part, once the recorded fields have been reshaped and laid over it."""
    CHECKPOINTS[recorded_class](fields)
    restore_state(part, fields)
    return part


def test_a_head_s_pairs_become_transmitters_and_its_noise_is_split_by_side(mocker):
    head = Head(mocker.Mock(key=KEY), HeadParams(), Context(Tape(), Tape()))
    head.start(0)
    sender = {"waiting": {"type": "<f8", "shape": [0], "hex": ""}, "made": 640}
    for old, new in CHECKPOINTS["circuits.spread:SpreadSender"].items():
        sender[new] = sender.pop(old)
    senders = [None, [[101, "non-directional", 2, False, "none", 0], sender]]
    others = {"votes": [], "in_circuit": {}, "played": 8, "second": "", "is_heard": True}
    state = save_state(restored(head, "head:Head", senders=senders, noise_v=[1, 2, 3, 4], **others))
    west, east = state["transmitters"]
    assert (west["sender"], east["circuit"]["set"], east["sender"]["samples_made"]) == (None, 2, 640)
    assert state["noise"] == [{"in_band_v": 1, "out_of_band_v": 2}, {"in_band_v": 3, "out_of_band_v": 4}]


@pytest.mark.parametrize("sentence", ["", "it is wrong"])
def test_a_head_s_fault_is_none_where_its_sentence_was_empty(sentence):
    fields = dict.fromkeys(("fault", "condemned", "reported"), sentence)
    fields |= {"held": [sentence, 5], "instead": [sentence, 6], "is_diagnosed": True, "quiet_until": 7}
    monitor = restored(HeadMonitor(1, Link(), Tape(), 0), "unit.head_watch:HeadWatch", **fields)
    fault = (sentence,) if sentence else None
    assert (monitor.fault, monitor.read_back_fault, monitor._report_fault) == (fault,) * 3
    assert (monitor._proof_fault, monitor._link_fault) == (fault and (fault, 5), fault and (fault, 6))


def test_a_logged_disagreement_goes_to_its_own_section():
    lone = LoneChannel(railway("coded", "coded"))
    votes = {name: {"value": ["occupied", ""], "differed_at": 0} for name in ("s1", "s2")}
    restored(lone.channel, "unit.channel:Channel", votes=votes, discordant=["s2"], spans=[], wanted=[])
    lone.cycle(0)
    assert lone.log == [("channels-agree", "s2, channel a: both channels find it failed")]


@pytest.mark.parametrize("partner", [None, {}])
def test_the_timer_of_a_partner_s_silence_goes_to_the_partner_if_there_is_one(partner):
    fields = {"operator": {}, "partner": partner, "alone": {"value": True, "due": None}}
    CHECKPOINTS["unit.controller:Unit"](fields)
    assert fields["partner"] == (None if partner is None else {"is_lost": {"value": True, "due": None}})


@pytest.mark.parametrize(("wanted", "may_send"), [(None, False), ([["west", "75", 0, False], True], True)])
def test_a_track_circuit_may_have_had_no_demand_yet(wanted, may_send):
    circuit = TrackCircuit(Span(("s1",), 101, "h1", "h2", 500, "impulse", 1, 4), None, None, Tape())
    fields = dict.fromkeys(("sends", "heard_until", "sent_until", "train_until", "unproved_ns"), 0)
    fields |= {"wanted": wanted, "ends": [], "echo": {}, "overlay": None, "train": None}
    state = save_state(restored(circuit, "unit.track_circuit:TrackCircuit", **fields))
    assert (state["demand"] and state["demand"]["code"], state["may_send"]) == (wanted and "75", may_send)
