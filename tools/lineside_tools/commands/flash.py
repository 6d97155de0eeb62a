"""`lineside flash`: sends a bundle to a board."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Keys, Link, Wait, reach


def flash(
    file: Annotated[Path, typer.Argument(metavar="BUNDLE", help="From lineside bundle build.")],
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
    downgrade: Annotated[bool, typer.Option("--downgrade", help="Allow an older version.")] = False,
    reset_config: Annotated[
        bool, typer.Option("--reset-config", help="Drop the settings and calibration made on the board.")
    ] = False,
) -> None:
    """Send a bundle to a board in maintenance, and see it through its trial.

    If it is interrupted, run it again: it goes on from where it stopped.
    """
    from lineside_boards.maintenance.settings import Change, differences
    from lineside_tools.bench import changing, display
    from lineside_tools.bundles import building
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.terminal import note, progress, say_done

    data, key = building.read(file), site_key(keys)
    with reach(link, address, wait) as tester:
        about = changing.settled(tester)

        def own_settings() -> list[Change]:
            return (
                differences(tester.text("bundled-config"), tester.text("config")) if about["version"] else []
            )

        if changing.runs_already(tester, about, data) and not reset_config:
            say_done(f"{display.title(about)}: it already runs this bundle")
            return
        with progress(file.name, 1) as bar:
            last: int | None = None
            total = len(data)

            def sending(size: int) -> None:
                nonlocal total
                if size < len(data) and size != total:
                    note(f"The board has most of the {len(data)} bytes, so only what differs is sent")
                total = size

            def sent(done: int) -> None:
                nonlocal last
                bar(done / total)
                if last is None and done:
                    note(f"Resuming after {done} of {total} bytes")
                if done == total != last:
                    note(f"Sent {total} bytes. The board verifies them, restarts and runs its trial")
                last = done

            try:
                about = changing.flash(
                    tester, key, data, sent, downgrade=downgrade, reset_config=reset_config, sending=sending
                )
            except changing.RolledBackError:
                if not reset_config and own_settings():
                    note("note: the trial had the board's own settings too; --reset-config leaves them out")
                raise
        for change in own_settings():
            note(f"Kept this board's own {change}")
    say_done(f"{display.title(about)}: verified, and passed its trial")
    note("It is still in maintenance. To put it in service, run: lineside maintenance off")
