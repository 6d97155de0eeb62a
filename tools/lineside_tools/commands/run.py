from typing import Annotated

import typer


def run(
    board: Annotated[str, typer.Argument(metavar="BOARD", help="A shipped board's name, or a board file.")],
    backend: Annotated[str, typer.Option(metavar="linux|sim", help="What is behind the ports.")] = "linux",
    seconds: Annotated[float | None, typer.Option("--for", metavar="S", help="Stop after this long.")] = None,
) -> None:
    """Run one board in real time.

    With --backend sim, inputs start at 0. Type NAME=VALUE to change one, and Ctrl-C to stop.
    """
    import os
    import queue
    import signal
    import sys
    import threading

    from lineside_boards.board_file import load_board
    from lineside_boards.reading import InputError, unknown
    from lineside_hal.ports import from_s
    from lineside_hil.live import run_live
    from lineside_tools import changes

    if backend not in ("linux", "sim"):
        raise unknown("back end", backend, ("linux", "sim"))
    if seconds is not None and not 0.001 <= seconds <= 1e9:
        raise InputError(f"--for is {seconds:g}; allowed: a number of seconds from 0.001")
    loaded = load_board(board)
    if backend == "linux":
        raise InputError(
            "this release has no Linux back end, so it cannot drive real pins; use --backend sim"
        )

    typed: queue.SimpleQueue[str | None] = queue.SimpleQueue()

    def read_stdin() -> None:
        # Unbuffered, because a thread that is blocked in a buffered read can hang the exit.
        with open(os.dup(0), "rb", buffering=0) as stdin:  # noqa: PTH123 - a descriptor, not a path
            while line := stdin.readline(4096):
                typed.put(line.decode(errors="replace"))

    if sys.stdin is not None:
        threading.Thread(target=read_stdin, daemon=True).start()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: typed.put(None))
    end = None if seconds is None else from_s(seconds)
    run_live(loaded, typed, end, changes.csv_printer(flush=True), changes.print_event)
