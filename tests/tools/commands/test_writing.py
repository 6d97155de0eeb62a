"""A command's files appear whole or not at all, and Ctrl-C ends it quietly."""

import errno
import os
import resource
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import pytest

from lineside_boards import files
from lineside_boards.reading import InputError
from testkit.paths import ROOT
from testkit.processes import LINESIDE

CBTC_LINE = ROOT / "tests/hil/cbtc/cases/single.line.toml"
COMMANDS = [
    ["init", "power-unit", "board.toml"],
    ["bundle", "keygen", "keys"],
    ["plan", "cbtc-boards", CBTC_LINE, "-o", "boards"],
    ["plan", "gsmr", "--report", "plan.html"],
    ["plan", "carpet", ROOT / "tests/tools/commands/cases/limit-thousands.toml", "--csv", "carpet.csv"],
    ["encode", "--train", "123456", "--code", "08", "-o", "call.wav"],
    ["service", "power-unit", "etc"],
    ["sim", ROOT / "tests/hil/rigs/cases/cbtc-short.toml", "--vcd", "run.vcd"],
]


def written():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@contextmanager
def files_limited_to(size):
    """The kernel then fails a write as it does on a full disk: with part of the data written."""
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        # Python would keep the bytecode of a module that it imports meanwhile, though it is cut short.
        with mock.patch.object(sys, "dont_write_bytecode", True):
            yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


@pytest.mark.parametrize(
    "command", COMMANDS, ids=lambda command: " ".join(each for each in command[:2] if isinstance(each, str))
)
def test_a_full_disk_leaves_nothing_and_the_retry_works(cli, command):
    with files_limited_to(50):
        ran = cli(*command)
    assert (ran.status, "cannot be written: File too large" in ran.err, written()) == (2, True, {})
    assert cli(*command).status == 0
    assert written()


@pytest.mark.parametrize("step", ["os.fsync", "pathlib.Path.rename"])
@pytest.mark.parametrize("failing", range(4))
def test_a_sites_four_keys_appear_together_or_not_at_all(cli, mocker, step, failing):
    real = {"os.fsync": os.fsync, "pathlib.Path.rename": Path.rename}[step]
    turns = iter(range(99))

    def fail_once(*args):
        if next(turns) == failing:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return real(*args)

    mocker.patch(step, fail_once)
    ran = cli("bundle", "keygen", "keys")
    assert (ran.status, "No space left on device" in ran.err, written()) == (2, True, {})
    assert cli("bundle", "keygen", "keys").status == 0
    private = {path.name for path in written() if not path.stat().st_mode & 0o077}
    assert (len(written()), private >= {"signing.key", "site.key", "link.key"}) == (4, True)


def test_only_its_owner_may_change_a_key_whatever_the_umask(cli):
    umask = os.umask(0)
    try:
        cli("bundle", "keygen", "keys")
    finally:
        os.umask(umask)
    modes = {path.name: path.stat().st_mode & 0o777 for path in written()}
    assert modes == {"signing.key": 0o600, "signing.pub": 0o644, "site.key": 0o600, "link.key": 0o600}


def test_a_replaced_file_keeps_its_permissions_and_its_links(tmp_path):
    (real := tmp_path / "real").write_text("old")
    real.chmod(0o640)
    (link := tmp_path / "link").symlink_to(real)
    with pytest.raises(InputError, match="link: cannot be written"), files_limited_to(2):
        files.write(link, b"new text")
    assert real.read_text() == "old"
    files.write(link, b"new text")
    assert (link.is_symlink(), real.read_text(), real.stat().st_mode & 0o777) == (True, "new text", 0o640)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["link", "real"]


def test_results_that_stdout_cannot_take_are_an_error():
    with Path("/dev/full").open("w") as full:
        ran = subprocess.run([*LINESIDE, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (ran.returncode, ran.stderr.count("\n"), "No space left on device" in ran.stderr) == (2, 1, True)


def test_redirected_results_are_utf_8_in_an_ascii_locale():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [*LINESIDE, "plan", "gsmr", ROOT / "tests/tools/commands/cases/linea.xlsx"]
    assert "Peñalba" in subprocess.run(command, env=ascii_only, capture_output=True).stdout.decode()


INTERRUPTING = """
import signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)
module, how = sys.argv[1:3]
del sys.argv[1:3]

class Dying:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def on_event(event, args):
    if event == "import" and args[0] == module:
        try:
            (Dying(), time.sleep(0)) if how == "lost" else signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            if how == "wrapped":
                raise ImportError("the extension failed to load") from None
            raise
        time.sleep(60)

sys.addaudithook(on_event)
from lineside_tools.__main__ import main
main()
"""


@pytest.mark.parametrize(
    ("module", "how"),
    [
        ("lineside_tools.commands.interrupts", "plain"),
        ("typer", "plain"),
        ("typer", "lost"),
        ("pydantic", "plain"),
        ("pydantic", "wrapped"),
    ],
)
def test_ctrl_c_during_start_up_ends_quietly(module, how):
    ran = subprocess.run(
        [sys.executable, "-c", INTERRUPTING, module, how, "boards"], capture_output=True, timeout=50
    )
    assert (ran.returncode, ran.stdout, ran.stderr.strip()) == (128 + signal.SIGINT, b"", b"")
