"""`lineside monitor`: shows a board live in the terminal."""

from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Link, Wait, reach

EVERY_S = 0.25


def monitor(
    link: Link = LINK,
    address: Address = None,
    wait: Wait = WAIT_S,
    once: Annotated[bool, typer.Option("--once", help="Print one view, as it does into a pipe.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print one view as JSON.")] = False,
) -> None:
    """Show a board's ports, alarms and loop timing, live, until Ctrl-C."""
    import json
    import sys
    import time
    from contextlib import suppress

    with reach(link, address, wait) as tester:
        status, heard_at = tester.fetch("status"), time.monotonic()
        if as_json:
            print(json.dumps(status, indent=2))
            return
        from rich.console import Console, RenderableType
        from rich.live import Live

        from lineside_firmware.maintenance.protocol import Nrc, RefusedError
        from lineside_tools.bench.display import draw

        console = Console()
        if once or not sys.stdout.isatty():
            console.print(draw(status, console.width))
            return

        def view() -> RenderableType:
            """Return the screen as it should be now.

            rich's own thread calls this, so the screen goes stale even while a request is still waiting.
            """
            silent_s = time.monotonic() - heard_at
            return draw(status, console.width, silent_s if silent_s > 2 else 0)

        with suppress(KeyboardInterrupt), Live(console=console, get_renderable=view):
            while True:
                time.sleep(EVERY_S)
                try:
                    status, heard_at = tester.fetch("status"), time.monotonic()
                except RefusedError as error:
                    if error.code != Nrc.BUSY:
                        raise
