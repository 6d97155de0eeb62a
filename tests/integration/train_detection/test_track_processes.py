"""Two heads and a unit's two channels as four processes, over loopback UDP and a CAN adapter's protocol."""

import signal
import subprocess
from contextlib import ExitStack, closing

import pytest

from lineside_tools.bundles import keys
from testkit.maintenance.board_processes import BoardProcess, Cable, free_tcp_link
from testkit.processes import eventually, helper_program
from testkit.train_detection.head_on_stand_ins import rails
from testkit.train_detection.process_boards import Addresses, Interlocking, head_file, slcan, unit_file


@pytest.mark.proves("TD-2", "TD-3")
def test_occupancy_reaches_a_python_can_listener(tmp_path):
    keys.generate(tmp_path)
    addresses, key, gains = Addresses(), tmp_path / "link.key", rails(tmp_path / "rails", 2)["gain"]
    gains[0] = 0.3
    with ExitStack() as stack:
        cable, channels = stack.enter_context(closing(Cable(2))), []
        for name, link in zip("ab", cable.boards, strict=True):
            (folder := tmp_path / name).mkdir()
            (folder / "unit.toml").write_text(unit_file(["coded"], name, addresses, key, slcan(link)))
            channels.append(channel := BoardProcess(folder, folder / "unit.toml"))
            stack.callback(lambda channel=channel: print(channel.stop(), channel.said()))
        for number in (1, 2):
            (file := tmp_path / f"h{number}.toml").write_text(head_file(number, addresses, key))
            command = [
                *helper_program("testkit.train_detection.head_on_stand_ins"),
                tmp_path / "rails",
                str(number),
                "run",
                file,
                "--listen",
                free_tcp_link(),
            ]
            head = stack.enter_context(subprocess.Popen(command, stdout=subprocess.DEVNULL))
            stack.callback(head.terminate)
        interlocking = stack.enter_context(closing(Interlocking(cable.tester, 1)))

        def becomes(state):
            # A busy machine can fail a head for 20 s, as it should.
            eventually(lambda: interlocking.states() == [state], 120)

        becomes("clear")
        gains[0] = 0.1
        becomes("occupied")
        gains[0] = 0.3
        becomes("clear")
        channels[1].process.send_signal(signal.SIGKILL)
        becomes("failed")
