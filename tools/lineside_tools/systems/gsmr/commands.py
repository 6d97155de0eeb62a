"""GSM-R's command: `lineside modem`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from lineside_hil.systems.gsmr.outside import ModemRig

BOARD_FILE = "cab-radio.toml"


def modem(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="Where to link its ptys.")],
    scenario: Annotated[
        str, typer.Argument(metavar="[SCENARIO]", help="A GSM-R scenario's name, or a TOML file.")
    ] = "gsmr-bench",
    train: Annotated[
        str | None, typer.Option(metavar="NAME", help="Whose modem, if not the first's.")
    ] = None,
    seconds: Annotated[float | None, typer.Option("--for", metavar="S", help="Stop after this long.")] = None,
) -> None:
    """Put a simulated GSM-R modem on a pty, with a scenario's network behind it, until Ctrl-C.

    It also writes a board file for a cab radio to match. What you type goes to that radio's console.
    """
    import os
    import signal
    from contextlib import ExitStack
    from functools import partial

    from lineside_boards import files
    from lineside_boards.reading import InputError
    from lineside_hil.scenario import load_as
    from lineside_hil.systems.gsmr.outside import PORTS, ModemRig
    from lineside_tools.terminal import note

    if os.name != "posix":
        raise InputError("a pty needs Linux or another POSIX system")
    if seconds is not None and not seconds > 0:
        raise InputError(f"--for is {seconds:g}; allowed: a number of seconds above 0")
    from lineside_tools.onboard.null_modem import linked_pty

    rig = load_as(partial(ModemRig, outside=train), scenario)
    if not rig.cab.board.shows("console"):
        raise InputError(f"{scenario}: {rig.train}'s board has no console port")
    files.make_folder(folder)
    with ExitStack() as stack:
        fds = {port: stack.enter_context(linked_pty(folder / port)) for port in PORTS}
        if not (folder / BOARD_FILE).exists():
            files.create({folder / BOARD_FILE: _board_file(folder.absolute()).encode()})
        stops: list[int] = []
        for number in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, number, signal.signal(number, lambda found, _: stops.append(found)))
        note(f"{rig.train}'s modem is on {folder / 'modem'}. For a radio: lineside run {folder / BOARD_FILE}")
        terminal = _DriversTerminal(rig)
        rig.serve(fds, min(filter(None, (seconds, rig.duration_s))), lambda: terminal.poll() and not stops)
        terminal.poll()


class _DriversTerminal:
    """Prints the network's events and the radio's display, and types stdin's lines as the driver."""

    def __init__(self, rig: "ModemRig") -> None:
        import sys

        self._rig, self._printed, self._shown, self._typed = rig, 0, b"", b""
        self._inputs = [] if sys.stdin is None else [0]
        rig.cab.board.watch("console", self._show)

    def poll(self) -> bool:
        import os
        import select

        events = self._rig.events()
        for event in events[self._printed :]:
            self._print(event.source, event.text)
        self._printed = len(events)
        if select.select(self._inputs, (), (), 0)[0]:
            if not (data := os.read(0, 4096)):
                self._inputs = []
            *lines, self._typed = (self._typed + data).split(b"\n")
            for line in lines:
                self._rig.cab.type(line.decode(errors="replace"))
        return True

    def _show(self, data: bytes) -> None:
        *lines, self._shown = (self._shown + data).split(b"\r\n")
        for line in lines:
            self._print("display", line.decode(errors="replace"))

    def _print(self, source: str, text: str) -> None:
        from lineside_boards.printing import printable

        print(printable(f"{self._rig.now_s:8.2f} s  {source:8} {text}"), flush=True)


def _board_file(folder: Path) -> str:
    import tomli_w

    from lineside_hil.systems.gsmr.outside import PORTS

    devices = {port: {"type": "serial", "url": str(folder / port), "baud": 115_200} for port in PORTS}
    board = {"format": 1, "board_type": "cab-radio", "period_ms": 500, "overrun_ms": 1000}
    return tomli_w.dumps(
        board
        | {"linux": {"watchdog": "none", "priority": 0}, "controllers": {"radio": {"type": "cab-radio"}}}
        | {"devices": devices, "ports": {port: port for port in PORTS}}
    )


COMMANDS = [modem]
