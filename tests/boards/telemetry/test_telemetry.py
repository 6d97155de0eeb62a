"""The `[telemetry]` table, and names as topics. tests/tools/console has the messages and the broker."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lineside_boards.board_file import dump_board, parse_board
from lineside_boards.boot import bundle
from lineside_boards.boot.home import Unit
from lineside_boards.boot.slots import Role
from lineside_boards.maintenance.plan import Plan, installed
from lineside_boards.options.telemetry import check_label, parse_broker
from lineside_boards.reading import InputError
from lineside_boards.telemetry import messages
from lineside_tools.bundles import building
from testkit.maintenance.board_processes import ECHO

PUBLISHING = f'{ECHO}[telemetry]\nbroker = "mqtts://broker.example"\n'


@pytest.mark.parametrize(
    ("url", "read"),
    [
        ("localhost", "mqtt://localhost:1883"),
        (" MQTTS://broker.example/ ", "mqtts://broker.example:8883"),
        ("mqtt://[::1]:1884", "mqtt://[::1]:1884"),
    ],
)
def test_a_brokers_url_has_its_defaults(url, read):
    assert str(parse_broker(url)) == read


@given(st.text("mqts:/[]1.a@ ", max_size=16) | st.text())
def test_any_url_is_refused_or_reads_back_the_same(url):
    try:
        address = parse_broker(url)
    except ValueError:
        return
    assert parse_broker(str(address)) == address


@given(st.text(min_size=1, max_size=100) | st.sampled_from(["a/b", "#", "+", "%41", "Ávila 3"]))
def test_any_name_is_one_level_of_a_topic_and_reads_back_the_same(name):
    try:
        check_label(name)
    except ValueError:
        return
    _, level, _ = messages.topic("p", name, messages.State).split("/")
    assert messages.name_in(level) == name
    assert not set(level) & set("+#")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('brokers = "a"', "did you mean 'broker'"),
        ('broker = "mqtt://a:70000"', "allowed: mqtt://HOST:PORT"),
        ('broker = "a"\nca_file = "ca.pem"', "begin the broker's URL with mqtts://"),
        ('broker = "a"\nusername = "u"\npassword_file = "p"', "cross the network in clear"),
        ('password_file = "p"', "needs a username"),
        ('key_file = "k"', "needs its certificate"),
        ('prefix = "a/#"', "a slash between levels"),
        ('name = "a\\nb"', "on one line"),
        ('metrics = "9464"', "an address and a port"),
        ("every_s = 0", "from 0.2"),
    ],
)
def test_a_wrong_key_is_refused_with_its_cause(keys, cause):
    with pytest.raises(InputError, match=f"telemetry.*{cause}"):
        parse_board(f"{ECHO}[telemetry]\n{keys}", "echo")


def test_a_password_in_the_url_is_refused_and_not_repeated(refuses):
    assert "secreto" not in refuses(["run", "bring-up", "--broker", "mqtt://u:secreto@a"], "no login").err
    refuses(["run", "bring-up", "--name", "a"], "need a broker")
    refuses(["run", "--home", "home", "--broker", "a"], "--broker needs BOARD")


def test_the_table_survives_a_dump_and_a_rescue():
    board = parse_board(PUBLISHING, "echo")
    assert parse_board(dump_board(board), "echo").telemetry == board.telemetry
    broken = installed(PUBLISHING.replace('type = "echo"\nfull', 'type = "gone"\nfull'))
    assert Plan(Unit("echo", "1"), broken, "sim", Role.RESCUE).board().telemetry == board.telemetry


def test_a_bundle_requires_the_libraries_only_of_a_board_that_uses_them():
    def required(text):
        data = building.build(parse_board(text, "echo"), text, "1", lambda data: bytes(64))
        return [each[:4] for each in bundle.read_head(data).manifest.requires if each[:4] in ("paho", "prom")]

    assert (required(ECHO), required(PUBLISHING)) == ([], ["paho"])
