"""The files from `lineside service`, under the real systemd and udev."""

import grp
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lineside_hil.kernel.devices import busybox
from support import ROOT

UDEVD = "/lib/systemd/systemd-udevd"
BOARD = """format = 1
controllers.supervision = { type = "central-post" }
controllers.echo = { type = "echo" }
devices.card = { type = "alsa", card = "hw:0" }
devices.adc = { type = "ads1115" }
devices.dimmer = { type = "pwm", frequency_hz = 1000 }
devices.rs232 = { type = "serial", url = "/dev/ttyS0" }
devices.can = { type = "can" }
devices.udp = { type = "udp", listen = "127.0.0.1:5000", peer = "127.0.0.1:5001" }
[ports]
heartbeat = "GPIO17"
input_v = "adc.0"
pwm = "dimmer"
terminal = "rs232"
bus = "can"
network = "udp"
band1_pilot = "card.in0"
band1_alarm = "card.in0"
band1_modem_in = "card.in0"
band1_fct = "card.out0"
band1_loop_tone = "card.out0"
band1_modem_out = "card.out0"
"""
# There is no journal here. And a clone may be under /tmp, which the unit hides.
DROP_IN = f'[Service]\nStandardError=append:/run/lineside.log\nBindReadOnlyPaths="{ROOT}"\n'


def run(*command):
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.needs("systemd-sysusers", "udevadm", "unshare", UDEVD)
def test_the_unit_runs_without_root_in_real_time_with_every_kind_of_device(pi, cli):
    busybox("mount", "-t", "tmpfs", "tmpfs", "/run")
    pi.made.callback(busybox, "umount", "-l", "/run")
    Path("/etc/lineside").mkdir(exist_ok=True)
    Path("/etc/lineside/board.toml").write_text(BOARD)
    # This machine's changes to the host's files are its own, so closed folders can be opened.
    for folder in (*Path(sys.executable).resolve().parents, ROOT, *ROOT.parents):
        folder.chmod(folder.stat().st_mode | 0o005)
    assert cli("service", "/etc/lineside/board.toml", "/etc").status == 0
    # systemd is shown no other unit, so that the host's own services stay out of it.
    units = Path("/run/units")
    (units / "lineside.service.d").mkdir(parents=True)
    (units / "lineside.service.d/test.conf").write_text(DROP_IN)
    (units / "sysinit.target").write_text("[Unit]\n")
    shutil.copy("/etc/systemd/system/lineside.service", units)
    pi.made.can_bus("can0")
    pi.made.bind("pwm_pca9685", "pca9685", 1, 0x40)

    run("systemd-sysusers", "/etc/sysusers.d/lineside.conf")
    udev = pi.made.enter_context(subprocess.Popen([UDEVD], stderr=subprocess.DEVNULL))
    pi.made.callback(udev.kill)
    pi.wait(until=Path("/run/udev/control").exists)
    subsystems = [f"--subsystem-match={name}" for name in ("gpio", "i2c-dev", "pwm", "sound")]
    for devices in (subsystems, ["/dev/watchdog", "/dev/ttyS0"]):
        run("udevadm", "trigger", "--action=add", *devices)
    pi.wait(until=lambda: not Path("/run/udev/queue").exists() and Path("/dev/ttyS0").group() == "dialout")
    assert Path("/dev/watchdog").stat().st_gid == grp.getgrnam("watchdog").gr_gid

    init = ["/lib/systemd/systemd", "--system", "--unit=lineside.service", "--log-target=kmsg"]
    environment = {"container": "test", "SYSTEMD_GENERATOR_PATH": "/none", "SYSTEMD_UNIT_PATH": str(units)}
    systemd = pi.made.enter_context(
        subprocess.Popen(
            ["/usr/bin/unshare", "--pid", "--kill-child", "--mount-proc", *init], env=environment
        )
    )
    pi.made.callback(systemd.kill)
    log = Path("/run/lineside.log")
    pi.wait(60, until=lambda: systemd.poll() is not None or (log.exists() and log.read_text()))
    pi.wait(1)
    assert re.findall(r"ms: ([\w-]+):", log.read_text()) == ["start-up", "running"], log.read_text()

    def show(name):
        pid_1 = Path(f"/proc/{systemd.pid}/task/{systemd.pid}/children").read_text().strip()
        return run("nsenter", "-t", pid_1, "-p", "-m", "systemctl", "show", "--value", "-p", name, "lineside")

    assert pi.edges(pi.line(17), 0.4) in (19, 20)
    assert show("SubState") == "running\n"
    assert show("WatchdogUSec") == "3s\n"
    pid = int(run("pgrep", "-f", "lineside_tools run /etc"))
    status = Path(f"/proc/{pid}/status").read_text()
    assert Path(f"/proc/{pid}").stat().st_uid != 0
    assert re.search(r"CapEff:\s+0+\n", status)
    assert re.search(r"Seccomp:\s+2\n", status)
    assert os.sched_getparam(pid).sched_priority == 40
    pi.wait(3.5)
    assert show("NRestarts") == "0\n"
    os.kill(pid, signal.SIGTERM)
    pi.wait(5, until=lambda: not pi.watchdog_is_armed())
