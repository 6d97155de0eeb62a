import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from lineside_firmware.tren_tierra import messages, service
from lineside_firmware.tren_tierra.service import Assembler, FromTrain, Receipt, ServiceMessage, ToTrain
from lineside_firmware.tren_tierra.telegram import GROUND_TO_TRAIN, TRAIN_TO_GROUND, Telegram
from lineside_tools.systems.tren_tierra.decoder import meaning

trains = st.integers(0, 999_999).map("{:06d}".format)
texts = st.text(st.sampled_from("abcXYZ 09%+<=ñ¿€"), min_size=1, max_size=20).filter(
    lambda text: not service.text_problem(text)
)


def assembled(frames):
    return list(filter(None, map(Assembler(), frames)))


@pytest.mark.proves("TT-6")
def test_the_codes_are_those_of_the_standard():
    assert (set(ToTrain), set(FromTrain) - {FromTrain.IDLE}) == (set(GROUND_TO_TRAIN), set(TRAIN_TO_GROUND))


@pytest.mark.proves("TT-40")
@given(trains, texts)
def test_a_text_arrives_as_typed_and_no_part_of_it_is_an_order(train, text):
    frames = service.to_frames(message := ServiceMessage(train, ToTrain.TEXT, text))
    assert assembled(frames) == [message]
    assert not {Telegram.from_frame(frame).code for frame in frames[1:]} & {*ToTrain, *FromTrain}
    assert not any(map(messages.from_frame, frames))


@given(trains, texts, st.data())
def test_a_text_that_lacks_a_part_gives_nothing_and_its_repeat_is_read(train, text, data):
    frames = service.to_frames(message := ServiceMessage(train, ToTrain.TEXT, text))
    lost = data.draw(st.sets(st.integers(0, len(frames) - 1), min_size=1, max_size=3))
    assert assembled([frame for index, frame in enumerate(frames) if index not in lost] + frames) == [message]


@given(trains, trains, texts)
def test_another_trains_telegrams_do_not_join_a_text(train, other, text):
    assume(train != other)
    first, *rest = service.to_frames(message := ServiceMessage(train, ToTrain.TEXT, text))
    assert assembled([first, Telegram(other, 0xC1).to_frame(), *rest]) == [message]


@pytest.mark.parametrize("code", sorted({*ToTrain, *FromTrain} - {ToTrain.IDLE}))
def test_a_receipt_is_never_a_message(code):
    (frame,) = service.to_frames(Receipt("004512", code))
    assert assembled([frame]) == [Receipt("004512", code)]
    assert meaning(frame) == f"unknown code; in Lineside, a receipt for {code:02X}"


@pytest.mark.proves("TT-7")
@given(st.lists(st.tuples(st.sampled_from(["004512", "B00F01", "00451A"]), st.integers(0, 255)), max_size=80))
def test_any_telegrams_give_only_messages_for_a_decimal_address(sent):
    assert {each.train for each in assembled(Telegram(*each).to_frame() for each in sent)} <= {"004512"}


def test_a_text_that_would_decode_to_a_control_code_is_dropped():
    assert assembled(service.to_frames(ServiceMessage("004512", ToTrain.TEXT, "\x1b[2J"))) == []
