"""Each test follows one process a long way, since starting Python is the slow part here."""

import os
import re
import signal
import subprocess
import time
from contextlib import closing
from pathlib import Path

import pytest
import serial

from lineside_boards.devices import ads1115, mcp23017
from lineside_boards.devices.lm75 import Lm75Model
from lineside_firmware.tren_tierra.alarms import Alarm
from lineside_firmware.tren_tierra.messages import Operation, ShortMessage
from lineside_hil.rigs.kernel import outside
from lineside_hil.rigs.kernel.devices import busybox, load
from testkit.linux.sound_cable import Cable
from testkit.tren_tierra.telegram_audio import find_frames, sound_of

DECODERS = """format = 1
period_ms = 1000
controllers.selector.type = "path-selector"
controllers.gates.type = "path-gates"
[ports]
radio_pilot = { pin = "GPIO5", active_low = true, bias = "pull-up" }
radio_alarm = "GPIO6"
radio_present = "GPIO12"
line_pilot = "GPIO13"
line_alarm = "GPIO16"
line_present = "GPIO26"
gates_enable = "GPIO17"
radio_gate = "GPIO27"
line_cut = "GPIO22"
line_lamp = "GPIO23"
radio_lamp = "GPIO24"
"""


@pytest.fixture
def control_unit(pi, tmp_path):
    (tmp_path / "decoders.toml").write_text(DECODERS)
    return pi.run(tmp_path / "decoders.toml")


def test_a_control_unit_switches_path_on_edges_in_real_time_and_stops_safe(pi, control_unit):
    pilot, line_alarm, heartbeat, gate, cut, green = map(pi.line, (5, 16, 17, 27, 22, 23))
    # Only the kernel's bias holds the pilot's line high, and so inactive.
    assert (pilot.read(), gate.read(), cut.read(), green.read()) == (True, False, False, True)
    assert pi.edges(heartbeat, 0.2) == 0

    def after_a_millisecond(line, level):
        line.write(level)
        time.sleep(0.001)
        return gate.read(), cut.read(), green.read()

    assert after_a_millisecond(pilot, False) == (True, True, False)
    assert after_a_millisecond(line_alarm, True) == (False, False, True)
    assert after_a_millisecond(line_alarm, False) == (True, True, False)

    threads = [int(task.name) for task in Path(f"/proc/{control_unit.pid}/task").iterdir()]
    assert {os.sched_getscheduler(thread) for thread in threads} == {os.SCHED_FIFO}
    assert [os.sched_getparam(thread).sched_priority for thread in threads] == [40] + [39] * (
        len(threads) - 1
    )
    assert int(re.search(r"VmLck:\s+(\d+)", Path(f"/proc/{threads[0]}/status").read_text())[1]) > 10_000

    for jump_s in (-3600, 3600):
        time.clock_settime(time.CLOCK_REALTIME, time.time() + jump_s)
        assert pi.edges(heartbeat, 0.4) in (19, 20)
        assert f"{jump_s:+}.0 s" in control_unit.logs("clock-jump")

    assert pi.watchdog_is_armed()
    control_unit.send(signal.SIGTERM)
    control_unit.logs("shutdown")
    assert pi.wait(30, until=lambda: control_unit.status is not None)
    assert (control_unit.status, gate.read(), cut.read(), pi.watchdog_is_armed()) == (0, False, False, False)


def test_a_stopped_process_stops_its_heartbeat_and_trips_softdog(pi, control_unit):
    heartbeat, cut, bites = pi.line(17), pi.line(22), pi.watchdog_bites()
    pi.line(5).write(False)
    assert pi.edges(heartbeat, 3.5) > 170
    assert pi.watchdog_bites() == bites

    control_unit.send(signal.SIGSTOP)
    assert pi.edges(heartbeat, 2.5) == 0
    assert cut.read(), "a level outlives its process, which is why the gates need the heartbeat"
    assert pi.watchdog_bites() == bites
    pi.wait(0.6)
    assert pi.watchdog_bites() == bites + 1

    # A real watchdog would have reset the computer. This one only says so.
    control_unit.send(signal.SIGCONT)
    control_unit.logs("overrun")
    control_unit.logs("running")
    assert pi.edges(heartbeat, 0.2) >= 9


