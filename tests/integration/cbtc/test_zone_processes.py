"""A zone controller's two units as processes, over loopback UDP. The rest is simulated, in real time."""

import signal
import socket
import subprocess
import time
from contextlib import ExitStack, suppress
from dataclasses import replace

import pytest

from lineside_boards.board_file import dump_board
from lineside_boards.devices.key import KeyFile
from lineside_boards.options.linux import LinuxOptions
from lineside_boards.reading.endpoint import endpoint
from lineside_firmware.cbtc.supervision.timetable import Timetable
from lineside_hal.sim.board import SIMULATED_KEY
from lineside_hil.simulation.world import World
from lineside_hil.systems.cbtc.boards import Addresses, make_boards
from testkit.cbtc.rigs import SHORT, hazards, metro
from testkit.cbtc.zone_on_stand_ins import last_edges
from testkit.maintenance.board_processes import free_tcp_link
from testkit.processes import eventually, free_udp_port, helper_program

UNITS = ("zc-z1-a", "zc-z1-b")


class FreeAddresses(Addresses):
    def _next(self):
        while (address := f"127.0.0.1:{free_udp_port()}") in self.values():
            pass
        return address


class Bridge:
    """It runs in a simulated board's place, and passes each of its links to and from the process."""

    def __init__(self, board, sockets, image):
        net = board.devices["net"]
        self._image, self._process = image, endpoint(net.listen)
        self._links = {
            image.ports[f"{peer}_link"]: sockets[at] for peer, at in net.peers.items() if peer != "partner"
        }

    def cycle(self, now, watchdog):
        self._image.latch(now)
        for port, each in self._links.items():
            for datagram in port.received:
                each.sendto(datagram, self._process)
            with suppress(BlockingIOError):
                while each.recvfrom(65535, socket.MSG_PEEK)[1] == self._process:
                    port.send(each.recv(65535))
        self._image.commit(now)
        watchdog.feed()
        return now + 30_000_000


@pytest.mark.proves("CB-10")
def test_killing_the_process_in_command_does_not_brake_a_train(tmp_path, mocker):
    (tmp_path / "link.key").write_text(SIMULATED_KEY.hex())
    boards, edges = make_boards(SHORT, Timetable(), (), FreeAddresses()), last_edges(tmp_path / "relays")
    processes, bridges, simulate = [], {}, World.simulate
    with ExitStack() as stack:
        sockets = {}
        for peer, address in boards[UNITS[0]].devices["net"].peers.items():
            if peer != "partner":
                sockets[address] = stack.enter_context(
                    socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
                )
                sockets[address].bind(endpoint(address))

        def bridged(world, name, board):
            def assemble(image, clock, watchdog, log):
                bridges[name] = Bridge(boards[name], sockets, image)
                return mocker.Mock(cycle=lambda now: bridges[name].cycle(now, watchdog))

            return simulate(world, name, board, assemble if name in UNITS else None)

        mocker.patch.object(World, "simulate", bridged)
        rig = metro("s1-e", "s2-w")
        for name in UNITS:
            devices = boards[name].devices | {"key": KeyFile(file=str(tmp_path / "link.key"))}
            # The tests' own load must not count as an overrun.
            board = replace(
                boards[name], devices=devices, linux=LinuxOptions(watchdog="none"), overrun_ns=400_000_000
            )
            (tmp_path / f"{name}.toml").write_text(dump_board(board))
            command = [
                *helper_program("testkit.cbtc.zone_on_stand_ins"),
                tmp_path / "relays",
                name[-1],
                "run",
                f"{name}.toml",
                "--listen",
                free_tcp_link(),
            ]
            processes.append(subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL))
            stack.enter_context(processes[-1])
            stack.callback(processes[-1].terminate)
        eventually(edges.any, 60)
        began = time.monotonic()

        def run_until(condition):
            while not condition():
                assert rig.now_s < 90
                time.sleep(0.02)
                rig.run(time.monotonic() - began)

        run_until(lambda: min(rig.value(f"train{n}.speed_kmh") for n in (1, 2)) > 15)
        active, killed_s = int(edges.argmax()), rig.now_s
        processes[active].send_signal(signal.SIGKILL)
        # By then, every authority that the dead unit gave has expired.
        run_until(lambda: rig.now_s > killed_s + 9)
    metrics = rig.result().metrics
    assert (metrics["emergency_brakes"], hazards(rig)) == (0, [])
    assert metrics["changeovers"] >= 1
    assert edges.argmax() != active
    assert min(rig.value(f"train{n}.speed_kmh") for n in (1, 2)) > 40
    assert not rig.events("train-silent")
