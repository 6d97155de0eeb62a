"""The devices that train detection adds to the Linux back end."""

import socket

import numpy as np

from lineside_boards.board_file import load_board
from lineside_boards.reading.endpoint import endpoint
from testkit.processes import eventually
from testkit.train_detection.process_boards import Addresses, unit_file


def test_a_unit_waits_for_its_key_and_hears_each_head_on_its_own_port(start, tmp_path):
    addresses, key = Addresses(), tmp_path / "link.key"
    key.write_text("not-a-secret")
    (file := tmp_path / "unit.toml").write_text(
        unit_file(["coded"], "both", addresses, key, 'interface = "virtual"')
    )
    board = start(load_board(file))
    assert "is not a key" in board.logs("key-error")
    assert "secret" not in board.logs("key-error")
    assert "running" not in board.names()
    key.write_text(bytes(range(32)).hex())
    with socket.socket(type=socket.SOCK_DGRAM) as head, socket.socket(type=socket.SOCK_DGRAM) as stranger:
        head.bind(endpoint(addresses[2, "b"]))
        head.settimeout(20)
        order, unit = head.recvfrom(2000)
        stranger.sendto(order, unit)
        head.sendto(order, unit)
        assert board.logs("message-rejected").startswith(
            "h2, channel b: a message is not trusted: it is from"
        )
    assert board.names().count("message-rejected") == 1


def test_a_cab_reads_a_code_from_its_sound_card_and_drops_it_when_the_card_fails(start, alsa):
    times = np.arange(2 * 48_000) / 48_000
    alsa.sound = (0.03 * (times * 4.5 % 1 < 0.5) * np.sin(2 * np.pi * 50 * times))[:, None]
    board = start(load_board("track-cab"))
    eventually(lambda: board.outputs.get("code") == "270")
    alsa.error = "No such device"
    eventually(lambda: board.outputs["code"] == "none")
