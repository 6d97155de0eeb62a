"""A device from another package gets all that a shipped one has."""

import json
import time

import pytest

from lineside_boards import load_board
from lineside_boards.board_file import dump_board, parse_board
from lineside_boards.boot import bundle
from lineside_boards.devices import DeviceError, SimulatedChip
from lineside_boards.devices.lm75 import Lm75
from lineside_hal.ports import MS
from lineside_tools.bundles import building
from testkit.outside_devices import installing, relay_card
from testkit.outside_devices.ina219 import Ina219
from testkit.processes import eventually

ECHO = '[controllers.echo]\ntype = "echo"\n'
MONITOR = ECHO + '[devices.it]\ntype = "ina219"\nshunt_ohm = 0.05\n[ports]\ninput_v = "it.amps"\n'
CARD = (
    ECHO + '[devices.it]\ntype = "relay-card"\n[ports]\nswitch = "it.contact"\n'
    'lamp = { pin = "it.relay", active_low = true }\ninput_v = { pin = "it", scale = 2, offset = 1 }\n'
)


@pytest.fixture(autouse=True)
def _installed(tmp_path, monkeypatch):
    yield from installing.install(tmp_path, monkeypatch)


@pytest.fixture
def monitor(i2c):
    i2c.chips[0x40] = Ina219(shunt_ohm=0.05).chip_model(time.monotonic_ns)
    i2c.chips[0x40].set_pin("amps", -2.5)
    return i2c.chips[0x40]


@pytest.fixture
def card(mocker):
    card = relay_card.Card()
    mocker.patch.dict(relay_card.CARDS, {"/dev/card0": card})
    yield card
    card.answers.set()


@pytest.mark.parametrize(
    ("pin", "value", "register", "word"),
    [("amps", 0.4, 1, 0x0FA0), ("amps", -0.4, 1, 0xF060), ("volts", 16, 2, 0x0FA0 << 3 | 2)],
)
def test_the_chip_gives_the_datasheets_words_on_a_simulated_bus(pin, value, register, word):
    device = Ina219(shunt_ohm=0.1)
    chip = SimulatedChip(device.chip_model)
    chip.model.set_pin(pin, value)
    assert device.open(chip, {}).measure(pin) == pytest.approx(value)
    assert chip.read_word(register) == word


def test_a_chip_that_resets_is_not_believed(mocker):
    chip = SimulatedChip(Ina219().chip_model)
    mocker.patch.object(chip, "sleep", side_effect=lambda _: chip.model.reset())
    with pytest.raises(DeviceError, match="lost its configuration"):
        Ina219().open(chip, {}).measure("volts")


def test_check_shows_it_and_it_is_written_out_with_its_type(cli, board_file):
    file = board_file(MONITOR)
    shown = json.loads(cli("check", file, "--json").out)
    assert shown["devices"] == {"it": "I2C bus 1 address 0x40"}
    assert [port["pins"] for port in shown["ports"]] == [["it.amps"]]
    assert parse_board(dump_board(load_board(file)), "board") == load_board(file)


@pytest.mark.parametrize(("name", "required"), [("ina219", True), ("lm75", False)])
def test_a_bundle_carries_the_package_only_if_the_board_uses_it(mocker, name, required):
    mocker.patch.object(building, "code_files", return_value={})
    text = f'format = 1\n{ECHO}[devices.it]\ntype = "{name}"'
    data = building.build(parse_board(text, "board"), text, "1", bytes)
    assert ("monitors==1.2" in bundle.read_head(data).manifest.packages) == required


@pytest.mark.parametrize("name", ["lm75", "LM75"])
def test_it_cannot_replace_a_shipped_type(board_file, name):
    assert load_board(board_file(f'{ECHO}[devices.it]\ntype = "{name}"')).devices["it"] == Lm75()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('type = "ina218"', "did you mean 'ina219'"),
        ('type = "ina219"\nshunt_ohms = 1', "did you mean 'shunt_ohm'"),
        ('type = "ina219"\naddress = 0x20', "devices.it.address: found 0x20; allowed: 0x40 to 0x4f"),
        (
            'type = "ina219"\n[ports]\nlamp = "it.amps"',
            "it.amps is an analogue input; this digital out needs",
        ),
        ('type = "ina219"\n[ports]\nlamp = "GPIO2"', "GPIO2 is already used by the device it"),
        ('type = "absent"', "devices.it: no_such_package:Thing cannot be loaded: ModuleNotFoundError"),
        ('type = "odd"', "relay_card:Card, which is not an I2cDevice or a PolledDevice"),
        ('type = "alias"', "which is Lineside's own"),
        ('type = "unfinished"', "which lacks the methods open, place"),
        ('type = "wrong-pins"', "WrongPins.pins gives 'edge' as PinKind.GPIO; allowed: "),
        ('type = "failing-place"', "relay_card:FailingPlace failed with AttributeError"),
        ('type = "failing-validator"\npath = "x"', "relay_card:FailingValidator failed with KeyError: 'x'"),
    ],
)
def test_a_mistake_in_the_file_or_in_the_package_is_named(refuses, board_file, keys, cause):
    refuses(["check", board_file(f"{ECHO}[devices.it]\n{keys}")], cause)


