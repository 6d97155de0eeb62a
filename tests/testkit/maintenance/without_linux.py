"""Runs `lineside` commands in a Python that has been stripped of what Windows lacks.

It is a program. Each argument is one command line, whose exit status it prints.
"""

import importlib
import os
import pkgutil
import select
import shlex
import signal
import socket
import sys

MODULES = ("fcntl", "termios", "tty", "pty", "pwd", "grp", "resource", "syslog", "gpiod", "smbus2", "spidev")
NAMES = {
    os: (
        "fork openpty ttyname killpg getuid geteuid getgid chown nice sync statvfs setsid mkfifo pipe2 uname"
        " O_NONBLOCK O_NOCTTY O_CLOEXEC O_DIRECTORY sched_setscheduler eventfd set_blocking"
    ),
    signal: "SIGKILL SIGHUP SIGCONT SIGSTOP SIGPIPE SIGALRM SIGUSR1 pthread_sigmask",
    select: "poll epoll POLLIN POLLERR POLLHUP",
    socket: "AF_UNIX AF_CAN MSG_DONTWAIT SO_REUSEPORT",
}
PACKAGES = (
    "lineside_tools.bench",
    "lineside_tools.fleet",
    "lineside_tools.bundles",
    "lineside_boards.client",
)
LINKS = ("lineside_boards.maintenance.links.serial_line", "lineside_boards.maintenance.links.iso_tp")


def strip():
    # These choose a back end of their own on each system.
    for library in (
        "serial",
        "serial.rs485",
        "can",
        "isotp",
        "udsoncan",
        "subprocess",
        "getpass",
        "tarfile",
        "shutil",
    ):
        importlib.import_module(library)
    assert not any(name.startswith("lineside_") for name in sys.modules)
    sys.modules.update(dict.fromkeys(MODULES))
    for module, names in NAMES.items():
        for name in names.split():
            vars(module).pop(name, None)


def main(commands):
    strip()
    for package in map(importlib.import_module, PACKAGES):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in LINKS:
        importlib.import_module(name)
    cli = importlib.import_module("lineside_tools.cli")
    for command in commands:
        sys.argv = ["lineside", *shlex.split(command)]
        try:
            cli.main()
        except SystemExit as ended:
            print(f"ran {command}: {ended.code or 0}")


if __name__ == "__main__":
    main(sys.argv[1:])
