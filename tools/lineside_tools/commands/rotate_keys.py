"""`lineside rotate-keys`: gives one board the site's new keys."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.reaching import LINK, WAIT_S, Address, Keys, Link, Wait, reach

NewKeys = Annotated[Path, typer.Argument(metavar="NEW_KEYS", help="From lineside bundle keygen --replaces.")]
SignedBundles = Annotated[
    list[Path] | None,
    typer.Option("--bundle", metavar="FILE", help="The bundle that runs, signed with the new key."),
]


def rotate_keys(
    new_keys: NewKeys,
    bundles: SignedBundles = None,
    link: Link = LINK,
    address: Address = None,
    keys: Keys = None,
    wait: Wait = WAIT_S,
) -> None:
    """Replace a board's signing key and site key. --keys names the old ones.

    With --bundle the board stays in service. Without it, the board must be in maintenance, and stays there
    until it is flashed.
    """
    from lineside_tools.bench import rotating
    from lineside_tools.terminal import note, say_done

    change = rotating.KeyChange.read(keys, new_keys, bundles or ())
    with reach(link, address, wait) as tester:
        is_signed = rotating.rotate(tester, change)
        about = tester.fetch("about")
    say_done(f"{about['type']} {about['serial']} has the keys of {new_keys}, and refuses the old ones")
    if not is_signed:
        note(f"note: {rotating.NEEDS_A_BUNDLE}")
