from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.events.known import every_event
from lineside_firmware.maintenance.troubles import AlarmKey, Troubles
from lineside_firmware.runtime import Event
from lineside_hal.ports import EventText


def logged(name, subject="", controller="", text="words"):
    return Event(0, "any", name, EventText(text, subject, controller=controller))


def active(*events):
    troubles = Troubles(every_event().get)
    for event in events:
        troubles.note(event)
    return [(each.name, each.subject) for each in troubles.active()]


def test_an_alarm_is_active_until_its_own_end():
    r1, r2 = (logged("site-alarm", each, "east") for each in ("r1", "r2"))
    assert active(r1, r2, logged("site-normal", "r1", "east"), logged("running")) == [("site-alarm", "r2")]
    assert active(r1, logged("site-normal", "r1", "west")) == [("site-alarm", "r1")]
    devices = logged("i2c-error", "adc"), logged("chip-reset", "adc"), logged("can-down", "can")
    assert active(*devices, logged("recovered", "adc")) == [("can-down", "can")]
    for ending in ("running", "rehearsing"):
        assert active(logged("invalid-input"), logged(ending), logged("overspeed", controller="sd")) == []


def test_a_trip_ends_the_controllers_alarms_and_no_others():
    both = logged("site-alarm", "r1", "east"), logged("i2c-error", "adc")
    assert active(*both, logged("overrun")) == [("i2c-error", "adc")]
    assert len(active(*both, logged("maintenance", controller="west"))) == 2


def test_each_event_says_what_it_raised_and_what_it_ended():
    troubles, key = Troubles(every_event().get), AlarmKey("site-alarm", "east", "r1")
    events = [
        *(logged("site-alarm", "r1", "east", text) for text in ("failed", "failed", "cut off")),
        *(logged(name, "r1", "east") for name in ("site-normal", "site-normal", "unheard-of")),
        *(logged(name, controller="cab") for name in ("call-lost", "emergency-asked")),
    ]
    assert [troubles.note(each)[1:] for each in events] == [
        ("lasting", ()),
        (None, ()),
        ("lasting", (key,)),
        (None, (key,)),
        (None, ()),
        (None, ()),
        ("momentary", ()),
        ("momentary", ()),
    ]
    assert {name: each.count for name, each in troubles.entries.items()} == {"site-alarm": 3, "call-lost": 1}


@given(
    st.lists(st.tuples(st.booleans(), st.sampled_from(["r1", "r2", ""]), st.sampled_from("ab"), st.text()))
)
def test_the_sentences_decide_nothing(steps):
    troubles, failing = Troubles(every_event().get), set()
    for fails, subject, controller, text in steps:
        troubles.note(logged("site-alarm" if fails else "site-normal", subject, controller, text))
        (failing.add if fails else failing.discard)((controller, subject))
        assert {(each.text.controller, each.subject) for each in troubles.active()} == failing


def test_clearing_keeps_what_is_still_failing():
    troubles = Troubles(every_event().get)
    troubles.note(logged("overspeed"))
    troubles.note(logged("invalid-input"))
    assert [entry.status for entry in troubles.entries.values()] == [0x28, 0x29]
    troubles.clear()
    assert list(troubles.entries) == ["invalid-input"]
