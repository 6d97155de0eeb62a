"""What the boards on the ground send and store, which must stay readable from one firmware to the next."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_firmware.cbtc.format_1.ground import CHECKPOINTS
from lineside_firmware.cbtc.interlocking import handover as interlocking
from lineside_firmware.cbtc.interlocking.messages import RouteState, Status, as_characters
from lineside_firmware.cbtc.interlocking.points import PointMachine, PointPorts
from lineside_firmware.cbtc.interlocking.refusals import Cause, Refusal
from lineside_firmware.cbtc.line import EAST, Lie
from lineside_firmware.cbtc.messages import Report
from lineside_firmware.cbtc.packing import pack, unpack
from lineside_firmware.cbtc.supervision import handover as supervision
from lineside_firmware.cbtc.supervision.departures import Departures
from lineside_firmware.cbtc.supervision.dispatch import Duty
from lineside_firmware.cbtc.zone.handover import AgedTrain
from lineside_firmware.runtime.state import restore_state
from lineside_firmware.runtime.stored_forms import StateError, load_as
from lineside_hal.ports import SECOND
from testkit.cbtc.ground_bench import START, Port, as_received


@given(st.lists(st.sampled_from(Lie)))
def test_a_row_of_enums_goes_as_a_character_for_each(lies):
    form = as_characters(Lie)
    assert len(form.save(lies)) == len(lies)
    assert all(one is other for one, other in zip(form.load(form.save(lies)), lies, strict=True))
    assert form.layout == {"characters of": ["n", "r", "?"]}


def test_a_status_with_a_character_that_means_nothing_is_not_read():
    with pytest.raises(StateError, match="'2' is not a valid Occupancy"):
        unpack(Status, b'["02","ee","n","o","-"]')


def test_a_tracked_train_is_handed_over_as_its_report_came_by_radio():
    report = Report(track=0, at_m=550)
    assert json.loads(pack(AgedTrain(7, 20, True, report))) == [7, 20, True, report.pack().hex()]
    assert as_received(AgedTrain(7, 20, True, report)).report.at_m == 550
    with pytest.raises(StateError, match=r"^found '00'; allowed: a train's report$"):
        unpack(AgedTrain, b'[7,20,true,"00"]')


@pytest.mark.parametrize(
    ("handover", "data"),
    [
        (
            interlocking.Handover(
                routes=[
                    interlocking.LockedRoute(
                        route=2,
                        state=RouteState.ENTERED,
                        circuits=[3, 4],
                        crossed=[3],
                        awaited_signs=[interlocking.EntrySign(circuit=1, is_clear=True)],
                    )
                ],
                directions={5: EAST},
            ),
            b'[[[2,"e",[3,4],[3],[[1,true]]]],[[5,1]]]',
        ),
        (
            supervision.Handover(
                restrictions="restrictions 1 []",
                since_midnight_ns=9,
                traffic=supervision.Traffic(
                    duties={7: Duty(service=0, start=1, end=2, dwell_s=20, cruise_kmh=65, is_held=True)},
                    departures={1: Departures(count=2, first_s=3.5, last_s=93.5, longest_gap_s=90.0)},
                ),
                withheld_routes=[4],
                station_alarms={"s1": ["fire"]},
            ),
            b"restrictions 1 []\n"
            b'[9,[[[7,[0,1,2,20,65,false,true,false,false]]],[[1,[2,3.5,93.5,90.0]]]],[4],{"s1":["fire"]}]',
        ),
    ],
    ids=["interlocking", "supervisor"],
)
def test_a_handover_keeps_its_bytes(handover, data):
    assert pack(handover) == data
    assert unpack(type(handover), data) == handover


def upgraded(recorded_class, **fields):
    CHECKPOINTS[recorded_class](fields)
    return fields


@pytest.mark.parametrize(
    ("sentence", "refusal"),
    [
        ("a train is on it", Refusal(Cause.TRAIN_ON_ROUTE)),
        ("it conflicts with home:main-e:2", Refusal(Cause.CONFLICTING_ROUTE, "home:main-e:2")),
        ("the line from w1 is in use the other way", Refusal(Cause.OPPOSING_TRAFFIC, "w1")),
        ("circuit j1 is occupied", Refusal(Cause.CIRCUIT_OCCUPIED, "j1")),
        ("point p1 is held by its local panel", Refusal(Cause.POINT_HELD_LOCALLY, "p1")),
        ("point p1 is stuck", Refusal(Cause.POINT_STUCK, "p1")),
        ("point p1 is not detected, and is locked", Refusal(Cause.POINT_LOCKED, "p1")),
        ("", None),
    ],
)
def test_a_refusal_that_format_1_holds_as_a_sentence_becomes_its_record(sentence, refusal):
    fields = upgraded("interlocking.controller:Interlocking", waiting=[[3, [START, sentence]]])
    [(route, (since, logged))] = fields["waiting"]
    assert (route, since, load_as(Refusal | None, logged)) == (3, START, refusal)


@pytest.mark.parametrize(("stuck_for", "events"), [("", ["point-stuck"]), ("r", [])])
def test_a_point_machine_of_format_1_goes_on_with_its_throw_and_its_stuck_contact(stuck_for, events):
    ports, logged = PointPorts(Port(), Port(), None, None, Port(), Port()), []
    ports.is_reverse.set(True)
    machine = PointMachine("p1", ports, lambda name, _: logged.append(name))
    old = {"driving": ["r", START], "rests_until": None, "stuck_for": stuck_for, "doubted": ["r"]}
    restore_state(machine, upgraded("interlocking.points:PointMachine", **old))
    machine.drive(Lie.REVERSE, START + 8 * SECOND)
    assert (machine.lie, machine.is_resting(START + 8 * SECOND), logged) == (Lie.UNKNOWN, True, events)


def test_a_trains_link_of_format_1_keeps_its_radio_even_if_two_radios_look_alike():
    radios = [{}, {}]
    fields = upgraded(
        "zone.trains:TrainLinks", radios=radios, links=[[7, ["link", {"radio": radios[1], "at": 5}]]]
    )
    assert fields["links"] == [[7, {"link": "link", "radio": 1, "heard_at": 5}]]


def test_a_supervisor_of_format_1_keeps_its_changeovers_and_its_stations_alarms():
    equipment = {
        "pairs": {"il-z1": [1, True, 5]},
        "standing_down": {"il-z1": [1, 9]},
        "alarms": {"s1": ["fire"]},
        "heard_at": {"s1": 4},
    }
    fields = upgraded("supervision.controller:Supervision", equipment=equipment, desk={}, trains={})
    assert fields["pairs"] == {"heard": {"il-z1": [1, True, 5]}, "changeovers": {"il-z1": [1, 9]}}
    assert fields["station_watch"] == {"alarms": {"s1": ["fire"]}, "heard_at": {"s1": 4}}
    assert "zone_controllers" not in fields, "it has never been in command"
