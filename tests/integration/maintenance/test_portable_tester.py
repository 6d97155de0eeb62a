"""A technician's laptop need not run Linux."""

import subprocess

import typer

from lineside_tools import cli
from testkit.maintenance.board_processes import WIRED
from testkit.processes import helper_program

PROGRAM = helper_program("testkit.maintenance.without_linux")
COMMANDS = [
    "bundle keygen new --replaces $KEYS",
    "bundle build echo.toml --version 1",
    "bundle sign echo-1.bundle --keys new -o again.bundle",
    "bundle show again.bundle --keys new",
    "discover",
    "monitor --once",
    "maintenance on",
    "flash echo-1.bundle",
    "config set controllers.echo.can_id=5",
    "config export saved.toml",
    "selftest",
    "force lamp --for 0.1",
    "selftest --guided",
    "log --save all.rec --csv all.csv --vcd all.vcd",
    "fleet status sites.csv --csv table.csv",
    "fleet backup sites.csv -o backup",
    "fleet selftest sites.csv",
    "fleet config sites.csv",
    "config restore backup/post.json --dry-run",
    "fleet flash echo-1.bundle sites.csv",
    "fleet maintenance off sites.csv --watch 0",
    "rotate-keys new --bundle again.bundle",
    "fleet rotate-keys new sites.csv",
    "command help --keys new",
]
FAILING = {"selftest --guided", "command help --keys new"}
"""The first gets no answers, and this board takes no commands."""


def test_the_testers_commands_need_nothing_that_only_linux_has(run, site, tmp_path):
    board = run()
    (tmp_path / "echo.toml").write_text(WIRED)
    (tmp_path / "sites.csv").write_text(f"name,link,description\npost,{board.link},Tunnel\n")
    commands = [each.replace("$KEYS", str(site.folder)) for each in COMMANDS]
    ran = subprocess.run([*PROGRAM, *commands], cwd=tmp_path, capture_output=True, text=True, input="")
    assert ran.returncode == 0, ran.stderr
    expected = [f"ran {each}: {int(each in FAILING)}" for each in commands]
    assert [line for line in ran.stdout.splitlines() if line.startswith("ran ")] == expected


def test_no_command_that_takes_a_link_is_left_out():
    group = typer.main.get_command(cli.app)
    linked = {name for name, each in group.commands.items() if any("--link" in p.opts for p in each.params)}
    assert "flash" in linked
    # The console is a server, and no tool of the bench.
    assert linked - {"console"} <= {each.split()[0] for each in COMMANDS}


def test_that_check_fails_for_a_command_that_needs_linux(tmp_path):
    command = [*PROGRAM, "run bring-up --backend sim --listen pty:cable --for 0.1"]
    ran = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    assert ran.returncode == 1
    assert "Error" in ran.stderr