def test_the_shipped_supervision_unit_reads_its_chips_and_answers_through_the_sound_card(pi):
    for channel, volts in enumerate((6 / 5, 0.05 / 5, 14.1 / 11, 10.5 / 11)):
        pi.adc.set(str(channel), volts)
    outside.StubChip(pi.bus, 0x4C, Lm75Model(lambda: 0)).set("", 31)
    # Post 12 of 25, on switches that close to ground.
    pi.bus.write_word_data(0x20, mcp23017.GPIO, 0xFFFF ^ 0x2512)
    cable = pi.made.enter_context(closing(Cable(pi.card, 48_000, 6, 2)))
    terminal = pi.made.enter_context(serial.Serial(pi.terminal, timeout=0))
    unit, seize = pi.run("supervision-unit"), pi.line(27)
    pi.line(23).write(False)  # The mains is on, and the door is left open.
    assert "battery_v" in unit.logs("alarm")
    assert "door" in unit.logs("alarm")

    def interrogate(post):
        heard = len(cable.tape.recorded())
        cable.tape.play(sound_of(ShortMessage(Operation.INTERROGATE, post)))
        return pi.edges(seize, 0.6), find_frames(cable.tape.recorded()[heard:])

    assert interrogate(11) == (0, [])
    edges, (status,) = interrogate(12)
    assert (edges, status.post, status.total, status.temperature_c) == (2, 12, 25, 31)
    assert status.alarms == {Alarm.SUPPLY, Alarm.DOOR}
    terminal.write(b"status\r")
    pi.wait(0.1)
    assert re.search(rb"14\.1.*10\.5", terminal.read(4096), re.DOTALL)

    # i2c-stub gives back the start bit, which reads as "idle". Clearing it is a conversion that never ends.
    pi.tending.append(lambda: pi.bus.write_word_data(0x48, ads1115.CONFIG, 0))
    assert "adc" in unit.logs("conversion-timeout")
    pi.tending.pop()
    assert "adc" in unit.logs("recovered")

    unit.send(signal.SIGSTOP)
    pi.wait(0.3)
    unit.send(signal.SIGCONT)
    unit.logs("audio-overrun")
    pi.wait(1.6)
    assert {text.rpartition(" ")[2] for name, text in unit.events if name == "recovered"} >= {
        "audio-overrun",
        "audio-underrun",
    }
    assert [status.post for status in interrogate(12)[1]] == [12]


def shell(command):
    return subprocess.run(command, shell=True, check=True, capture_output=True, text=True).stdout


@pytest.mark.needs("candump", "cangen", "cansend", "ip", "tc")
def test_the_shipped_bring_up_board_on_can_through_every_failure(pi, tmp_path):
    """The board has can0. can-utils is the other node, on can1."""
    for module in ("can_raw", "vxcan", "sch_plug"):
        load(module)
    shell("ip link add can0 type vxcan peer name can1 && ip link set can0 up && ip link set can1 up")
    pi.made.callback(shell, "ip link del can0")
    pi.made.bind("pwm_pca9685", "pca9685", 1, 0x40)
    busybox("mount", "-t", "tmpfs", "-o", "size=16k", "tmpfs", tmp_path)
    pi.made.callback(busybox, "umount", tmp_path)
    pi.adc.set("0", 1.65)
    board = pi.run("bring-up", wrapper=["sh", "-c", f'exec "$@" >>{tmp_path}/outputs.csv', "sh"])
    pulses = pi.line(22)
    pi.line(23).write(False)

    def pulse(count):
        for level in (True, False) * count:
            pulses.write(level)

    def status():
        return shell("candump -L -n 1 -T 5000 can1,100:7FF").split()[-1]

    pulse(3)
    pi.wait(0.3)
    assert status() == "100#0100030672"
    assert Path("/sys/class/pwm/pwmchip0/pwm0/duty_cycle").read_text() == "500000\n"
    assert "102#C0FFEE" in shell("cangen can1 -I 101 -L 3 -D C0FFEE & candump -L -n 1 can1,102:7FF; kill $!")

    # A queue that never drains is what an unacknowledged frame makes of a real controller.
    shell("tc qdisc add dev can0 root plug limit 48")
    assert "no buffer space" in board.logs("can-no-ack")
    pi.wait(1)
    shell("tc qdisc change dev can0 root plug release_indefinite")
    assert "can-no-ack" in board.logs("recovered")
    shell("tc qdisc del dev can0 root")

    shell("ip link set can0 down")
    assert "ip link set can0 up" in board.logs("can-down")
    shell("ip link set can0 up")
    board.logs("recovered")

    # A controller that goes bus-off gives this error frame, and loses its carrier.
    shell("cansend can1 20000040#0000000000000000 && ip link set can1 down")
    board.logs("can-bus-off")
    pi.wait(1)
    shell("ip link set can1 up")
    assert "can-bus-off" in board.logs("recovered")

    board.send(signal.SIGSTOP)
    pulse(1030)
    board.send(signal.SIGCONT)
    assert "dropped 6 edges of pulses" in board.logs("edges-lost")

    # The log's own last page must be filled too.
    shell(
        f"cd {tmp_path}; : >outputs.csv; head -c 8192 /dev/zero >filler; cat /dev/zero >>outputs.csv || true"
    )
    assert "No space left" in board.logs("disk-full")
    assert status().startswith("100#01")
    (tmp_path / "filler").unlink()
    assert "stdout" in board.logs("recovered")
    assert ",bus,100#01" in (tmp_path / "outputs.csv").read_text().rpartition("\0")[2]
    assert [name for name, _ in board.events].count("start-up") == 1
