import pickle
from enum import Enum
from typing import Annotated

import pytest

from lineside_firmware.runtime import Event, Kept, Part, Phrase, Priority, alarm, event
from lineside_firmware.runtime.events import events_of, log_within, reworded

LOW = {"priority": Priority.LOW, "title": "A lamp is out"}


class Colour(Enum):
    RED = "red"


class Lamp(Part):
    def __init__(self, log):
        self.log = log

    @alarm("lamp-out", code=0x800001, subject="{colour} lamp", ended_by="lamp-lit", **LOW)
    def out(self, colour: Colour, amps: float = 0.0) -> str:
        """A lamp draws too little."""
        return f"the {colour.value} lamp draws {amps:.1f} A"

    @event("lamp-lit", subject="{colour} lamp")
    def lit(self, colour: Colour) -> str:
        return "it is lit"


class Signal(Part):
    _lamps: Annotated[dict[str, Lamp | None], Kept("lamps")]


@pytest.fixture
def logged():
    return []


@pytest.fixture
def log(logged):
    return lambda name, text: logged.append(Event(0, "signal", name, text))


def test_calling_it_logs_its_name_its_sentence_and_its_facts(log, logged):
    Lamp(log).out(Colour.RED, amps=0.25)
    Lamp(log).out(colour=Colour.RED)
    assert logged[0] == (0, "signal", "lamp-out", "the red lamp draws 0.2 A")
    assert [(each.subject, each.arguments) for each in logged] == [
        ("red lamp", {"colour": "red", "amps": 0.25}),
        ("red lamp", {"colour": "red", "amps": 0.0}),
    ]


@pytest.mark.parametrize(
    ("subject", "sentence", "left", "error"),
    [
        ("{lamp}", lambda self, lamp, amps: f"{amps:.1f}", "red", "NoneType"),
        ("{lamp}", lambda self, lamp, amps: None, "red", "the event out gave None in place of its sentence"),
        ("{amps:.1f}", lambda self, lamp, amps: "", "", "NoneType"),
    ],
)
def test_an_event_is_logged_even_if_its_sentence_fails(log, logged, subject, sentence, left, error):
    lamp = type("Faulty", (Lamp,), {"out": event("out", subject=subject)(sentence)})(log)
    facts = {"lamp": "red", "amps": None}
    with pytest.raises(TypeError, match=error):
        lamp.out("red", None)
    assert [(each.name, each.text, each.subject, each.arguments) for each in logged] == [
        ("out", f"its sentence failed; its arguments are {facts}", left, facts)
    ]


def test_an_event_keeps_its_four_fields_and_a_plain_one_has_no_facts():
    plain = Event(1, "a", "b", "c")
    assert (Event._fields, plain.subject, plain.arguments) == (("at", "source", "name", "text"), "", {})


def test_the_facts_pass_to_another_process_and_through_a_rewording(log, logged):
    Lamp(log).lit(Colour.RED)
    copy = pickle.loads(pickle.dumps(logged[0]))
    assert (copy, copy.subject, copy.arguments) == (logged[0], "red lamp", {"colour": "red"})
    assert (text := reworded(copy.text, "LIT"), text.subject, text.arguments) == (
        "LIT",
        "red lamp",
        copy.arguments,
    )
    assert type(reworded("plain", "PLAIN")) is str


def test_like_parts_get_subjects_of_their_own(log, logged):
    within = log_within(log, "up", "up side: ", side="up")
    Lamp(within).lit(Colour.RED)
    within("tested", "done")
    assert [(each.text, each.subject, each.arguments) for each in logged] == [
        ("up side: it is lit", "up, red lamp", {"side": "up", "colour": "red"}),
        ("up side: done", "up", {"side": "up"}),
    ]


def test_an_owner_declares_what_its_parts_do():
    out, lit = events_of(Signal)
    assert (out.name, out.meaning, out.arguments) == (
        "lamp-out",
        "A lamp draws too little.",
        ("colour", "amps"),
    )
    assert (out.is_alarm, out.code, out.ended_by, lit.is_alarm) == (True, 0x800001, "lamp-lit", False)
    assert [out.title.in_language(each) for each in ("en", "es")] == ["A lamp is out"] * 2
    assert Phrase("Stop", "Parada").in_language("es") == "Parada"


@pytest.mark.parametrize(
    ("declare", "cause"),
    [
        (lambda: event("Lamp out"), "lower-case letters"),
        (lambda: alarm("a", code=0, **LOW), "code 0x0; allowed: a number up to 0xfffffe, and from 0x800000"),
        (lambda: alarm("a", code=0xFFFFFF, **LOW), "has the code 0xffffff"),
        (lambda: alarm("a", code="800001", **LOW), "has the code '800001'"),
        (lambda: event(lambda self: ""), "as in @event"),
        (lambda: alarm("a", code=1, priority=Priority.LOW, title=("A", "Un")), "text, or a Phrase"),
        (lambda: alarm("a", code=1, ended_by=["b"], **LOW), "one other event"),
        (lambda: alarm("a", code=1, ended_by="a", **LOW), "one other event"),
        (lambda: alarm("a", code=None, ended_by="b", **LOW), "needs a trouble code"),
        (lambda: event("a", subject="{lamp}")(lambda self, colour: ""), "'lamp', which is not an argument"),
        (lambda: event("a", subject="lamp")(lambda self, lamp: ""), "in braces"),
    ],
)
def test_a_declaration_that_cannot_work_is_refused(declare, cause):
    with pytest.raises(TypeError, match=cause):
        declare()


def test_an_alarm_that_nothing_could_end_is_refused():
    class NoEnding(Part):
        out = Lamp.out

    class NoSubject(NoEnding):
        lit = event("lamp-lit")(lambda self: "")

    for kind, cause in ((NoEnding, "declares no event lamp-lit"), (NoSubject, "both have a subject")):
        with pytest.raises(TypeError, match=cause):
            events_of(kind)
