"""The command line. Exit status: 0 done, 1 a check failed or the board refused, 2 bad input.

A command imports what it needs inside its function, so that `--help` starts at once.
"""

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from lineside_boards.warning import warnings_to
from lineside_tools.commands import (
    boards,
    bundle,
    campaign,
    check,
    command,
    config,
    console,
    console_mib,
    console_points,
    console_user,
    decode,
    discover,
    doctor,
    drive,
    flash,
    fleet,
    force,
    image,
    init,
    kit,
    log,
    maintenance,
    monitor,
    plan,
    replay,
    restore,
    rotate_keys,
    run,
    selftest,
    service,
    sim,
)
from lineside_tools.commands.groups import Commands
from lineside_tools.terminal import note

app = typer.Typer(
    cls=Commands,
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for function in (
    sim.sim,
    campaign.campaign,
    console.console,
    console_user.console_user,
    console_points.console_points,
    console_mib.console_mib,
    run.run,
    boards.boards,
    init.init,
    check.check,
    doctor.doctor,
    service.service,
    kit.kit,
    image.image,
    discover.discover,
    monitor.monitor,
    maintenance.maintenance,
    command.command,
    flash.flash,
    rotate_keys.rotate_keys,
    selftest.selftest,
    force.force,
    log.log,
    replay.replay,
    drive.drive,
):
    app.command()(function)
app.command(cls=decode.DecodeCommand)(decode.decode)
app.add_typer(bundle.app, name="bundle")
config.app.command()(restore.restore)
app.add_typer(config.app, name="config")
app.add_typer(fleet.app, name="fleet")
app.add_typer(plan.app, name="plan")


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"lineside {version('lineside')}")
        raise typer.Exit


@app.callback()
def lineside(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Railway controller firmware, and a simulated railway to prove it on. Start with: lineside sim"""


def main() -> None:
    # The DSP's arrays are tiny. A pool of threads for them costs memory, and more time than it saves.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What is redirected becomes a file, and files are UTF-8 whatever the locale.
        sys.stdout.reconfigure(encoding=None if sys.stdout.isatty() else "utf-8", errors="backslashreplace")
    try:
        with warnings_to(lambda text: note(f"warning: {text}")), _results_delivered():
            app(prog_name="lineside")
    except Exception as error:
        from lineside_boards.reading import InputError
        from lineside_firmware.maintenance.protocol import RefusedError

        if not isinstance(error, InputError | OSError | RefusedError):
            raise
        for line in str(error).split("\n"):
            note(f"error: {line}")
        sys.exit(1 if isinstance(error, RefusedError) else 2)


@contextmanager
def _results_delivered() -> Iterator[None]:
    """Flush stdout after a command, and fail if the results cannot be written.

    A reader that has gone away is no failure.
    """
    try:
        yield
    finally:
        try:
            if sys.stdout is not None:
                sys.stdout.flush()
        except OSError as error:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            if not isinstance(error, BrokenPipeError):
                raise OSError(f"stdout: cannot be written: {error.strerror}") from None
