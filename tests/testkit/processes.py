"""Starting programs, finding ports for them, and waiting for what they do."""

import inspect
import shutil
import signal
import socket
import subprocess
import sys
import time

from testkit.paths import TESTS

LINESIDE = [sys.executable, "-m", "lineside_tools"]


def helper_program(module):
    """Return the command that runs a module of this package as a program, from any folder."""
    run = f"runpy.run_module({module!r}, run_name='__main__')"
    return [sys.executable, "-c", f"import runpy, sys; sys.path.insert(0, {str(TESTS)!r}); {run}"]


def find_tool(name):
    """Debian puts servers where an ordinary user's PATH does not look."""
    return shutil.which(name) or shutil.which(name, path="/usr/sbin")


def eventually(condition, timeout_s=20, every_s=0.005):
    """Wait for something that another thread or process does. The limit only ends a test that has failed."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"never happened: {inspect.getsource(condition).strip()}"
        time.sleep(every_s)
    return result


def interruptible(command, **options):
    """A test run that a script put in the background ignores Ctrl-C, and its children would too."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        return subprocess.Popen(command, **options)
    finally:
        signal.signal(signal.SIGINT, previous)


def free_udp_port():
    with socket.socket(type=socket.SOCK_DGRAM) as finder:
        finder.bind(("127.0.0.1", 0))
        return finder.getsockname()[1]
