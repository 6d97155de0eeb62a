"""`lineside replay`: runs a recording through this installation's controllers, or a bundle's."""

from pathlib import Path
from typing import Annotated

import typer

from lineside_tools.commands.reaching import Json, Keys


def replay(
    file: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="From lineside log --save, or a board's home.")
    ],
    board: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use this board file in place of the recorded one.")
    ] = None,
    bundle: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Use this bundle's controllers. It needs --keys.")
    ] = None,
    keys: Keys = None,
    as_json: Json = False,
) -> None:
    """Run a recording through the controllers, and report the first output that differs."""
    if bundle is None:
        from lineside_tools.onboard.replay import replay as replay_here

        raise typer.Exit(replay_here(file, board, as_json, keys))

    import os
    import subprocess
    import sys
    import tempfile

    from lineside_boards.boot import unpacking
    from lineside_boards.boot.bundle import read_head
    from lineside_boards.catalogue import shipped_boards
    from lineside_boards.maintenance.signing import check_signature
    from lineside_tools.bundles import building
    from lineside_tools.bundles.keys import public_key

    # Its code is about to run on this computer.
    check_signature(read_head(data := building.read(bundle)), public_key(keys))
    arguments = (file, shipped_boards().get(board or "", board or ""), "json" if as_json else "text", keys)
    with tempfile.TemporaryDirectory(prefix="lineside-") as folder:
        unpacking.ensure(data, code := Path(folder, "code"))
        command = [sys.executable, "-P", "-m", "lineside_tools.replaying", *map(str, arguments)]
        ran = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(code)}, check=False)
    raise typer.Exit(ran.returncode)
