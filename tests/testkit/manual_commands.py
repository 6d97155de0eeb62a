"""The manual's commands, and whether they print what it shows."""

import io
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path

import pytest

from lineside_tools.cli import main
from testkit.paths import ROOT

BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}

OWN_SYSTEM, OWN_ALARMS = ROOT / "docs/tutorials/own-system.md", ROOT / "docs/tutorials/own-alarms.md"

_END = "\x1e"


def steps(block):
    """Each command, and the lines that are shown under it."""
    for step in re.split(r"^\$ ", block, flags=re.MULTILINE)[1:]:
        command, *shown = step.splitlines()
        yield command, shown


def require_shown(command, shown, printed):
    """Three dots stand for any text, or alone on a line for any lines."""
    lines = (
        "(?:.*\n)*" if line == "..." else ".*".join(map(re.escape, line.split("..."))) + "\n"
        for line in shown
    )
    assert re.fullmatch("".join(lines), printed), f"{command} printed:\n{printed}"


def follow_bench_guide(link, monkeypatch, in_machine=False):
    """In one shell. The only change is the one that the guide itself asks for, of the link.

    In the virtual machine, each program that starts costs seconds and makes the clock skip. So there, `sleep`
    is the shell's own, and commands that need no shell run in this process. The board is still a process.
    """
    page = (ROOT / "docs/tutorials/bench.md").read_text()
    (first, _), *rest = steps(
        "".join(body for kind, _, body in BLOCK.findall(page) if kind == "shellsession")
    )
    assert first.startswith("export LINESIDE_LINK=")
    for name, value in (
        ENVIRONMENT | {"PYTHONUNBUFFERED": "1", "LINESIDE_WAIT": "120", "COLUMNS": "200"}
    ).items():
        monkeypatch.setenv(name, value)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(["bash"], text=True, process_group=0, **pipes) as shell:
        try:
            if in_machine:
                _in_shell("mkfifo quiet; sleep() { ! read -t $1 <>quiet; }", shell)
            for command, shown in [(f"export LINESIDE_LINK={link}", []), *rest]:
                if exported := re.fullmatch(r"export (\w+)=(\S+)", command):
                    monkeypatch.setenv(*exported.groups())
                is_plain = in_machine and re.fullmatch("lineside [^&|<>$;]*", command)
                status, printed = _here(command, monkeypatch) if is_plain else _in_shell(command, shell)
                require_shown(command, shown, printed)
                assert status == "".join(shown).startswith("error:"), command
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    return len(rest)


def follow_newcomers_guide(folder):
    """It installs packages, so `.ci/install-check` calls it, and no test does."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    follow_tutorials(folder, environment, OWN_SYSTEM)


def follow_tutorials(folder, environment, *pages, files_of=None):
    """In one shell. Of the page `files_of`, only the files are written. Return how many commands ran."""
    blocks = [block for block in BLOCK.findall(files_of.read_text()) if block[1]] if files_of else []
    blocks += [block for page in pages for block in BLOCK.findall(page.read_text())]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    commands = 0
    with subprocess.Popen(
        ["bash"], text=True, cwd=folder, env=environment, process_group=0, **pipes
    ) as shell:
        try:
            for kind, name, body in blocks:
                if name:
                    with Path(_in_shell("pwd", shell)[1].strip(), name).open("a") as file:
                        file.write(body)
                for command, shown in steps(body) if kind == "shellsession" else ():
                    status, printed = _in_shell(command.replace("~/lineside", shlex.quote(str(ROOT))), shell)
                    require_shown(command, shown, printed)
                    fails = any("FAIL" in line or line.startswith("error:") for line in shown)
                    assert status == fails, f"{command} printed:\n{printed}"
                    commands += 1
        finally:
            with suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGTERM)
    return commands


def _in_shell(command, shell):
    print(f"{command}\necho {_END}$?", file=shell.stdin, flush=True)
    printed = ""
    while not (line := shell.stdout.readline()).startswith(_END):
        assert line, f"the shell ended at {command}"
        printed += line
    return int(line[1:]), printed


def _here(command, monkeypatch):
    monkeypatch.setattr(sys, "argv", shlex.split(command))
    with (
        redirect_stdout(io.StringIO()) as printed,
        redirect_stderr(printed),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return ended.value.code or 0, printed.getvalue()