def test_doctor_tries_each_without_driving_it(cli, board_file, monitor, i2c, card):
    def finding(text):
        found = json.loads(cli("doctor", board_file(text), "--json").out)["findings"][0]
        return found["status"], found["detail"]

    assert finding(MONITOR) == ("ok", "answers")
    assert (finding(CARD), card.relay) == (("ok", "reads 1.5"), ["closed"])
    card.volts = float("nan")
    assert finding(CARD)[0] == "failed"
    del i2c.chips[0x40]
    card.error = ValueError("bad reply")
    assert finding(MONITOR) == ("failed", "nothing answers at that address (errno 121)")
    assert finding(CARD) == ("failed", "its driver failed with ValueError: bad reply")


def test_a_device_that_opens_no_connection_is_told_so(cli, board_file, start, card, mocker):
    mocker.patch.object(type(load_board(board_file(CARD)).devices["it"]), "open", return_value=None)
    assert "open returned None" in cli("doctor", board_file(CARD)).out
    assert "open returned None" in start(CARD).logs("device-error")


def test_a_chip_is_read_on_linux_and_is_invalid_while_it_does_not_answer(start, monitor, i2c):
    board = start(MONITOR)
    eventually(lambda: board.ports["input_v"].value == pytest.approx(-2.5))
    del i2c.chips[0x40]
    assert "it (I2C bus 1 address 0x40): nothing answers" in board.logs("i2c-no-answer")
    eventually(lambda: board.ports["input_v"].value is None)
    i2c.chips[0x40] = monitor
    board.logs("recovered")
    eventually(lambda: board.ports["input_v"].valid)


def test_logic_pins_are_driven_and_left_safe_before_the_device_is_closed(start, card):
    board = start(CARD)
    eventually(lambda: board.ports["input_v"].value == 4)
    card.contact = 0b100
    eventually(lambda: card.relay[-1] is False)
    board.stop()
    eventually(lambda: card.relay == [True, False, True, "closed"])


@pytest.mark.parametrize(
    ("broken", "event", "words"),
    [
        ({"error": OSError(5, "I/O error")}, "device-error", "it (/dev/card0): I/O error (errno 5)"),
        ({"error": DeviceError("chip-reset", "it reset", "Check it")}, "chip-reset", "it reset. Check it"),
        ({"error": DeviceError("running", "it is hot")}, "device-error", "it is hot"),
        ({"error": ImportError("no module named cardlib")}, "missing-library", "cardlib"),
        ({"volts": "1.5"}, "device-error", "its driver failed with TypeError"),
    ],
)
def test_a_failure_makes_every_input_invalid_and_has_a_known_event(start, card, broken, event, words):
    board = start(CARD)
    eventually(lambda: board.ports["input_v"].valid and board.ports["switch"].valid)
    vars(card).update(broken)
    assert words in board.logs(event)
    eventually(lambda: not (board.ports["input_v"].valid or board.ports["switch"].valid))
    card.error, card.volts = None, 2
    board.logs("recovered")
    eventually(lambda: board.ports["input_v"].value == 5)


@pytest.mark.parametrize("method", ["measure", "read_levels", "write_levels"])
def test_a_connection_that_lacks_a_method_which_its_pins_need_is_told_which(start, card, monkeypatch, method):
    monkeypatch.delattr(relay_card.Card, method)
    board = start(CARD)
    assert f"Card has no {method} method" in board.logs("device-error")
    assert not board.ports["input_v"].valid


def test_a_driver_that_hangs_is_reported_and_its_late_answer_is_not_believed(start, card, mocker):
    mocker.patch("lineside_hal.linux.board.PROGRESS_CHECK_NS", 150 * MS)
    board = start(CARD.replace("offset = 1", "offset = 1, max_age_ms = 200"))
    eventually(lambda: board.ports["input_v"].value == 4)
    card.answers.clear()
    eventually(lambda: card.is_waiting and not board.ports["lamp"].working)
    assert "its driver is stuck" in board.logs("device-error")
    eventually(lambda: not (board.ports["input_v"].valid or board.ports["switch"].valid))

    posts = mocker.spy(type(board.ports["input_v"]), "post")
    card.volts = 2
    card.answers.set()
    eventually(lambda: board.ports["input_v"].value == 5 and board.ports["lamp"].working)
    assert 4 not in [call.args[1] for call in posts.call_args_list]
