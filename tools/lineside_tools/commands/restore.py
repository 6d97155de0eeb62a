"""`lineside config restore`: puts a dead board's site settings on a spare."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Keys, Link, Wait, reach


def restore(
    source: Annotated[
        Path, typer.Argument(metavar="SOURCE", help="A backup, a commissioning record, or a mounted card.")
    ],
    except_keys: Annotated[
        list[str] | None,
        typer.Option("--except", metavar="KEY", help="Leave out this setting, or this table."),
    ] = None,
    bundle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="What the old board ran, if SOURCE is a board file.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show what would change, and change nothing.")
    ] = False,
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Put a dead board's site settings on a spare, over the spare's own release.

    The old unit's calibration and serial number are left behind.
    """
    from lineside_boards.maintenance.settings import differences, shown
    from lineside_tools.bench import backups, changing, restoring
    from lineside_tools.bundles.keys import site_key
    from lineside_tools.terminal import note, say_done

    saved, key = backups.read(source, bundle), None if dry_run else site_key(keys)
    with reach(link, address, wait) as tester:
        about, old = changing.settled(tester), tester.text("config")
        restored = restoring.lay_over(saved, about, tester.text("bundled-config"), old, except_keys or ())
        if key is not None and restored.config != old:
            changing.configure(tester, key, old, restored.config)
    for change in differences(old, restored.config):
        say_done(str(change))
    for change in restored.left_behind:
        note(f"Left behind, as the old unit's calibration: {'.'.join(change.key)} = {shown(change.new)}")
    for remark in restored.remarks:
        note(f"note: {remark}")
    board, whose = f"{about['type']} {about['serial']}", saved.serial or source
    if restored.config == old:
        note(f"{board} already has the site settings of {whose}, so nothing was changed")
    elif dry_run:
        note("Nothing was changed, since this is a dry run")
    else:
        note(
            f"{board} has the site settings of {whose}, over version {about['version']}, and passed its trial"
        )
