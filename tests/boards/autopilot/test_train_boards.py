import can
import numpy as np
import pytest

from lineside_boards.board_file import load_board
from lineside_boards.catalogue import shipped_boards
from lineside_boards.devices.pwm import PwmDriver
from lineside_hal.sim.coils import Coils
from testkit.processes import eventually

FROM_THE_COILS = {
    'type = "alsa"': 'type = "coils"',
    "inputs = 1": "rate = 192000",
    '"card.in0"': '"card.audio"',
    '"GPIO4"': '"card.crossing"',
    '"GPIO5"': '"card.squelch"',
    '"inputs.A0"': '"card.strong"',
}


@pytest.fixture
def shipped(start, alsa, header, i2c, tmp_path, mocker):
    """Starts a shipped board, with those edits, on python-can's virtual bus and with no PWM chip."""
    mocker.patch.multiple(PwmDriver, open=mocker.DEFAULT, serve=mocker.DEFAULT)

    def run(name, edits=()):
        text = (
            shipped_boards()[name].read_text().replace('type = "can"', 'type = "can"\ninterface = "virtual"')
        )
        for old, new in dict(edits).items():
            assert old in text
            text = text.replace(old, new)
        (tmp_path / "b.toml").write_text(text)
        return start(load_board(tmp_path / "b.toml"))

    return run


@pytest.mark.parametrize(
    ("name", "identifier"),
    [("pa-cmc-safety", 0x300), ("chronometry", 0x310), ("cml-cmr", 0x320), ("ald", 0x331), ("rl", 0x341)],
)
def test_with_every_wire_broken_a_board_reports_on_can_and_permits_nothing(shipped, header, name, identifier):
    with can.Bus("can0", interface="virtual") as bus:
        board = shipped(name)
        assert [bus.recv(20).arbitration_id for _ in range(2)] == [identifier] * 2
    assert "exception" not in board.names()
    if name == "chronometry":
        assert (header.levels["GPIO13"], header.levels["GPIO16"]) == (False, False)
    else:
        assert header.edges["GPIO17"] == []


@pytest.fixture
def carpet(alsa):
    """The sound repeats every 0.5 s, in which the train passes two crossings."""
    coils = Coils(192_000, np.random.default_rng(1))
    alsa.sound = np.concatenate(
        [coils.block(n / 5, (n + 1) / 5, [1.25, 3.75], 750, [(1140, -6), (1488, -6)]) for n in range(25)]
    )


@pytest.mark.proves("PA-2", "PA-3")
def test_chronometry_can_take_its_pulse_and_the_beat_from_the_coils(shipped, carpet, mocker):
    edits = {
        "[ports]": '[devices.card]\ntype = "coils"\ncard = "hw:0"\nrate = 192000\n[ports]',
        '"GPIO4"': '"card.logic"',
        '{ pin = "adc.0", scale = 400.0 }': '"card.beat"',
    }
    board = shipped("chronometry", edits)
    pulses = mocker.spy(board.ports["logic_pulse"], "post")
    eventually(lambda: pulses.call_count > 2 and board.ports["beat_hz"].value == pytest.approx(750, abs=1))


@pytest.mark.proves("PA-2")
def test_a_fast_sound_card_stands_in_for_the_front_end(shipped, carpet, alsa, mocker):
    board = shipped("pa-cmc-safety", FROM_THE_COILS)
    crossings = mocker.spy(board.ports["crossing"], "post")

    eventually(lambda: board.outputs.get("ec") and crossings.call_count > 10)
    assert [board.outputs[tone] for tone in ("am", "zr", "se", "vm")] == [True, True, False, False]
    gaps_ms = np.diff([call.args[0] for call in crossings.call_args_list]) / 1e6
    assert np.median(gaps_ms) == pytest.approx(250, abs=1)

    alsa.error = "No such device"
    board.logs("audio-error")
    eventually(lambda: not board.outputs["ec"])
