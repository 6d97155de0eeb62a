"""A calibrated audio level, through the capture driver's own listener."""

import numpy as np
import pytest

from lineside_boards.board_file import parse_board
from lineside_boards.catalogue import shipped_boards
from lineside_boards.maintenance.settings import edit
from lineside_hal.dsp.levels import BLOCK, NOMINAL_PEAK, RATE
from lineside_hal.image import Image
from lineside_hal.linux.audio import CaptureDriver
from lineside_hal.linux.pcm import Card


@pytest.mark.parametrize("offset_db", [0.0, -2.5])
def test_the_offset_is_added_to_the_level_that_the_card_measures(offset_db):
    text = edit(shipped_boards()["fixed-post"].read_text(), [(("ports", "receiver_db", "offset"), offset_db)])
    port = Image(parse_board(text, "post").specs().values(), lambda: None).ports["receiver_db"]
    listener = CaptureDriver("card.in", "card", Card("hw:0", RATE, 1), {0: [port]})._listener([port])
    tone = NOMINAL_PEAK * np.sin(2 * np.pi * port.spec.signal.hz * np.arange(40 * BLOCK) / RATE)
    for block in tone.reshape(-1, BLOCK):
        listener.feed(block, 0)
    assert port.reading[0] == pytest.approx(offset_db, abs=0.2)
